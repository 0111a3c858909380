package engine_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

// exactMethods runs a test on the methods that serve every model and aim at the exact posterior. It
// passes the error to allow, in deviations.
func exactMethods(t *testing.T, test func(t *testing.T, options engine.Options, allowed float64)) {
	t.Run("appf-kernel", func(t *testing.T) { test(t, engine.Options{Tolerance: 0.02}, 0.02) })
	t.Run("sir", func(t *testing.T) { test(t, engine.Options{Method: engine.MethodSIR, Particles: 20_000}, 0.06) })
}

// gaussians is a weighted sum of Gaussians on the line, each in a regime.
type gaussians []struct {
	regime                 int
	weight, mean, variance float64
}

func (g gaussians) with(regime int, weight, mean, variance float64) gaussians {
	return append(g, gaussians{{regime, weight, mean, variance}}...)
}

// update applies a reading of the state, with a variance for each regime, and returns its log-evidence.
func (g gaussians) update(z float64, noise ...float64) float64 {
	evidence := 0.0
	for i := range g {
		c, total := &g[i], g[i].variance+noise[g[i].regime]
		c.weight *= gaussian(z-c.mean, total)
		c.mean, c.variance = c.mean+c.variance/total*(z-c.mean), c.variance*noise[c.regime]/total
		evidence += c.weight
	}
	for i := range g {
		g[i].weight /= evidence
	}
	return math.Log(evidence)
}

// moments describes the part in one regime, or with −1 the whole.
func (g gaussians) moments(regime int) (weight, mean, variance float64) {
	for _, c := range g {
		if regime < 0 || c.regime == regime {
			weight, mean, variance = weight+c.weight, mean+c.weight*c.mean, variance+c.weight*(c.variance+c.mean*c.mean)
		}
	}
	return weight, mean / weight, variance/weight - mean*mean/(weight*weight)
}

func (g gaussians) match(t *testing.T, e *engine.Estimate, logEvidence, allowed float64) {
	t.Helper()
	_, mean, variance := g.moments(-1)
	sameMoments(t, e, []float64{mean}, [][]float64{{variance}}, allowed)
	near(t, "log-evidence", e.LogEvidence, logEvidence, allowed)
	for regime, value := range e.Regimes {
		weight, _, _ := g.moments(regime)
		near(t, "the probability of "+value.Name, value.Value, weight, allowed/2)
	}
}

const switchingMap = `
state: [x]
parameters: {push: 0, q: 0.3, r: 0.5}
dynamics: {interval: 0.5, next: {x: 0.9*x + push}, noise: [{x: q}]}
regimes:
  calm: {probability: 1, to: {wild: 0.2}}
  wild: {probability: 0, to: {calm: 0.4}, parameters: {push: 2, q: 1, r: 1.5}}
sensors: {gauge: {measures: {z: {value: x, sd: r}}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 1}}
`

// followSwitchingMap compares a filter with a Kalman filter for every sequence of regimes or, with
// merge, with the interacting multiple model filter.
func followSwitchingMap(t *testing.T, options engine.Options, allowed float64, merge bool) {
	f, law, time := newFilter(switchingMap, options), gaussians{}.with(0, 1, 0, 1), 0.0
	for _, row := range [][2]float64{{1, 0.2}, {1, 2.5}, {3, 3}, {1, 2.4}, {2, 6}} {
		for range int(row[0]) {
			var next gaussians
			for _, c := range law {
				for to, p := range [2][2]float64{{0.8, 0.2}, {0.4, 0.6}}[c.regime] {
					next = next.with(to, c.weight*p, 0.9*c.mean+2*float64(to), 0.81*c.variance+[]float64{0.09, 1}[to])
				}
			}
			if law, time = next, time+0.5; merge {
				w0, m0, v0 := next.moments(0)
				w1, m1, v1 := next.moments(1)
				law = gaussians{}.with(0, w0, m0, v0).with(1, w1, m1, v1)
			}
		}
		_, mean, variance := law.moments(-1)
		wild, _, _ := law.moments(1)
		e := feed(t, f, seen(time, row[1]))
		law.match(t, e, law.update(row[1], 0.25, 2.25), allowed)
		square := (row[1] - mean) * (row[1] - mean) / (variance + 0.25 + 2*wild)
		near(t, "normalised innovation", e.Innovations[0].NormalisedSquare, square, 2*allowed*(1+square))
	}
}

func TestRegimesOfAMapMatchEverySequenceOfKalmanFilters(t *testing.T) {
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		followSwitchingMap(t, options, allowed, false)
	})
}

func TestTheGaussianMethodWithRegimesIsTheIMMFilter(t *testing.T) {
	followSwitchingMap(t, engine.Options{Method: engine.MethodGaussian}, 1e-9, true)
}

func TestATimeOffTheGridIsRefused(t *testing.T) {
	f := newFilter(switchingMap, engine.Options{})
	if _, err := f.Update(t.Context(), seen(0.7, 0), nil); err == nil || !strings.Contains(err.Error(), "off the map's grid") {
		t.Errorf("the error is %v", err)
	}
}

func TestAMapWithoutAnIntervalStepsOnceForEachGap(t *testing.T) {
	const text = "state: [x]\ndynamics: {next: {x: x + 1 + 1e-9*x^2}, noise: [{x: 1}]}\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}\n" +
		"sensors: {gauge: {measures: {z: {value: x, sd: 2}}}}"
	e := feed(t, newFilter(text, engine.Options{}), engine.Observation{Time: at(0.1)}, engine.Observation{Time: at(5)}, seen(6, 5))
	sameMoments(t, e, []float64{4}, [][]float64{{2}}, 1e-6)
}

// A fault comes at an exponential time and then drives the state. Even a rare one is timed well once a reading reveals it.
func TestTheTimeOfASwitchIsResolved(t *testing.T) {
	const text = `
state: [x]
parameters: {leak: 0}
dynamics: {drift: {x: leak}, diffusion: [{x: 0.3}]}
regimes: {sound: {probability: 1, to: {faulty: %v}}, faulty: {probability: 0, parameters: {leak: 4}}}
sensors: {gauge: {measures: {z: {value: x, sd: 0.3}}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 0.2}}`
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		for rate, z := range map[float64]float64{1e-4: 3, 0.5: 0.7, 3: 3.9} {
			const n = 2000
			law := gaussians{}.with(0, math.Exp(-rate), 0, 0.13)
			for k := range n {
				when := (float64(k) + 0.5) / n
				law = law.with(1, rate*math.Exp(-rate*when)/n, 4*(1-when), 0.13)
			}
			law.match(t, feed(t, newFilter(fmt.Sprintf(text, rate), options), seen(1, z)), law.update(z, 0.09, 0.09), allowed)
		}
	})
}

// The state integrates a telegraph signal of ±1, whose variance is known in closed form.
func TestTheErrorOfSplittingFollowsTheTolerance(t *testing.T) {
	const text = `
state: [x]
parameters: {v: 1}
dynamics: {drift: {x: v}}
regimes: {up: {to: {down: %[1]v}}, down: {to: {up: %[1]v}, parameters: {v: -1}}}
prior: {time: 0, mean: {x: 0}, sd: {x: 0.1}}`
	for _, rate := range []float64{0.3, 5, 100} {
		want := 0.01 + 1/rate + math.Expm1(-2*rate)/(2*rate*rate)
		for _, tolerance := range []float64{0.1, 0.01, 0.001} {
			e := feed(t, newFilter(fmt.Sprintf(text, rate), engine.Options{Method: engine.MethodGaussian, Tolerance: tolerance}), engine.Observation{Time: at(1)})
			near(t, fmt.Sprint("the variance at rate ", rate, " and tolerance ", tolerance), e.Covariance[0][0], want, tolerance*want)
		}
	}
}

func TestALongGapCostsLittleWhereTheDynamicsForget(t *testing.T) {
	const text = `
state: [x]
parameters: {level: -1}
dynamics: {drift: {x: level - x}, diffusion: [{x: 1}]}
regimes: {low: {to: {high: 0.5}}, high: {to: {low: 0.5}, parameters: {level: 1}}}
prior: {time: 0, mean: {x: 5}, sd: {x: 0.1}}`
	e := feed(t, newFilter(text, engine.Options{}), engine.Observation{Time: at(1e6)})
	sameMoments(t, e, []float64{0}, [][]float64{{1}}, engine.DefaultTolerance)
	if e.Diagnostics.Steps > 200 {
		t.Errorf("%d steps", e.Diagnostics.Steps)
	}
}

func TestJumpsMatchAPoissonSumOfGaussians(t *testing.T) {
	const rest = "\nstate: [x]\nsensors: {gauge: {measures: {z: {value: x, sd: 0.5}}}}\nprior: {time: 0, mean: {x: 0}, sd: {x: 0.3}}"
	const jumps = "jumps: [{rate: 0.2, next: {x: x + 1}, noise: [{x: 2}]}]"
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		for _, dynamics := range []string{"diffusion: [{x: 0.2}]", "interval: 1, noise: [{x: 0.2}]"} {
			f, law := newFilter("dynamics: {"+dynamics+", "+jumps+"}"+rest, options), gaussians{}.with(0, 1, 0, 0.09)
			for row, z := range []float64{0.1, 3, 3.9} {
				var next gaussians
				for _, c := range law {
					for n, weight := 0.0, math.Exp(-0.4); n < 8; n, weight = n+1, weight*0.4/(n+1) {
						next = next.with(0, c.weight*weight, c.mean+n, c.variance+0.08+4*n)
					}
				}
				law = next
				law.match(t, feed(t, f, seen(float64(2*row+2), z)), law.update(z, 0.25), allowed)
			}
		}
	})
}

func TestJumpsHaveTheRightMoments(t *testing.T) {
	grown := math.Exp(0.5)
	for name, c := range map[string]struct {
		dynamics       string
		mean, variance float64
	}{
		"shot noise":  {"drift: {x: -x}, jumps: [{rate: 2, next: {x: x + 1}}]", 2 + 8*math.Exp(-2), 1},
		"births":      {"jumps: [{rate: x/4, next: {x: x + 1}}]", 10 * grown, 10*grown*(grown-1) + grown*grown},
		"two kinds":   {"jumps: [{rate: 1.5, next: {x: x + 1}, noise: [{x: 2}]}, {rate: 0.5, next: {x: x - 1}}]", 12, 17},
		"a cycle":     {"jumps: [{rate: 1 - cos(2*pi*t), next: {x: x + 1}}]", 12, 3},
		"a short one": {"jumps: [{rate: 100*(1 < t < 1.01), next: {x: x + 1}}]", 11, 2},
	} {
		text := "state: [x]\nprior: {time: 0, mean: {x: 10}, sd: {x: 1}}\ndynamics: {" + c.dynamics + "}"
		for _, options := range []engine.Options{{Tolerance: 0.03}, {Method: engine.MethodGaussian}, {Method: engine.MethodSIR, Particles: 10_000}} {
			t.Run(name+"/"+string(options.Method), func(t *testing.T) {
				e := feed(t, newFilter(text, options), engine.Observation{Time: at(2)})
				sameMoments(t, e, []float64{c.mean}, [][]float64{{c.variance}}, max(accuracy(options), 0.02))
			})
		}
	}
}

func TestARateFollowsTheStateWithinAGap(t *testing.T) {
	const text = "state: [x, age]\nprior: {time: 0, mean: {x: 0, age: 0}, sd: {x: 1, age: 0}}\n" +
		"dynamics: {drift: {age: 1}, jumps: [{rate: age^3/4, next: {x: x + 1}}]}"
	e := feed(t, newFilter(text, engine.Options{Method: engine.MethodGaussian}), engine.Observation{Time: at(2)})
	near(t, "the mean", e.Mean[0], 1, engine.DefaultTolerance)
	near(t, "the variance", e.Covariance[0][0], 2, engine.DefaultTolerance)
}

func TestAPulseIsNotSteppedOver(t *testing.T) {
	eachMethod(t, 2000, func(t *testing.T, options engine.Options) {
		f := newFilter("state: [x]\ndynamics: {drift: {x: 1000*(3.3 < t < 3.4)}, diffusion: [{x: 0.3}]}\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}", options)
		sameMoments(t, feed(t, f, engine.Observation{Time: at(10)}), []float64{100}, [][]float64{{1.9}}, max(accuracy(options), 1e-6))
	})
}

func TestAnAccumulatorRestartsAfterEachReadingEvenIfGated(t *testing.T) {
	const text = `
state: [count]
accumulators: [count]
dynamics: {drift: {count: 2}, diffusion: [{count: 1}]}
sensors: {gauge: {measures: {z: {value: count, sd: 1}}, gate: 0.999}}
prior: {time: 0, mean: {count: 0}, sd: {count: 0}}`
	eachMethod(t, 5000, func(t *testing.T, options engine.Options) {
		m := compile(text)
		f := must(engine.New(m, options))
		for _, row := range []struct {
			o              engine.Observation
			mean, variance float64
		}{
			{seen(1, 3), 2.5, 0.5}, {seen(1, 2.5), 2.5, 1.0 / 3}, {engine.Observation{Time: at(2)}, 2, 1}, {seen(4, 8), 7.5, 0.75},
			{seen(5, 99), 2, 1}, {seen(6, 1), 1.5, 0.5},
		} {
			sameMoments(t, feed(t, f, row.o), []float64{row.mean}, [][]float64{{row.variance}}, accuracy(options))
			f = must(engine.Restore(m, options, snapshot(f)))
		}
	})
}

func TestRegimesSurviveSnapshotsLateRowsGatesAndClutter(t *testing.T) {
	text := strings.Replace(switchingMap, "sd: r}}", "sd: r}}, gate: 0.9999, clutter: {detection_probability: 0.9, density: 0.1}", 1) + "late_window: 5"
	m, rows := compile(text), []engine.Observation{seen(0.5, 0), seen(1.5, 2), seen(2, 99), seen(1, 1), seen(2.5, 4)}
	rows[4].Reports = []model.Report{{Candidates: [][]model.Value{named("z", 4), named("z", 99)}}}
	for _, options := range []engine.Options{{Check: true, Tolerance: 0.1}, {Method: engine.MethodSIR, Particles: 300}} {
		got, want := must(engine.New(m, options)), must(engine.New(m, options))
		var e *engine.Estimate
		for _, o := range rows {
			e = feed(t, got, o)
			equal(t, "gated", e.Status == engine.StatusGated, o.Time == at(2))
			got = must(engine.Restore(m, options, snapshot(got)))
		}
		if shares := e.Innovations[0].Associations; shares[0] < 0.8 || shares[1] != 0 {
			t.Errorf("the associations are %v", shares)
		}
		feed(t, want, sorted(rows)...)
		sameLaw(t, got, want)
	}
}

func TestThePapersMethodsNameOneThatServesTheModel(t *testing.T) {
	_, err := engine.New(compile(switchingMap), engine.Options{Method: engine.MethodAPPF})
	if err == nil || !strings.Contains(err.Error(), "appf cannot serve a map (dynamics.next): use appf-kernel") {
		t.Errorf("the error is %v", err)
	}
}
