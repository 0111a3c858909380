package engine

import (
	"context"
	"math"
	"sort"

	"gonum.org/v1/gonum/mathext"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// mixture is a weighted sum of Gaussian densities, in columns as in a measure. It lives in the
// call's arena. Its logarithms of densities all lack the same constant.
type mixture struct {
	weights    []float64
	mean, root [][]float64
	// logPeaks holds the logarithm of each weighted term at its mean.
	logPeaks []float64
	// squares holds each Gaussian's squared distance from the point last given to measureFrom.
	squares []float64
	// white and terms are working memory.
	white [][]float64
	terms []float64
}

// newMixture returns the law of an image with covariances, plus noise with a packed covariance.
func (c *call) newMixture(im image, noise []float64) mixture {
	a, dim, n := &c.arena, len(im.mean), len(im.weights)
	m := mixture{
		weights: im.weights, mean: im.mean, root: a.columns(len(noise), n),
		logPeaks: a.floats(n), squares: a.floats(n), white: a.columns(dim, n), terms: a.floats(n),
	}
	for entry, column := range m.root {
		vec.Affine(column, im.covariance[entry], 1, noise[entry])
	}
	factorEach(m.root, dim, a)
	vec.Log(m.logPeaks, m.weights)
	for i := range dim {
		diagonal := m.root[measure.Packed(i, i)]
		for k, entry := range diagonal {
			// Rounding can hide noise that is very small beside a kernel.
			if entry == 0 {
				diagonal[k] = max(math.Sqrt(noise[measure.Packed(i, i)]), 1e-300)
			}
		}
		vec.Log(m.terms, diagonal)
		vec.Sub(m.logPeaks, m.logPeaks, m.terms)
	}
	return m
}

func (m mixture) measureFrom(y []float64) {
	clear(m.squares)
	for i, column := range m.white {
		vec.Affine(column, m.mean[i], 1, -y[i])
		for j := range i {
			vec.Mul(m.terms, m.root[measure.Packed(i, j)], m.white[j])
			vec.Sub(column, column, m.terms)
		}
		vec.Div(column, column, m.root[measure.Packed(i, i)])
		vec.MulAdd(m.squares, column, column, m.squares)
	}
}

// logDensity returns the logarithm of a density at the point last given to measureFrom: that of
// the mixture with the given peaks and with every covariance times inflation. Overflow gives −Inf.
func (m mixture) logDensity(logPeaks []float64, inflation float64) float64 {
	vec.AddScaled(m.terms, logPeaks, -0.5/inflation, m.squares)
	top := vec.MaxOf(m.terms)
	vec.Affine(m.terms, m.terms, 1, -top)
	vec.Exp(m.terms, m.terms)
	if result := top + math.Log(vec.Sum(m.terms)) - float64(len(m.mean))/2*math.Log(inflation); finite(result) {
		return result
	}
	return math.Inf(-1)
}

// tailExceeds reports whether the places that are less dense than y hold at least the given mass.
func (m mixture) tailExceeds(ctx context.Context, y []float64, mass float64) (bool, error) {
	m.measureFrom(y)
	// The mixture is at least as dense as each of its terms, which bounds the tail from above.
	// The bound is exact for one Gaussian and for separate ones.
	level, bound := m.logDensity(m.logPeaks, 1), 0.0
	for k := 0; k < len(m.weights) && bound < mass; k++ {
		bound += m.weights[k] * chiSquaredTail(len(y), 2*(m.logPeaks[k]-level))
	}
	if bound < mass || len(m.weights) == 1 {
		return bound >= mass, nil
	}
	return m.sampledTailExceeds(ctx, level, mass)
}

// sampledTailExceeds weighs the tail by quasi-random draws from a wider mixture, whose weights
// are the roots of this one's. An ordinary reading passes within a few draws.
func (m mixture) sampledTailExceeds(ctx context.Context, level, mass float64) (bool, error) {
	const draws = 511
	dim, n := len(m.mean), len(m.weights)
	inflation := 1 - 1.5*math.Log(mass)/float64(dim)
	logPeaks, cumulative, total := make([]float64, n), make([]float64, n), 0.0
	vec.Log(logPeaks, m.weights)
	vec.AddScaled(logPeaks, m.logPeaks, -0.5, logPeaks)
	for k, weight := range m.weights {
		if total += math.Sqrt(weight); weight == 0 {
			logPeaks[k] = math.Inf(-1)
		}
		cumulative[k] = total
	}
	point, tail := make([]float64, dim), 0.0
	for draw := 0; draw < draws && tail < mass; draw++ {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		k := sort.SearchFloat64s(cumulative, total*normal.Halton(0).Uniform[draw])
		particleOf(point, m.mean, k)
		for j := range dim {
			z := math.Sqrt(inflation) * normal.Halton(1 + j).Gaussian[draw]
			for i := j; i < dim; i++ {
				point[i] += z * m.root[measure.Packed(i, j)][k]
			}
		}
		m.measureFrom(point)
		if logDensity := m.logDensity(m.logPeaks, 1); logDensity <= level && finite(logDensity) {
			tail += total * math.Exp(logDensity-m.logDensity(logPeaks, inflation)) / draws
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
