package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// diffusion is the operator that adds a noise which depends on the state: the Itô equation
// without its drift. The mean stays, and the covariance grows by the midpoint rule.
type diffusion struct {
	system    *sde.System
	env       sde.Env
	duration  float64
	pivot     pivot
	expansion *expansion
	repeats   float64
	all       []int
}

func (d *diffusion) transform(w *worker, b *block) error {
	d.pivot.arrange(w, b.kernels)
	first, kept := d.noiseOver(w, b.kernels)
	middle := w.Clone(b.kernels)
	d.widen(w, rootOf(middle), rootOf(b.kernels), first, d.duration/2, d.pivot.order)
	second, _ := d.noiseOver(w, middle)
	meanOf(b.image).Copy(meanOf(b.kernels))
	d.widen(w, rootOf(b.image), rootOf(b.kernels), second, d.duration, nil)
	for lane := 0; kept != nil && lane < first.Lanes; lane++ {
		if d.expansion.keptShare(kept, lane) == 0 {
			b.verdicts[lane].lost = 1
		}
	}
	if b.pilot || !math.IsInf(b.bound, 1) {
		d.judge(w, b, first)
	}
	return nil
}

// noiseOver returns the Hermite coefficients of the noise fields over each arranged kernel.
// A field counts as zero where it is undefined, as a square root is below zero.
func (d *diffusion) noiseOver(w *worker, kernels batch.Matrix) (batch.Matrix, []float64) {
	e := d.expansion
	nodes := e.nodesOf(w, d.pivot.marginal(w, kernels))
	values := w.Matrix(d.system.Diffusion.Len, e.count, kernels.Lanes)
	w.evaluate(d.system.Diffusion, d.env, values, nodes, d.system.Dim, d.pivot.states())
	var kept []float64
	if flat := values.Flat(); !(vec.Dot(flat, flat) < math.MaxFloat64) {
		kept = e.repair(w, w.Clone(values))
		for at, value := range flat {
			if math.IsNaN(value) {
				flat[at] = 0
			}
		}
	}
	return e.coefficientsOf(w, values), kept
}

// widen sets dst to a root of root·rootᵀ plus the mean covariance of the noise over a duration.
func (d *diffusion) widen(w *worker, dst, root, noise batch.Matrix, duration float64, order []int) {
	defer w.Release(w.Mark())
	n, terms := root.Rows, d.expansion.cubics
	wide := w.Matrix(n, n+d.system.Noises*terms, root.Lanes)
	wide.Columns(0, n).Copy(root)
	for k := range d.system.Noises {
		part, field := wide.Columns(n+k*terms, n+(k+1)*terms), noise.Band(k*n, (k+1)*n).Columns(0, terms)
		for i := range n {
			vec.Affine(part.Row(i), field.Row(i), math.Sqrt(duration), 0)
		}
	}
	dst.Triangularize(wide, order, &w.Arena)
}

// judge estimates the third cumulant that comes from the noise being stronger on one side of a
// kernel: the product of the noise's size, its slope and the kernel's share.
func (d *diffusion) judge(w *worker, b *block, noise batch.Matrix) {
	e, n, scale := d.expansion, b.kernels.Rows, b.scale(w)
	around := w.blurred(rootOf(b.image), scale, blurIn, d.all)
	share := w.shareOf(b.kernels.Columns(1, 1+e.curved), around)
	for k := range d.system.Noises {
		noise.Band(k*n, (k+1)*n).SolveLower(around, &w.Arena)
	}
	bend := e.curvature(w, noise, share)
	w.addSlopes(bend, noise)
	third, size := w.inner(bend, share), w.squares(noise.Columns(0, e.cubics))
	for lane := range b.verdicts {
		b.verdicts[lane].defect = d.repeats * d.duration * math.Sqrt(2*size[lane]*max(third[lane], 0))
	}
	b.chooseAxes(w, bend, share)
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
