package engine_test

import (
	"fmt"
	"math"
	"strings"
	"testing"

	"github.com/appf/appf/engine"
)

// onGrid returns the mass of a density between two bounds, and its mean and variance there.
func onGrid(low, high float64, density func(x float64) float64) (mass, mean, variance float64) {
	const n = 20_000
	var law gaussians
	for k := range n {
		x := low + (high-low)*(float64(k)+0.5)/n
		law = law.with(0, density(x)*(high-low)/n, x, 0)
	}
	return law.moments(0)
}

// matchesGrid compares an update with the product of a prior and a likelihood between two bounds.
func matchesGrid(t *testing.T, e *engine.Estimate, low, high float64, prior, likelihood func(x float64) float64, allowed float64) {
	t.Helper()
	before, _, _ := onGrid(low, high, prior)
	after, mean, variance := onGrid(low, high, func(x float64) float64 { return prior(x) * likelihood(x) })
	sameMoments(t, e, []float64{mean}, [][]float64{{variance}}, allowed)
	near(t, "log-evidence", e.LogEvidence, math.Log(after/before), allowed)
}

func reads(z, variance float64) func(x float64) float64 {
	return func(x float64) float64 { return gaussian(x-z, variance) }
}

const floored = "state: [x]\nconstraints: [%s]\nsensors: {gauge: {measures: {z: {value: x, sd: %v}}}}\ndynamics: {diffusion: [{x: 1}]}\n" +
	"prior: {time: 0, mean: {x: 0.5}, sd: {x: 0}}"

func TestConstraintsConditionThePredictionAndLeaveTheLikelihoodAlone(t *testing.T) {
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		for constraints, high := range map[string]float64{"x >= 0": 8, "0 <= x <= 1": 1, "x^2 <= 2*x": 2} {
			f := newFilter(fmt.Sprintf(floored, constraints, 0.5), options)
			_, mean, variance := onGrid(0, high, reads(0.5, 1))
			e := must(f.Forecast(t.Context(), at(1), nil))
			sameMoments(t, e, []float64{mean}, [][]float64{{variance}}, allowed)
			near(t, "the log-likelihood of a prediction", e.LogLikelihood, 0, 0)
			matchesGrid(t, feed(t, f, seen(1, -0.3)), 0, high, reads(0.5, 1), reads(-0.3, 0.25), allowed)
		}
	})
}

func TestASharpReadingBeyondAConstraintPressesAgainstIt(t *testing.T) {
	for _, method := range []engine.Method{engine.MethodKernel, engine.MethodGaussian} {
		e := feed(t, newFilter(fmt.Sprintf(floored, "x >= 0", 0.001), engine.Options{Method: method}), seen(1, -0.01))
		_, mean, variance := onGrid(0, 0.002, func(x float64) float64 { return reads(0.5, 1)(x) * reads(-0.01, 1e-6)(x) })
		sameMoments(t, e, []float64{mean}, [][]float64{{variance}}, 1e-3)
	}
}

func TestAConstraintMovesTheStatesThatAreCorrelatedWithIt(t *testing.T) {
	for method, allowed := range map[engine.Method]float64{engine.MethodKernel: 1e-3, engine.MethodGaussian: 1e-9} {
		e := must(newFilter(plane+"constraints: [y >= 0]", engine.Options{Method: method}).Estimate(t.Context(), nil))
		mean, variance := math.Sqrt(2/math.Pi), 1-2/math.Pi
		sameMoments(t, e, []float64{mean / 2, mean}, [][]float64{{0.75 + variance/4, variance / 2}, {variance / 2, variance}}, allowed)
	}
}

func TestAUniformPriorHasItsEdges(t *testing.T) {
	const text = "state: [x]\nsensors: {gauge: {measures: {z: {value: x, sd: 0.1}}}}\nprior: {uniform: {x: [2, 6]}}"
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		f := newFilter(text, options)
		sameMoments(t, must(f.Estimate(t.Context(), nil)), []float64{4}, [][]float64{{4.0 / 3}}, 1e-5)
		for _, z := range []float64{1.95, 2.2, 3.7, 6} {
			matchesGrid(t, feed(t, f.Clone(), seen(0, z)), 2, 6, func(float64) float64 { return 1 }, reads(z, 0.01), 2*allowed)
		}
		must(f.Reset(t.Context(), &compile(strings.Replace(text, "2, 6", "0, 1", 1)).Spec().Prior, nil))
		matchesGrid(t, feed(t, f, seen(0, 1)), 0, 1, func(float64) float64 { return 1 }, reads(1, 0.01), allowed)
	})
}

func TestAUniformPriorInManyStatesKeepsItsMoments(t *testing.T) {
	const text = "state: [a, b, c, d, e, x]\nprior: {mean: {x: 7}, sd: {x: 2}, uniform: {a: [0, 1], b: [0, 1], c: [0, 1], d: [0, 1], e: [0, 1]}}"
	mean, covariance := []float64{0.5, 0.5, 0.5, 0.5, 0.5, 7}, make([][]float64, 6)
	for i := range covariance {
		covariance[i] = make([]float64, 6)
		covariance[i][i] = 1.0 / 12
	}
	covariance[5][5] = 4
	for _, method := range []engine.Method{engine.MethodKernel, engine.MethodGaussian} {
		sameMoments(t, must(newFilter(text, engine.Options{Method: method}).Estimate(t.Context(), nil)), mean, covariance, 2e-3)
	}
}

func TestAMeasureWithNoNoise(t *testing.T) {
	const text = `
state: [x, y]
dynamics: {diffusion: [{x: 1}, {y: 1}]}
sensors: {gauge: {measures: {z: {value: x + y, sd: 0}, w: {value: x, sd: 1}}, gate: 0.9999}}
prior: {time: 0, mean: {x: 0, y: 0}, sd: {x: 1, y: 1}}`
	eachMethod(t, 50_000, func(t *testing.T, options engine.Options) {
		if options.Method == engine.MethodAPPF || options.Method == engine.MethodPPF {
			return
		}
		f, o := newFilter(text, options), seen(1, 2)
		equal(t, "a far reading", statusOf(t, f, seen(1, 12)), engine.StatusGated)
		o.Reports[0].Values = append(o.Reports[0].Values, named("w", 2)...)
		e := feed(t, f, o)
		sameMoments(t, e, []float64{1.5, 0.5}, [][]float64{{0.5, -0.5}, {-0.5, 0.5}}, accuracy(options))
		near(t, "the sum", e.Mean[0]+e.Mean[1], 2, 1e-9)
		near(t, "log-evidence", e.LogEvidence, math.Log(gaussian(2, 4)*gaussian(1, 2)), accuracy(options))
		near(t, "normalised innovation", e.Innovations[0].NormalisedSquare, 1.5, 2*accuracy(options))
	})
}

func TestNoiseLawsHaveInnovationsAndGates(t *testing.T) {
	poisson := func(k, mean float64) float64 { return math.Exp(k*math.Log(mean)-mean) / math.Gamma(k+1) }
	for measure, c := range map[string]struct {
		z, outlier     float64
		likelihood     func(x float64) float64
		mean, variance float64
	}{
		// This count is 5 deviations out, and yet has a probability of 1%.
		"value: x/20, law: poisson":                         {2, 4, func(x float64) float64 { return poisson(2, x/20) }, 0.15, 0.15 + 0.25/400},
		"value: x/10, law: binomial, trials: 4":             {4, -1, func(x float64) float64 { return math.Pow(x/10, 4) }, 1.2, 0.87},
		"value: x, law: negative-binomial, dispersion: 1":   {15, 60, func(x float64) float64 { return math.Pow(x/(1+x), 15) / (1 + x) }, 3, 12.5},
		"value: x, sd: x/4":                                 {4, 9, func(x float64) float64 { return gaussian(x-4, x*x/16) }, 3, 0.25 + 9.25/16},
		"value: x, law: uniform, width: 1":                  {4, 6, func(x float64) float64 { return max(0, math.Copysign(1, 0.5-math.Abs(x-4))) }, 3, 0.25 + 1.0/12},
		"value: x, sd: 0.5, censored: {below: 2, above: 9}": {2, 7, func(x float64) float64 { return normalTail((x - 2) / 0.5) }, 3, 0.5},
	} {
		text := "state: [x]\nprior: {mean: {x: 3}, sd: {x: 0.5}}\nsensors: {gauge: {gate: 0.999, measures: {z: {" + measure + "}}}}"
		t.Run(measure, func(t *testing.T) {
			exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
				f := newFilter(text, options)
				if c.outlier > 0 {
					equal(t, "the outlier", statusOf(t, f, seen(0, c.outlier)), engine.StatusGated)
				}
				e := feed(t, f, seen(0, c.z))
				matchesGrid(t, e, 0.25, 7, reads(3, 0.25), c.likelihood, allowed)
				square := (c.z - c.mean) * (c.z - c.mean) / c.variance
				near(t, "normalised innovation", e.Innovations[0].NormalisedSquare, square, allowed*square)
			})
		})
	}
}

func TestADetectionThatDependsOnTheState(t *testing.T) {
	const text = "state: [x]\nprior: {mean: {x: 0}, sd: {x: 1}}\n" +
		"sensors: {gauge: {measures: {z: {value: x, sd: 1}}, clutter: {detection_probability: 1/(1 + exp(-x)), density: 0.2}}}"
	seenAt := func(x float64) float64 { return 1 / (1 + math.Exp(-x)) }
	exactMethods(t, func(t *testing.T, options engine.Options, allowed float64) {
		e := feed(t, newFilter(text, options), seen(0, 1))
		matchesGrid(t, e, -8, 8, reads(0, 1), func(x float64) float64 { return (1-seenAt(x))*0.2 + seenAt(x)*gaussian(x-1, 1) }, allowed)
		detected, _, _ := onGrid(-8, 8, func(x float64) float64 { return gaussian(x, 1) * seenAt(x) * gaussian(x-1, 1) })
		near(t, "association", e.Innovations[0].Associations[0], detected/(detected+0.1), allowed/2)
	})
}
