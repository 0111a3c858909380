package engine_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/appf/appf/engine"
)

// rowsWarned collapses a small sample by one sharp reading, and counts the rows that then carry the warning.
func rowsWarned(t *testing.T, text string, most int) int {
	m, options := compile(text), engine.Options{Method: engine.MethodSIR, Particles: 2000}
	f, sharp := must(engine.New(m, options)), seen(0, 0)
	sharp.Reports[0].SD = named("z", 1e-3)
	e := feed(t, f, sharp)
	for row := range most {
		if !slices.Contains(e.Warnings, engine.WarningCollapsed) {
			return row
		}
		f = must(engine.Restore(m, options, snapshot(f)))
		e = feed(t, f, seen(float64(row+1), 0))
	}
	equal(t, "warnings after a reset", must(f.Reset(t.Context(), nil, nil)).Warnings, nil)
	return most
}

func TestAWarningLastsUntilNoiseHasRenewedThePosterior(t *testing.T) {
	for _, noise := range []string{"1", "0.2"} {
		// The two Kalman filters of the rule, from a known state and from the prior's variance.
		q, known, unknown, want := map[string]float64{"1": 1, "0.2": 0.04}[noise], 0.0, 1.0, 0
		for ; math.Sqrt(1-known/unknown) > engine.DefaultTolerance; want++ {
			known, unknown = (known+q)/(known+q+1), (unknown+q)/(unknown+q+1)
		}
		equal(t, "rows with noise "+noise, rowsWarned(t, strings.Replace(walk, "[{x: 1}]", "[{x: "+noise+"}]", 1)+gauge, 60), want)
	}
}

func TestAWarningStaysWhereNoNoiseReaches(t *testing.T) {
	const rest = "\nsensors: {gauge: {measures: {z: {value: x, sd: 1}}}}\nstate: [x, y]\nprior: {time: 0, mean: {x: 0, y: 0}, sd: {x: 1, y: 1}}"
	for dynamics, stays := range map[string]bool{
		"{}":                                       true,
		"{diffusion: [{x: 1}]}":                    true,
		"{diffusion: [{x: 1, y: 1}]}":              true,
		"{drift: {x: y}, diffusion: [{x: 1}]}":     true,
		"{drift: {x: y}, diffusion: [{y: 1}]}":     false,
		"{drift: {y: x - y}, diffusion: [{x: 1}]}": false,
	} {
		equal(t, "the warning of "+dynamics, rowsWarned(t, "dynamics: "+dynamics+rest, 40) == 40, stays)
	}
}

func TestTheCheckEstimatesTheErrorOfAnyMethod(t *testing.T) {
	const text = `
state: [x]
dynamics: {drift: {x: x - x^3}, diffusion: [{x: 0.6}]}
sensors: {gauge: {measures: {z: {value: x, sd: 1}}, gate: 0.9999}}
prior: {time: 0, mean: {x: 0}, sd: {x: 0.7}}`
	rows := []engine.Observation{seen(1, 1.5), seen(1.5, 99), {Time: at(1.7)}, seen(2, 1.8)}
	truth := feed(t, newFilter(text, engine.Options{Tolerance: 0.002}), rows...)
	for _, method := range []engine.Method{engine.MethodKernel, engine.MethodGaussian} {
		plain := feed(t, newFilter(text, engine.Options{Method: method}), rows...)
		checked := feed(t, newFilter(text, engine.Options{Method: method, Check: true}), rows...)
		equal(t, "the answer", []any{checked.Mean, checked.Warnings, plain.Error == nil}, []any{plain.Mean, plain.Warnings, true})
		want := math.Abs(plain.Mean[0]-truth.Mean[0]) / math.Sqrt(truth.Covariance[0][0])
		near(t, "the error of "+string(method), *checked.Error, want, 0.03+0.05*want)
		if method == engine.MethodGaussian && want < 0.15 {
			t.Errorf("the Gaussian filter errs by only %v, which tests nothing", want)
		}
	}
}

func TestACheckThatFailsSaysSoAndFailsNoCall(t *testing.T) {
	// The Gaussian filter never meets the blow-up of the tail, which the check's samples do.
	const text = "state: [x]\ndynamics: {drift: {x: (x > 2.2)*x^4}}\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}"
	e := feed(t, newFilter(text, engine.Options{Method: engine.MethodGaussian, Check: true}), engine.Observation{Time: at(1)})
	equal(t, "warnings", e.Warnings, []engine.Warning{engine.WarningUnchecked})
}

func TestALimitOnWorkGivesAnAnswerAndAWarning(t *testing.T) {
	free := feed(t, newFilter(well, engine.Options{Tolerance: 0.002}), seen(2, 1))
	limit := free.Diagnostics.Work / 4
	bound := feed(t, newFilter(well, engine.Options{Tolerance: 0.002, Work: limit}), seen(2, 1))
	// The last resort, a single Gaussian, runs however little is left.
	if len(free.Warnings) > 0 || !slices.Contains(bound.Warnings, engine.WarningWork) || bound.Diagnostics.Work > 1.1*limit {
		t.Errorf("a limit of %v gave %v after %v, and none gave %v", limit, bound.Warnings, bound.Diagnostics.Work, free.Warnings)
	}
	near(t, "the mean", bound.Mean[0], free.Mean[0], 0.2)
}
