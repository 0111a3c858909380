package paths

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// appendTransition adds the exact transition of dX = (A·X + b) dt + G dW over a leg.
func (w *Walker) appendTransition(p *Plan, leg step.Leg) error {
	system, env := p.system, sde.Env{Time: leg.Start, Params: leg.Params}
	n := system.Dim
	slope := w.atOrigin(system.Drift.Jacobian, n*n, n, env, leg.Duration)
	offset := w.atOrigin(system.Drift, n, n, env, leg.Duration)
	noise := w.atOrigin(system.Diffusion, system.Diffusion.Len, n, env, math.Sqrt(leg.Duration))
	rate := make([]float64, n*n)
	for effect := range slices.Chunk(noise, n) {
		for i, factor := range effect {
			vec.AddScaled(rate[i*n:][:n], rate[i*n:], factor, effect)
		}
	}
	t := transitionOf(slope, offset, rate)
	if !(vec.Dot(t.matrix, t.matrix)+vec.Dot(t.shift, t.shift)+vec.Sum(t.covariance) <= math.MaxFloat64) {
		return Diverged(leg.Start + leg.Duration)
	}
	p.stages = append(p.stages, stage{kind: affine, matrix: t.matrix, vector: t.shift})
	for _, column := range rootColumns(t.covariance, n) {
		p.stages = append(p.stages, stage{kind: push, vector: column})
	}
	return nil
}

// transition is the law N(matrix·x + shift, covariance). Matrices are row-major.
type transition struct{ matrix, shift, covariance []float64 }

// transitionOf solves the linear equation over unit time, given A, b and G·Gᵀ, which it
// overwrites. It sums Taylor series over a short time, and doubles that time.
func transitionOf(slope, offset, rate []float64) transition {
	n := len(offset)
	_, doublings := math.Frexp(4 * math.Sqrt(vec.Dot(slope, slope)))
	doublings = max(doublings, 0)
	for _, part := range [...][]float64{slope, offset, rate} {
		vec.Affine(part, part, math.Ldexp(1, -doublings), 0)
	}
	// The matrix holds its difference from the identity until the end, which keeps slow modes exact.
	t := transition{slices.Clone(slope), slices.Clone(offset), slices.Clone(rate)}
	power, product, vector := slices.Clone(slope), make([]float64, n*n), make([]float64, n)
	for order := 2.0; order <= 14; order++ {
		multiply(product, slope, power, n, n)
		vec.Affine(power, product, 1/order, 0)
		vec.Add(t.matrix, t.matrix, power)
		multiply(vector, slope, offset, n, 1)
		vec.Affine(offset, vector, 1/order, 0)
		vec.Add(t.shift, t.shift, offset)
		multiply(product, slope, rate, n, n)
		for at := range rate {
			rate[at] = (product[at] + product[at%n*n+at/n]) / order
		}
		vec.Add(t.covariance, t.covariance, rate)
	}
	for range doublings {
		copy(power, t.matrix)
		addIdentity(power, n)
		multiply(vector, power, t.shift, n, 1)
		vec.Add(t.shift, t.shift, vector)
		multiply(product, power, t.covariance, n, n)
		vec.MatMulTransposed(vec.Matrix{Data: rate, Stride: n}, vec.Matrix{Data: product, Stride: n}, vec.Matrix{Data: power, Stride: n}, n, n, n)
		vec.Add(t.covariance, t.covariance, rate)
		multiply(product, t.matrix, t.matrix, n, n)
		vec.AddScaled(t.matrix, product, 2, t.matrix)
	}
	addIdentity(t.matrix, n)
	return t
}

// multiply sets dst to the n × n matrix a times the n × width matrix b.
func multiply(dst, a, b []float64, n, width int) {
	vec.MatMul(vec.Matrix{Data: dst, Stride: width}, vec.Matrix{Data: a, Stride: n}, vec.Matrix{Data: b, Stride: width}, n, n, width)
}

func addIdentity(matrix []float64, n int) {
	for i := range n {
		matrix[i*n+i]++
	}
}

// rootColumns returns the columns of a covariance's Cholesky factor that are not zero.
func rootColumns(covariance []float64, n int) (columns [][]float64) {
	root := make([]float64, measure.Packed(n, 0))
	for i := range n {
		copy(normal.Row(root, i), covariance[i*n:])
	}
	normal.Factor(root, n)
	for j := range n {
		column := make([]float64, n)
		for i := j; i < n; i++ {
			column[i] = root[measure.Packed(i, j)]
		}
		if column[j] > 0 {
			columns = append(columns, column)
		}
	}
	return columns
}
