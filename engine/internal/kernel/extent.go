package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

const (
	// extentSample is the number of particles from which a cloud's extent is estimated.
	extentSample = 32
	// rounding is the share of a coordinate's size below which differences are not resolved.
	rounding = 1e-11
)

// extent is roughly where a cloud lies: the yardstick for every error. It need not be accurate,
// and leaving out rare far modes only makes it stricter.
type extent struct {
	mean []float64
	// root is the row-major lower Cholesky factor of the covariance, widened by rounding.
	root, inverse []float64
	// ahead is a row-major root of the noise still to come, which setExtent adds to the covariance.
	// smoothing is the like, which blurred adds in full whatever its share of the covariance.
	ahead, smoothing []float64
}

// setExtent sets e to the extent of the particles of c, which is not empty.
func (w *worker) setExtent(e *extent, c *cloud) {
	defer w.Release(w.Mark())
	n, few := c.dim, &w.few
	few.dim = n
	few.resize(0)
	c.sample(few, extentSample, &w.Arena)
	weights := w.Floats(few.len())
	if math.IsInf(relativeWeights(weights, few.logWeight), -1) {
		vec.Fill(weights, 1)
	}
	vec.Affine(weights, weights, 1/vec.Sum(weights), 0)

	e.mean, e.root, e.inverse = resized(e.mean, n), resized(e.root, n*n), resized(e.inverse, n*n)
	kernels := few.load(0, few.len(), &w.Arena)
	for i := range n {
		means := kernels.At(i, 0)
		first := means[0]
		vec.Affine(means, means, 1, -first)
		offset := vec.Dot(weights, means)
		vec.Affine(means, means, 1, -offset)
		e.mean[i] = first + offset
	}
	vec.Sqrt(weights, weights)
	width := (1 + n) * few.len()
	noises := len(e.ahead) / n
	wide := w.Matrix(n, width+n+noises, 1)
	wide.Zero()
	wide.Columns(width+n, wide.Cols).Copy(batch.View(e.ahead, n, noises, 1))
	for i := range n {
		row := wide.Row(i)
		vec.ScaleRows(row[:width], weights, kernels.Row(i))
		row[width+i] = rounding*(math.Abs(e.mean[i])+math.Sqrt(vec.Dot(row, row))) + 1e-140
	}
	root, inverse := batch.View(e.root, n, n, 1), batch.View(e.inverse, n, n, 1)
	root.Triangularize(wide, nil, &w.Arena)
	inverse.Identity()
	inverse.SolveLower(root, &w.Arena)
}

// blurred returns the lower Cholesky factor of root·rootᵀ + share·C, where C is the extent's
// covariance, over the given states. Row i of root belongs to states[i], or with no list to state i.
func (w *worker) blurred(root batch.Matrix, e *extent, share float64, states []int) batch.Matrix {
	n, out := len(e.mean), w.Matrix(root.Rows, root.Rows, root.Lanes)
	defer w.Release(w.Mark())
	noises := len(e.smoothing) / n
	wide := w.Matrix(root.Rows, root.Cols+n+noises, root.Lanes)
	wide.Columns(0, root.Cols).Copy(root)
	blur := wide.Columns(root.Cols, root.Cols+n)
	for i := range root.Rows {
		state := i
		if states != nil {
			state = states[i]
		}
		blur.Band(i, i+1).Broadcast(math.Sqrt(share), e.root[state*n:])
		wide.Band(i, i+1).Columns(root.Cols+n, wide.Cols).Broadcast(1, e.smoothing[state*noises:])
	}
	out.Triangularize(wide, nil, &w.Arena)
	return out
}
