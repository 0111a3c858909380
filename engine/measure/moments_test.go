package measure_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"github.com/appf/appf/engine/cubature"
	"github.com/appf/appf/engine/measure"
)

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, want %v ± %v", what, got, want, tolerance)
	}
}

func randomKernels(random *rand.Rand, dim, n int) *measure.Measure {
	m := measure.NewKernels(dim, n)
	for _, column := range append(append([][]float64{m.LogWeight}, m.Mean...), m.Root...) {
		for k := range column {
			column[k] = random.NormFloat64()
		}
	}
	return m
}

// nodesOf replaces each kernel by the nodes of a Gaussian rule.
func nodesOf(t *testing.T, m *measure.Measure, degree int) *measure.Measure {
	rule, err := cubature.Gaussian(m.Dim(), degree)
	if err != nil {
		t.Fatal(err)
	}
	size := len(rule.Weights)
	points := measure.NewPoints(m.Dim(), size*m.Len())
	for at := range points.Len() {
		k, node := at/size, at%size
		points.LogWeight[at] = m.LogWeight[k] + math.Log(rule.Weights[node])
		for i := range m.Dim() {
			points.Mean[i][at] = m.Mean[i][k]
			for j := range i + 1 {
				points.Mean[i][at] += m.Root[measure.Packed(i, j)][k] * rule.Nodes[j][node]
			}
		}
	}
	return points
}

func naiveMoment(points *measure.Measure, centre []float64, coordinates ...int) float64 {
	var sum, mass float64
	for k, logWeight := range points.LogWeight {
		term := math.Exp(logWeight)
		mass += term
		for _, i := range coordinates {
			term *= points.Mean[i][k] - centre[i]
		}
		sum += term
	}
	return sum / mass
}

func TestMomentsMatchACubatureOfEachKernel(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 1))
	for _, n := range []int{1, 2, 37} {
		kernels := randomKernels(random, 3, n)
		points := nodesOf(t, kernels, 7)
		for _, m := range []*measure.Measure{kernels, points} {
			mean, covariance := m.Moments()
			for i := range 3 {
				near(t, "mean", mean[i], naiveMoment(points, make([]float64, 3), i), 1e-12)
				for j := range 3 {
					near(t, "covariance", covariance[i][j], naiveMoment(points, mean, i, j), 1e-12)
				}
			}
			var coordinates []int
			for range measure.MaxOrder {
				coordinates = append(coordinates, random.IntN(3))
				want := naiveMoment(points, mean, coordinates...)
				near(t, "central moment", m.CentralMoment(coordinates...), want, 1e-11*(1+math.Abs(want)))
			}
		}
	}
}

func TestMomentsKeepTheirDigitsFarFromTheOriginAndAtTinyWeights(t *testing.T) {
	m := measure.NewPoints(1, 3000)
	for k := range m.Len() {
		m.LogWeight[k], m.Mean[0][k] = -5000, 1e12+float64(k%3-1)/1024
	}
	mean, covariance := m.Moments()
	near(t, "mean", mean[0], 1e12, 0)
	near(t, "variance", covariance[0][0]*1024*1024, 2.0/3, 1e-9)
	near(t, "effective size", m.EffectiveSize(), 3000, 1e-6)
}

func TestQuantilesInvertProbability(t *testing.T) {
	random := rand.New(rand.NewPCG(2, 2))
	probabilities := []float64{1e-6, 0.025, 0.5, 0.7, 0.999}
	for _, n := range []int{1, 2, 50} {
		m := randomKernels(random, 2, n)
		m.Mean[1][0] += 100
		for q, x := range m.Quantiles(1, probabilities...) {
			inf := math.Inf(1)
			near(t, "mass below", m.Probability([]float64{-inf, -inf}, []float64{inf, x}), probabilities[q], 1e-11)
		}
	}
}

func TestQuantilesOfKnownLaws(t *testing.T) {
	gaussian := &measure.Measure{LogWeight: []float64{0}, Mean: [][]float64{{10}}, Root: [][]float64{{2}}}
	near(t, "Gaussian", gaussian.Quantiles(0, 0.975)[0], 10+2*1.959963984540054, 1e-12)
	atoms := &measure.Measure{LogWeight: []float64{0, 0}, Mean: [][]float64{{1, 3}}, Root: [][]float64{{0, 0}}}
	near(t, "kernel of no width", atoms.Quantiles(0, 0.75)[0], 3, 1e-12)
	near(t, "kernel of no width", atoms.Quantiles(0, 0.25)[0], 1, 1e-12)
	uniform := measure.NewPoints(1, 20)
	for k := range 20 {
		uniform.Mean[0][k] = float64(k*7%10)/10 + 0.05
	}
	for q, got := range uniform.Quantiles(0, 0.01, 0.33, 0.5, 0.99) {
		near(t, "uniform", got, []float64{0.05, 0.33, 0.5, 0.95}[q], 1e-12)
	}
}

func TestProbabilityOfOrthants(t *testing.T) {
	inf := math.Inf(1)
	for _, rho := range []float64{-0.9, 0, 0.5, 1} {
		m := &measure.Measure{LogWeight: []float64{0}, Mean: [][]float64{{0}, {0}}, Root: [][]float64{{1}, {rho}, {math.Sqrt(1 - rho*rho)}}}
		near(t, "quadrant", m.Probability([]float64{0, 0}, []float64{inf, inf}), 0.25+math.Asin(rho)/(2*math.Pi), 5e-5)
	}
	// Three coordinates with correlation 1/2, as one kernel and as many copies of it.
	for _, n := range []int{1, 500} {
		m := measure.NewKernels(3, n)
		for entry, value := range []float64{1, 0.5, math.Sqrt(0.75), 0.5, math.Sqrt(1.0 / 12), math.Sqrt(2.0 / 3)} {
			for k := range n {
				m.Root[entry][k] = value
			}
		}
		near(t, "octant", m.Probability([]float64{0, 0, 0}, []float64{inf, inf, inf}), 0.25, 1e-4)
	}
	points := &measure.Measure{LogWeight: []float64{0, 0, 0, 0}, Mean: [][]float64{{0, 1, 2, 3}}}
	near(t, "points", points.Probability([]float64{1}, []float64{2}), 0.5, 1e-15)
}
