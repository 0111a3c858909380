package engine

import (
	"context"
	"math"
	"slices"
	"sort"

	"gonum.org/v1/gonum/mathext"
	"gonum.org/v1/gonum/stat/distuv"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// inside reports for each reading whether it lies in the smallest region that holds the gate's
// probability under the predictive law. For one Gaussian that is the chi-squared test.
//
// Points leave gaps that a sharp sensor would fall into, so they are judged as one Gaussian for
// each mode and, since a mode may be skewed, once more as points blurred by their spacing.
func (c *call) inside(p prediction) ([]bool, error) {
	inside := make([]bool, len(p.factor.Readings))
	if p.factor.Gate == 0 || !p.defined() {
		return slices.Repeat([]bool{true}, len(inside)), nil
	}
	outside := 1 - p.factor.Gate
	noise := p.noise(&c.arena, func(dof float64) float64 {
		// A Gaussian with this variance has the same gate as Student's t.
		ratio := distuv.StudentsT{Sigma: 1, Nu: dof}.Quantile(outside/2) / normal.Quantile(outside/2)
		return min(ratio*ratio, 1e100)
	})
	if p.covariance != nil {
		return inside, c.admit(inside, p, c.newMixture(p.image, noise))
	}
	modes := c.modesOf(p.image)
	smooth := c.newMixture(modes, noise)
	if err := c.admit(inside, p, smooth); err != nil || !slices.Contains(inside, false) {
		return inside, err
	}
	return inside, c.admit(inside, p, c.newMixture(c.blurred(p.image, modes, smooth), noise))
}

// blurred gives each point a kernel of Silverman's width in the shape of the nearest mode, and
// draws it toward that mode's mean by as much as keeps the covariance.
func (c *call) blurred(points, modes image, smooth mixture) image {
	dim, n := len(points.mean), len(points.weights)
	share := min(math.Pow(4*vec.Dot(points.weights, points.weights)/float64(dim+2), 2/float64(dim+4)), 1)
	result := image{points.weights, c.arena.columns(dim, n), c.arena.columns(len(modes.covariance), n)}
	for k := range n {
		particleOf(smooth.point, points.mean, k)
		smooth.logDensity(smooth.point)
		mode := vec.ArgMin(smooth.squares)
		for i, centres := range modes.mean {
			result.mean[i][k] = centres[mode] + math.Sqrt(1-share)*(smooth.point[i]-centres[mode])
		}
		for entry, column := range modes.covariance {
			result.covariance[entry][k] = share * column[mode]
		}
	}
	return result
}

// modesOf returns one Gaussian for each mode of an image.
func (c *call) modesOf(im image) image {
	modes, dim := im.asMeasure(&c.arena).Modes(), len(im.mean)
	n := len(modes)
	result := image{c.arena.floats(n), c.arena.columns(dim, n), c.arena.columns(measure.Packed(dim, 0), n)}
	for k, mode := range modes {
		result.weights[k] = mode.Weight
		for i := range dim {
			result.mean[i][k] = mode.Mean[i]
			for j := range i + 1 {
				result.covariance[measure.Packed(i, j)][k] = mode.Covariance[i][j]
			}
		}
	}
	return result
}

// admit marks the readings that a predictive law puts inside the gate.
func (c *call) admit(inside []bool, p prediction, law mixture) (err error) {
	y := c.arena.floats(len(p.centre))
	for j, reading := range p.factor.Readings {
		if inside[j] {
			continue
		}
		p.residual(y, reading)
		vec.Add(y, y, p.centre)
		if inside[j], err = law.tailExceeds(c.ctx, y, 1-p.factor.Gate); err != nil {
			return err
		}
	}
	return nil
}

// mixture is a weighted sum of Gaussian densities. Row k of means and roots describes Gaussian k.
type mixture struct {
	weights      []float64
	means, roots [][]float64
	// logPeaks holds each density's logarithm at its mean, but for a common constant.
	logPeaks []float64
	// point, white and squares are working memory.
	point, white, squares []float64
}

// newMixture returns the law of an image with covariances, plus noise with a packed covariance.
func (c *call) newMixture(im image, noise []float64) mixture {
	a, dim, n := &c.arena, len(im.mean), len(im.weights)
	m := mixture{im.weights, a.columns(n, dim), a.columns(n, len(noise)), a.floats(n), a.floats(dim), a.floats(dim), a.floats(n)}
	for k, root := range m.roots {
		particleOf(m.means[k], im.mean, k)
		particleOf(root, im.covariance, k)
		vec.Add(root, root, noise)
		normal.Factor(root, dim)
		for i := range dim {
			// Rounding can hide noise that is very small beside a kernel.
			diagonal := &root[measure.Packed(i, i)]
			if *diagonal == 0 {
				*diagonal = max(math.Sqrt(noise[measure.Packed(i, i)]), math.SmallestNonzeroFloat64)
			}
			m.logPeaks[k] -= math.Log(*diagonal)
		}
	}
	return m
}

// logDensity returns the density's logarithm at y, and leaves y's squared distances in squares.
func (m mixture) logDensity(y []float64) float64 {
	for k, mean := range m.means {
		for i := range y {
			m.white[i] = y[i] - mean[i]
		}
		m.squares[k] = clamped(normal.Whiten(m.white, m.roots[k]))
	}
	return m.logSum(m.weights, 1)
}

// logSum returns the density's logarithm at the last y, with other weights and every covariance times inflation.
func (m mixture) logSum(weights []float64, inflation float64) float64 {
	top, sum := math.Inf(-1), 0.0
	for k, square := range m.squares {
		switch term := m.logPeaks[k] - square/(2*inflation); {
		case weights[k] == 0:
		case term > top:
			top, sum = term, sum*math.Exp(top-term)+weights[k]
		case term > top-100:
			sum += weights[k] * math.Exp(term-top)
		}
	}
	return top + math.Log(sum) - float64(len(m.point))/2*math.Log(inflation)
}

// tailExceeds reports whether the places that are less dense than y hold at least the given mass.
func (m mixture) tailExceeds(ctx context.Context, y []float64, mass float64) (bool, error) {
	// The mixture is at least as dense as each of its terms, which bounds the tail from above.
	// The bound is exact for one Gaussian and for separate ones.
	level, bound := m.logDensity(y), 0.0
	for k := 0; k < len(m.weights) && bound < mass; k++ {
		if weight := m.weights[k]; weight > 0 {
			bound += weight * chiSquaredTail(len(y), 2*(math.Log(weight)+m.logPeaks[k]-level))
		}
	}
	if bound < mass || len(m.weights) == 1 {
		return bound >= mass, nil
	}
	return m.sampledTailExceeds(ctx, level, mass)
}

// sampledTailExceeds weighs the tail by quasi-random draws from a wider mixture that favours the
// light terms. An ordinary reading passes within a few draws.
func (m mixture) sampledTailExceeds(ctx context.Context, level, mass float64) (bool, error) {
	const draws = 1023
	dim, n := len(m.point), len(m.weights)
	inflation := 1 - 1.5*math.Log(mass)/float64(dim)
	shares, cumulative, total := make([]float64, n), make([]float64, n), 0.0
	for k, weight := range m.weights {
		shares[k] = math.Sqrt(weight)
		total += shares[k]
		cumulative[k] = total
	}
	tail := 0.0
	for draw := 0; draw < draws && tail < mass; draw++ {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		k := sort.SearchFloat64s(cumulative, total*normal.Halton(0).Uniform[draw])
		for i := range dim {
			m.white[i] = math.Sqrt(inflation) * normal.Halton(1 + i).Gaussian[draw]
			m.point[i] = m.means[k][i] + vec.Dot(normal.Row(m.roots[k], i), m.white[:i+1])
		}
		if logDensity := m.logDensity(m.point); logDensity <= level {
			tail += total * math.Exp(logDensity-m.logSum(shares, inflation)) / draws
		}
	}
	return tail >= mass, nil
}

// chiSquaredTail returns P(|Z|² > square) for a standard Gaussian Z in dim dimensions.
func chiSquaredTail(dim int, square float64) float64 {
	switch {
	case square <= 0:
		return 1
	case !(square < 1500+10*float64(dim)):
		return 0
	}
	return mathext.GammaIncRegComp(float64(dim)/2, square/2)
}
