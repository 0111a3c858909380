package model

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/stat"
)

func TestSimulatedMapsRegimesAndJumpsHaveTheirMoments(t *testing.T) {
	const (
		clock = "parameters: {on: 0}, regimes: {off: {probability: 1, to: {on: 0.5}}, on: {to: {off: 0.25}, parameters: {on: 1}}}, "
		draws = 1000
	)
	for _, c := range []struct {
		model          string
		mean, variance float64 // of x at time 2; a variance of 0 goes unchecked
	}{
		{"dynamics: {interval: 0.5, next: {x: x/2 + t}, noise: [{x: 2*dt}]}", 1.5 + 0.5 + 0.125, 1 + 1.0/4 + 1.0/16 + 1.0/64},
		{"dynamics: {next: {x: x + dt^2}, noise: [{x: dt}]}", 4, 4},
		{clock + "dynamics: {drift: {x: on}}", 2.0 / 3 * (2 - (1-math.Exp(-1.5))/0.75), 0},
		{clock + "dynamics: {interval: 1, next: {x: x + on}}", 0.5 + 0.625, 0},
		{clock + "dynamics: {next: {x: on}}", 0.5, 0.25},
		{"dynamics: {jumps: [{rate: 1.5, next: {x: x + 1}, noise: [{x: 2}]}, {rate: 0.5, next: {x: x - 1}}]}", 2, 16},
		{"dynamics: {interval: 1, jumps: [{rate: 1.5, next: {x: x + 1}}]}", 3, 3},
		{"dynamics: {jumps: [{rate: 100*(1 < t < 1.01), next: {x: x + 1}}]}", 1, 1},
		{"dynamics: {jumps: [{rate: (x + 1)/4, next: {x: x + 1}}]}", math.Exp(0.5) - 1, 0},
		{"constraints: [x >= 0], dynamics: {diffusion: [{x: 1}]}", 2 / math.SqrtPi, 2 - 4/math.Pi},
	} {
		m, sample := load(t, "{state: [x], prior: {particles: [mean: [0]]}, "+c.model+"}"), make([]float64, draws)
		for k := range sample {
			sample[k] = advance(t, m.Simulate(uint64(k), 0), 2*Unit)[0]
		}
		mean, variance := stat.MeanVariance(sample, nil)
		if !(math.Abs(mean-c.mean) < 3.5*math.Sqrt(variance/draws)) || c.variance > 0 && !(math.Abs(variance/c.variance-1) < 0.2) {
			t.Errorf("%s: mean %v and variance %v, want %v and %v", c.model, mean, variance, c.mean, c.variance)
		}
	}
}

func TestADrawnPriorIsUniformWithinItsConstraints(t *testing.T) {
	m := load(t, "{state: [x, y], prior: {uniform: {x: [0, 1], y: [0, 1]}}, constraints: [x < y or x > 2]}")
	sample := make([]float64, 2000)
	for k := range sample {
		sample[k] = m.Simulate(uint64(k), 0).State()[1]
	}
	follows(t, "the larger of two", sample, squareLaw{})
}

type squareLaw struct{}

func (squareLaw) CDF(x float64) float64 { return x * x }
