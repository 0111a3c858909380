package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
)

// flow is the operator that follows the drift for a while and then adds a constant noise.
type flow struct {
	ode
	pivot     pivot
	expansion *expansion
	// noise is a row-major root, with noises columns, of the covariance to add.
	noise  []float64
	noises int
	// repeats is how many such steps add up their errors before the filter forgets them.
	repeats float64
	all     []int
}

func (f *flow) transform(w *worker, b *block) error {
	e, n := f.expansion, b.kernels.Rows
	f.pivot.arrange(w, b.kernels)
	nodes := e.nodesOf(w, b.kernels)
	if err := f.solve(w, nodes); err != nil {
		return err
	}
	kept := e.repair(w, nodes)
	coefficients := e.coefficientsOf(w, nodes)

	wide := w.Matrix(n, e.cubics-1+f.noises, nodes.Lanes)
	wide.Columns(0, e.cubics-1).Copy(coefficients.Columns(1, e.cubics))
	wide.Columns(e.cubics-1, wide.Cols).Broadcast(1, f.noise)
	meanOf(b.image).Copy(meanOf(coefficients))
	rootOf(b.image).Triangularize(wide, nil, &w.Arena)
	for lane := 0; kept != nil && lane < nodes.Lanes; lane++ {
		share := e.keptShare(kept, lane)
		b.verdicts[lane].lost, b.logWeight[lane] = 1-share, b.logWeight[lane]+math.Log(share)
	}
	if b.pilot || !math.IsInf(b.bound, 1) {
		f.judge(w, b, coefficients)
	}
	return nil
}

func (f *flow) judge(w *worker, b *block, coefficients batch.Matrix) {
	e, scale := f.expansion, b.scale(w)
	share := w.shareOf(coefficients.Columns(1, 1+e.curved), w.blurred(rootOf(b.image), scale, blurIn, f.all))
	bent := coefficients.Columns(e.quadratics, e.terms)
	bent.SolveLower(w.blurred(rootOf(b.image), scale, blurOut, f.all), &w.Arena)
	bend := e.curvature(w, coefficients, share)
	third, total := w.inner(bend, share), w.squares(bent)
	for lane := range b.verdicts {
		// Projecting at every step also loses the variance that the skew would have become.
		b.verdicts[lane].defect = f.repeats*math.Sqrt(max(third[lane], 0)) + squareKnob*f.repeats*f.repeats*total[lane]
		if lost := b.verdicts[lane].lost; lost == 1 {
			b.verdicts[lane].defect = 0
		} else if lost > 0 {
			b.verdicts[lane].defect = worstDefect
		}
	}
	b.chooseAxes(w, bend, share)
}

// chooseAxes gives each kernel that may branch the direction in which narrowing it does most to
// reduce tr(W·K), for the curvature K and the share W.
func (b *block) chooseAxes(w *worker, bend, share batch.Matrix) {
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
		share.Lane(small, lane)
		v.share, v.reach = quadratic(small, axis), 1
	}
}

// symmetricProduct returns a·b + b·a for symmetric a and b.
func (w *worker) symmetricProduct(a, b batch.Matrix) batch.Matrix {
	sum, product := w.Matrix(a.Rows, a.Rows, a.Lanes), w.Matrix(a.Rows, a.Rows, a.Lanes)
	product.Mul(a, b)
	sum.Transpose(product)
	addScaled(sum, 1, product)
	return sum
}
