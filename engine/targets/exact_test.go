package targets_test

import (
	"math"
	"slices"
	"testing"

	"github.com/appf/appf/engine"
)

// The naive twin keeps every hypothesis of the model line, and holds each law as masses on a grid.
type (
	masses     []float64
	hypothesis struct {
		weight  float64
		targets []masses // A target's masses sum to its existence.
	}
)

const cells, cellWidth = 241, 0.15

func place(i int) float64 { return 1 + (float64(i)-cells/2)*cellWidth }

func gaussian(x, sd float64) float64 { return math.Exp(-x*x/(2*sd*sd)) / (sd * math.Sqrt(2*math.Pi)) }

func (m masses) times(f func(x float64) float64) (product masses, sum float64) {
	for i, mass := range m {
		product = append(product, mass*f(place(i)))
		sum += product[i]
	}
	return product, sum
}

func (m masses) over(divisor float64) masses {
	scaled, _ := m.times(func(float64) float64 { return 1 / divisor })
	return scaled
}

func (m masses) total() float64 {
	_, sum := m.times(func(float64) float64 { return 1 })
	return sum
}

func (m masses) moved() masses {
	next := make(masses, cells)
	for offset := -20; offset <= 20; offset++ {
		share := 0.9 * cellWidth * gaussian(float64(offset)*cellWidth, 0.5)
		for i := max(0, -offset); i < min(cells, cells-offset); i++ {
			next[i+offset] += share * m[i]
		}
	}
	return next
}

type twin struct {
	chance     func(x float64) float64
	density    func(z, x float64) float64
	undetected masses
}

// children appends each way in which the old targets, and then newborns or clutter, explain the readings.
func (w *twin) children(dst []hypothesis, h hypothesis, old []masses, readings []float64) []hypothesis {
	with := func(target masses, weight float64) hypothesis {
		return hypothesis{h.weight * weight, append(slices.Clip(h.targets), target.over(weight))}
	}
	detect := func(m masses, z float64) (masses, float64) {
		return m.times(func(x float64) float64 { return w.chance(x) * w.density(z, x) })
	}
	switch {
	case len(old) > 0:
		missed, mass := old[0].times(func(x float64) float64 { return 1 - w.chance(x) })
		dst = w.children(dst, with(missed, 1-old[0].total()+mass), old[1:], readings)
		for j, z := range readings {
			dst = w.children(dst, with(detect(old[0], z)), old[1:], slices.Concat(readings[:j], readings[j+1:]))
		}
		return dst
	case len(readings) > 0:
		newborn, mass := detect(w.undetected, readings[0])
		return w.children(dst, with(newborn, 0.05+mass), nil, readings[1:])
	}
	return append(dst, h)
}

func (w *twin) run(scans [][]float64) (estimates []*engine.Estimate) {
	hypotheses, births, expected := []hypothesis{{weight: 1}}, 2.0, 0.0
	w.undetected = make(masses, cells)
	for _, readings := range scans {
		w.undetected = w.undetected.moved()
		for i := range w.undetected {
			w.undetected[i] += births * cellWidth * gaussian(place(i)-1, 4)
		}
		var next []hypothesis
		for _, h := range hypotheses {
			var old []masses
			for _, target := range h.targets {
				old = append(old, target.moved())
			}
			next = w.children(next, hypothesis{weight: h.weight}, old, readings)
		}
		before := w.undetected.total()
		w.undetected, _ = w.undetected.times(func(x float64) float64 { return 1 - w.chance(x) })
		hypotheses, births, expected = slices.DeleteFunc(next, func(h hypothesis) bool { return !(h.weight > 0) }), 0.2, expected+before-w.undetected.total()
		weight, count := 0.0, 0.0
		for _, h := range hypotheses {
			for _, target := range h.targets {
				count += h.weight * target.total()
			}
			weight += h.weight
		}
		estimates = append(estimates, &engine.Estimate{
			LogLikelihood: math.Log(weight) - expected, Scene: &engine.Scene{ExpectedCount: count/weight + w.undetected.total()},
		})
	}
	return estimates
}

func TestAgainstTheSumOverEveryAssociation(t *testing.T) {
	scans := [][]float64{{1.2, 2.4}, {0.9, 1.9}, {}, {0.3, 2.9}}
	constant, linear := func(float64) float64 { return 0.8 }, func(z, x float64) float64 { return gaussian(z-x, 0.5) }
	for name, c := range map[string]struct {
		twin
		changes []string
		options engine.Options
		within  float64
	}{
		"linear":            {twin{chance: constant, density: linear}, nil, engine.Options{}, 0.02},
		"a tight tolerance": {twin{chance: constant, density: linear}, nil, engine.Options{Tolerance: 1e-4}, 2e-4},
		"sampled":           {twin{chance: constant, density: linear}, nil, engine.Options{Method: engine.MethodSIR}, 0.15},
		"folded": {
			twin{chance: constant, density: func(z, x float64) float64 { return gaussian(z-x*x/4, 0.5) }},
			[]string{"value: x,", "value: x^2/4,"}, engine.Options{}, 0.04,
		},
		"Student's t": {
			twin{chance: constant, density: func(z, x float64) float64 { return 0.75 * math.Pow(1+(z-x)*(z-x), -2.5) }},
			[]string{"sd: 0.5}", "sd: 0.5, dof: 4}"}, engine.Options{}, 0.04,
		},
		"a field of view": {
			twin{chance: func(x float64) float64 { return 0.9 / (1 + math.Exp(-x)) }, density: linear},
			[]string{"probability: 0.8", "probability: 0.9/(1 + exp(-x))"}, engine.Options{}, 0.04,
		},
		"a map": {
			twin{chance: constant, density: linear},
			[]string{"{diffusion: [{x: 0.5}]}", "{interval: 1, next: {x: x}, noise: [{x: 0.5}]}"}, engine.Options{}, 0.02,
		},
		"regimes that are alike": {
			twin{chance: constant, density: linear},
			[]string{"dynamics: {diffusion: [{x: 0.5}]}", "parameters: {q: 1}\ndynamics: {diffusion: [{x: q}]}\n" +
				"regimes: {a: {to: {b: 0.1}, parameters: {q: 0.5}}, b: {to: {a: 0.3}, parameters: {q: 0.5}}}"}, engine.Options{}, 0.02,
		},
	} {
		t.Run(name, func(t *testing.T) {
			agree(t, run(t, compile(t, line, c.changes...), c.options, onLine(scans...)), c.run(scans), c.within)
		})
	}
}

func TestOneSureTargetIsAKalmanFilter(t *testing.T) {
	m := compile(t, line, "probability: 0.8, density: 0.05", "probability: 1, density: 1e-12", "birth_rate: 0.2, survival: 0.9", "birth_rate: 0, survival: 1")
	mean, variance, readings := 1.0, 16-0.25, [][]float64{{2}, {2.5}, {1.7}, {3}}
	for k, e := range run(t, m, engine.Options{}, onLine(readings...)) {
		gain := (variance + 0.25) / (variance + 0.5)
		mean, variance = mean+gain*(readings[k][0]-mean), gain*0.25
		if got := e.Scene.Targets[0].Posterior; len(e.Scene.Targets) != 1 || math.Abs(got.Mean[0]-mean)+math.Abs(got.Covariance[0][0]-variance) > 1e-9 {
			t.Errorf("scan %d: %v and %v, want %v and %v", k, got.Mean, got.Covariance, mean, variance)
		}
	}
}
