package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// curvature returns the curved × curved matrix K that says how much each direction of z bends a
// map: K = ½ Σ H·W·H over the outputs' Hessians H, plus the like for the higher terms.
//
// The coefficients are whitened. W is the share that the kernel has, in each direction, of the scale
// on which errors are seen. The third cumulant that a Gaussian image drops is about √tr(W·K) there.
func (e *expansion) curvature(w *worker, coefficients, share batch.Matrix) batch.Matrix {
	k, outputs, lanes := e.curved, coefficients.Rows, coefficients.Lanes
	bend := w.Matrix(k, k, lanes)
	defer w.Release(w.Mark())

	cubics := w.Matrix(k, outputs, lanes)
	cubics.Transpose(coefficients.Columns(e.cubics, e.terms))
	bend.Gram(cubics, cubics)

	others, rest := coefficients.Columns(e.others, e.cubics), w.Floats(lanes)
	batch.Inner(rest, others, others, &w.Arena)
	for a := range k {
		vec.AddScaled(bend.At(a, a), bend.At(a, a), 1/float64(k), rest)
	}

	// Row a of hessians is the k × outputs matrix of H[a][b]/√2.
	hessians, shared := w.Matrix(k, k*outputs, lanes), w.Matrix(k, k*outputs, lanes)
	for a := range k {
		for b := range a + 1 {
			block := batch.View(hessians.Row(a)[b*outputs*lanes:], 1, outputs, lanes)
			term := e.quadratics + packed(a, b)
			block.Transpose(coefficients.Columns(term, term+1))
			if a != b {
				vec.Affine(block.Row(0), block.Row(0), 1/math.Sqrt2, 0)
				copy(hessians.Row(b)[a*outputs*lanes:], block.Row(0))
			}
		}
	}
	shared.Mul(share, hessians)
	term := w.Matrix(k, k, lanes)
	for c := range k {
		term.MulT(batch.View(hessians.Row(c), k, outputs, lanes), batch.View(shared.Row(c), k, outputs, lanes))
		addScaled(bend, 1, term)
	}
	return bend
}

// shareOf returns W = AᵀS⁻¹A for the slopes A, where scale is the lower Cholesky factor of S.
func (w *worker) shareOf(slopes, scale batch.Matrix) batch.Matrix {
	share := w.Matrix(slopes.Cols, slopes.Cols, slopes.Lanes)
	defer w.Release(w.Mark())
	white, across := w.Clone(slopes), w.Matrix(slopes.Cols, slopes.Rows, slopes.Lanes)
	white.SolveLower(scale, &w.Arena)
	across.Transpose(white)
	share.Gram(across, across)
	return share
}

// squares returns the sum of the squares of the entries of m, lane by lane.
func (w *worker) squares(m batch.Matrix) []float64 {
	return w.inner(m, m)
}

func (w *worker) inner(a, b batch.Matrix) []float64 {
	sum := w.Floats(a.Lanes)
	batch.Inner(sum, a, b, &w.Arena)
	return sum
}

// addScaled adds scale·a to m.
func addScaled(m batch.Matrix, scale float64, a batch.Matrix) {
	for i := range m.Rows {
		vec.AddScaled(m.Row(i), m.Row(i), scale, a.Row(i))
	}
}

// addColumn adds scale times the one column of a to every column of m.
func (w *worker) addColumn(m batch.Matrix, scale float64, a batch.Matrix) {
	defer w.Release(w.Mark())
	column := w.Floats(m.Lanes)
	for len(w.ones) < m.Cols*m.Lanes {
		w.ones = append(w.ones, 1)
	}
	for i := range m.Rows {
		row := m.Row(i)
		vec.Affine(column, a.Row(i), scale, 0)
		vec.AddScaledRows(row, row, column, w.ones[:len(row)])
	}
}

// dot is the inner product of b with the start of a, for lengths too short to vectorise.
func dot(a, b []float64) float64 {
	a, sum := a[:len(b)], 0.0
	for i, value := range b {
		sum += a[i] * value
	}
	return sum
}

// quadratic returns uᵀ·m·u for the row-major m.
func quadratic(m, u []float64) float64 {
	sum := 0.0
	for a, value := range u {
		sum += value * dot(m[a*len(u):], u)
	}
	return sum
}

// addSlopes adds GᵀG to bend, where G is the linear part of the coefficients.
func (w *worker) addSlopes(bend, coefficients batch.Matrix) {
	defer w.Release(w.Mark())
	k := bend.Rows
	slopes, term := w.Matrix(k, coefficients.Rows, bend.Lanes), w.Matrix(k, k, bend.Lanes)
	slopes.Transpose(coefficients.Columns(1, 1+k))
	term.Gram(slopes, slopes)
	addScaled(bend, 1, term)
}
