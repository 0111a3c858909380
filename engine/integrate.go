package engine

import (
	"math"

	"github.com/appf/appf/engine/cubature"
	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// maxNodes bounds the nodes of a cubature over all kernels.
const maxNodes = 1 << 17

// expectations integrates the test functions. Over kernels it takes a Gaussian rule's answer,
// which is exact for polynomials, unless quasi-random points contradict it, as they do at a kink.
func (c *call) expectations(s *state) []float64 {
	c.arena.reset()
	points, nodes := s.law, (*measure.Measure)(nil)
	if s.law.Root != nil && len(c.tests.Curved) > 0 {
		points, nodes = c.quasiRandomPoints(s.law, reach(c.tests), normal.Points), c.cubaturePoints(s.law, reach(c.tests))
	}
	sampled := c.integrals(points, c.tests, s.env())
	exact := sampled
	if nodes != nil {
		exact = c.integrals(nodes, c.tests, s.env())
	}
	results, undefined := make([]float64, len(sampled)), false
	for i, integral := range sampled {
		results[i] = clamped(integral.mean)
		samplingError := 0.005 * integral.deviation()
		if exact[i].missing == 0 && math.Abs(exact[i].mean-integral.mean) <= samplingError {
			results[i] = exact[i].mean
		}
		undefined = undefined || integral.missing > c.options.Tolerance*(integral.mass+integral.missing)
	}
	if undefined {
		c.estimate.Warnings = append(c.estimate.Warnings, WarningUndefined)
	}
	return results
}

// integral accumulates a function's values where it is defined, by Welford's method.
type integral struct{ mass, missing, mean, squares float64 }

func (i *integral) add(weight, value float64) {
	switch {
	case !finite(value):
		i.missing += weight
	case weight > 0:
		i.mass += weight
		change := value - i.mean
		i.mean += change * (weight / i.mass)
		i.squares += weight * change * (value - i.mean)
	}
}

func (i *integral) deviation() float64 { return math.Sqrt(max(i.squares, 0) / i.mass) }

// integrals integrates each output of a map over the centres of a measure's particles.
func (c *call) integrals(points *measure.Measure, f sde.Map, env sde.Env) []integral {
	results := make([]integral, f.Len)
	c.evaluate(points, f, env, func(weights []float64, values [][]float64) {
		for i, column := range values {
			for k, weight := range weights {
				results[i].add(weight, column[k])
			}
		}
	})
	return results
}

// evaluate passes visit the weights and a map's values, for one block of particles after another.
func (c *call) evaluate(points *measure.Measure, f sde.Map, env sde.Env, visit func(weights []float64, values [][]float64)) {
	const block = 1024
	weights, buffer := points.Weights(), c.arena.columns(f.Len, min(block, points.Len()))
	for start := 0; start < len(weights) && c.ctx.Err() == nil; start += block {
		end := min(start+block, len(weights))
		values := c.arena.window(buffer, 0, end-start)
		f.Eval(values, c.arena.window(points.Mean, start, end), env, &c.scratch)
		visit(weights[start:end], values)
	}
}

// probability returns the mass of a region. Where its map is undefined counts as outside.
func (c *call) probability(s *state, r region) (mass float64) {
	points := s.law
	if s.law.Root != nil && len(r.Curved) == 0 {
		im := c.imageOf(s.law, r.Map, nil, s.env())
		if vec.Sum(im.weights) == 0 {
			return 0
		}
		return im.asMeasure(&c.arena).Probability(r.lower, r.upper)
	}
	if s.law.Root != nil {
		points = c.quasiRandomPoints(s.law, reach(r.Map), normal.Points)
	}
	c.evaluate(points, r.Map, s.env(), func(weights []float64, values [][]float64) {
	particles:
		for k, weight := range weights {
			for i, column := range values {
				if !(r.lower[i] <= column[k] && column[k] <= r.upper[i]) {
					continue particles
				}
			}
			mass += weight
		}
	})
	return min(mass, 1)
}

// quasiRandomPoints returns count points of equal weight whose first n coordinates follow a law with kernels.
func (c *call) quasiRandomPoints(law *measure.Measure, n, count int) *measure.Measure {
	points := &measure.Measure{LogWeight: c.arena.floats(count), Mean: c.arena.columns(law.Dim(), count)}
	draws := make([][]float64, n)
	for j := range draws {
		draws[j] = normal.Halton(j).Gaussian
	}
	start, mass := 0, 0.0
	for k, weight := range law.Weights() {
		mass += weight
		end := min(int(mass*float64(count)+0.5), count)
		placeKernel(points.Mean, start, law, k, draws, start, end)
		start = end
	}
	return points
}

// cubaturePoints returns the nodes of a rule of degree 7, or else 5 or 3, on the first n
// coordinates of every kernel. It returns nil if there would be too many.
func (c *call) cubaturePoints(law *measure.Measure, n int) *measure.Measure {
	const maxDimDegree7 = 8
	for degree := 7; degree >= 3; degree -= 2 {
		if degree == 7 && n > maxDimDegree7 {
			continue
		}
		rule, err := cubature.Gaussian(n, degree)
		size := len(rule.Weights)
		if err != nil || size*law.Len() > maxNodes {
			continue
		}
		points := &measure.Measure{LogWeight: c.arena.floats(size * law.Len()), Mean: c.arena.columns(law.Dim(), size*law.Len())}
		logWeights := c.arena.floats(size)
		vec.Log(logWeights, rule.Weights)
		for k, logWeight := range law.LogWeight {
			vec.Affine(points.LogWeight[k*size:][:size], logWeights, 1, logWeight)
			placeKernel(points.Mean, k*size, law, k, rule.Nodes, 0, size)
		}
		return points
	}
	return nil
}

// placeKernel maps the standard Gaussian points from start to end onto kernel k, and writes them to dst from at.
func placeKernel(dst [][]float64, at int, law *measure.Measure, k int, standard [][]float64, start, end int) {
	for i := range standard {
		column := dst[i][at:][:end-start]
		vec.Fill(column, law.Mean[i][k])
		for j := range i + 1 {
			vec.AddScaled(column, column, law.Root[measure.Packed(i, j)][k], standard[j][start:end])
		}
	}
}
