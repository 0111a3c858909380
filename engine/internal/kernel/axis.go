package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
)

// chooseAxes gives each kernel that may branch the direction in which narrowing it does most to
// reduce tr(W·K), for the curvature K and the share W.
func (b *block) chooseAxes(w *worker, e *expansion, coefficients, bend, share batch.Matrix) {
	defer w.Release(w.Mark())
	k := bend.Rows
	var benefit batch.Matrix
	small := w.Floats(k * k)
	for lane := range b.verdicts {
		v := &b.verdicts[lane]
		if !(v.defect > b.bound) {
			continue
		}
		if benefit.Rows == 0 {
			benefit = w.symmetricProduct(bend, share)
		}
		axis := b.axis(lane)[:k]
		benefit.Lane(small, lane)
		leadingAxis(axis, small)
		v.weigh(w, e, coefficients, bend, share, lane, axis)
		v.share, v.reach = v.blend, 1
	}
}

// weigh records how the defect depends on the width along a unit axis.
func (v *verdict) weigh(w *worker, e *expansion, coefficients, bend, share batch.Matrix, lane int, axis []float64) {
	defer w.Release(w.Mark())
	k := len(axis)
	bends, shares := w.Floats(k*k), w.Floats(k*k)
	bend.Lane(bends, lane)
	share.Lane(shares, lane)
	along := quadratic(bends, axis)
	v.blend = min(quadratic(shares, axis), 1)
	part := v.blend * along / dot(bends, shares)
	purity := e.purity(coefficients, lane, axis, v.blend, along)
	v.pure, v.mixed = part*purity, 2*part*(1-purity)
}

// symmetricProduct returns a·b + b·a for symmetric a and b.
func (w *worker) symmetricProduct(a, b batch.Matrix) batch.Matrix {
	sum, product := w.Matrix(a.Rows, a.Rows, a.Lanes), w.Matrix(a.Rows, a.Rows, a.Lanes)
	product.Mul(a, b)
	sum.Transpose(product)
	addScaled(sum, 1, product)
	return sum
}

// purity returns the part of one lane's curvature K along the unit axis that comes from the axis
// alone. That part falls with the square of the variance along the axis, and the rest, from products
// with other directions, only in proportion.
func (e *expansion) purity(coefficients batch.Matrix, lane int, axis []float64, share, bend float64) float64 {
	pure := 0.0
	for i := range coefficients.Rows {
		row, quadratic, cubic := coefficients.Row(i)[lane:], 0.0, 0.0
		at := e.quadratics * coefficients.Lanes
		for a, u := range axis {
			for _, v := range axis[:a] {
				quadratic += math.Sqrt2 * u * v * row[at]
				at += coefficients.Lanes
			}
			quadratic += u * u * row[at]
			at += coefficients.Lanes
			cubic += u * row[(e.cubics+a)*coefficients.Lanes]
		}
		pure += share*quadratic*quadratic + cubic*cubic
	}
	return min(pure/bend, 1)
}

// leadingAxis sets dst to the unit eigenvector of the largest eigenvalue of the symmetric,
// nearly semidefinite, row-major m, to the few digits that choosing a direction needs.
func leadingAxis(dst, m []float64) {
	k, largest := len(dst), 0
	for a := range k {
		if m[a*k+a] > m[largest*k+largest] {
			largest = a
		}
	}
	clear(dst)
	dst[largest] = 1
	if k == 1 {
		return
	}
	var buffer [16]float64
	next := append(buffer[:0], dst...)
	if k == 2 {
		half, cross := (m[0]-m[3])/2, m[1]
		next[largest], next[1-largest] = math.Abs(half)+math.Sqrt(half*half+cross*cross), cross
		normalizeInto(dst, next)
		return
	}
	for range 6 {
		for a := range next {
			next[a] = dot(m[a*k:], dst)
		}
		normalizeInto(dst, next)
	}
}

// normalizeInto sets dst to v over its length, or leaves it alone if that is zero or not finite.
func normalizeInto(dst, v []float64) {
	if square := dot(v, v); square > 0 && square < math.MaxFloat64 {
		inverse := 1 / math.Sqrt(square)
		for a, value := range v {
			dst[a] = value * inverse
		}
	}
}
