package measure_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/appf/appf/engine/measure"
)

// shape bends a standard Gaussian point in place, given a uniform number.
type shape func(x []float64, u float64)

// sample draws n particles of a shape, then shears and scales them so that no axis is special.
func sample(seed uint64, dim, n int, kernelWidth float64, bend shape) *measure.Measure {
	random := rand.New(rand.NewPCG(seed, 7))
	m := measure.NewKernels(dim, n)
	x := make([]float64, dim)
	shear := randomKernels(random, dim, 1).Root
	for k := range n {
		for i := range x {
			x[i] = random.NormFloat64()
		}
		bend(x, (float64(k)+0.5)/float64(n))
		for i := range dim {
			scale := math.Pow(100, float64(i))
			shear[measure.Packed(i, i)][0] = 1
			for j := range i + 1 {
				m.Mean[i][k] += scale * shear[measure.Packed(i, j)][0] * x[dim-1-j]
				m.Root[measure.Packed(i, j)][k] = scale * shear[measure.Packed(i, j)][0] * kernelWidth
			}
		}
	}
	if kernelWidth == 0 {
		m.Root = nil
	}
	return m
}

func arc(angle func(z, u float64) float64) shape {
	return func(x []float64, u float64) {
		sine, cosine := math.Sincos(angle(x[0], u))
		x[0], x[1] = (30+x[1])*cosine, (30+x[1])*sine
	}
}

func groups(gap float64, weights ...float64) shape {
	return func(x []float64, u float64) {
		for _, weight := range weights {
			if u -= weight; u > 0 {
				x[0] += gap
			}
		}
	}
}

func TestModesOfKnownShapes(t *testing.T) {
	one := []float64{1}
	for _, c := range []struct {
		name    string
		bend    shape
		weights []float64
	}{
		{"Gaussian", func([]float64, float64) {}, one},
		{"skewed", func(x []float64, _ float64) { x[0] = math.Exp(x[0] / 2) }, one},
		{"uniform", func(x []float64, u float64) { x[0] = 20 * u }, one},
		{"banana", func(x []float64, _ float64) { x[0], x[1] = 5*x[0], x[1]+5*x[0]*x[0] }, one},
		{"crescent", arc(func(z, _ float64) float64 { return 0.8 * z }), one},
		{"horseshoe", arc(func(_, u float64) float64 { return 1.5 * math.Pi * u }), one},
		{"ring", arc(func(_, u float64) float64 { return 2 * math.Pi * u }), one},
		{"shoulder", groups(2.5, 0.5, 0.5), one},
		{"near pair", groups(7, 0.5, 0.5), []float64{0.5, 0.5}},
		{"far pair", groups(1e4, 0.79, 0.21), []float64{0.79, 0.21}},
		{"light mode", groups(40, 0.98, 0.02), []float64{0.98, 0.02}},
		{"four in a row", groups(30, 0.4, 0.3, 0.2, 0.1), []float64{0.4, 0.3, 0.2, 0.1}},
		{"two crescents", arc(func(z, u float64) float64 { return 0.25*z + math.Pi*math.Floor(u/0.6) }), []float64{0.6, 0.4}},
		{"square", func(x []float64, u float64) {
			x[0], x[1] = x[0]+20*math.Floor(2*u), x[1]+20*math.Mod(math.Floor(4*u), 2)
		}, []float64{0.25, 0.25, 0.25, 0.25}},
	} {
		for _, form := range []struct {
			dim, n int
			width  float64
		}{{2, 600, 0}, {2, 600, 0.7}, {5, 2000, 0}, {5, 2000, 0.7}} {
			t.Run(fmt.Sprint(c.name, form), func(t *testing.T) {
				// A random sample now and then has a real gap, so one miscount is allowed.
				var counts []int
				for seed := range uint64(4) {
					modes := sample(seed, form.dim, form.n, form.width, c.bend).Modes()
					if len(modes) != len(c.weights) {
						counts = append(counts, len(modes))
						continue
					}
					for i, mode := range modes {
						near(t, "weight", mode.Weight, c.weights[i], 0.015)
					}
				}
				if len(counts) > 1 {
					t.Errorf("found %v modes, want %d", counts, len(c.weights))
				}
			})
		}
	}
}

func TestModesOfFewKernelsAreThoseKernels(t *testing.T) {
	m := &measure.Measure{
		LogWeight: []float64{math.Log(0.3), math.Log(0.7)},
		Mean:      [][]float64{{-4, 4}, {1, 2}, {5, 5}},
		Root:      [][]float64{{1, 0.5}, {0, 0}, {2, 3}, {0, 0}, {0, 0}, {0, 0}},
	}
	modes := m.Modes()
	if len(modes) != 2 {
		t.Fatalf("%d modes, want 2", len(modes))
	}
	near(t, "weight", modes[0].Weight, 0.7, 1e-12)
	near(t, "mean", modes[0].Mean[0], 4, 0)
	near(t, "variance", modes[0].Covariance[1][1], 9, 0)
	near(t, "variance", modes[1].Covariance[0][0], 1, 0)
}

func TestCubatureNodesAreOneMode(t *testing.T) {
	for dim := 1; dim <= 5; dim++ {
		for degree := 3; degree <= 7; degree += 2 {
			if modes := nodesOf(t, randomKernels(rand.New(rand.NewPCG(3, 3)), dim, 1), degree).Modes(); len(modes) != 1 {
				t.Errorf("dimension %d, degree %d: %d modes", dim, degree, len(modes))
			}
		}
	}
	if modes := measure.NewPoints(3, 10).Modes(); len(modes) != 1 {
		t.Errorf("ten copies of a point have %d modes", len(modes))
	}
}

func BenchmarkModes(b *testing.B) {
	m := sample(1, 5, 5000, 0.7, groups(10, 0.5, 0.5))
	for b.Loop() {
		m.Modes()
	}
}
