package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// flow is the operator that follows a vector field for a while and then adds a constant noise.
type flow struct {
	ode
	pivot     pivot
	expansion *expansion
	// noise is a row-major root of the covariance to add.
	noise []float64
	// repeats is how many such steps add up their errors before the filter forgets them.
	// lasting, unless empty, is the row-major map from an error to the part that stiff decay leaves.
	lasting []float64
	// random marks a kick, whose curvature has a new sign each time.
	random  bool
	limit   limit
	repeats float64
}

func (f *flow) transform(w *worker, b *block) error {
	e, n := f.expansion, b.image.Rows
	f.pivot.arrange(w, b.kernels)
	nodes := e.nodesOf(w, b.kernels)
	if err := f.solve(w, nodes); err != nil {
		return err
	}
	nodes = nodes.Band(0, n)
	kept := e.repair(w, nodes)
	coefficients := e.coefficientsOf(w, nodes)

	spread := coefficients.Columns(1, e.cubics)
	if b.scouting {
		spread = coefficients.Columns(1, e.quadratics)
	}
	wide := w.Matrix(n, spread.Cols+len(f.noise)/n, nodes.Lanes)
	wide.Columns(0, spread.Cols).Copy(spread)
	wide.Columns(spread.Cols, wide.Cols).Broadcast(1, f.noise)
	meanOf(b.image).Copy(meanOf(coefficients))
	rootOf(b.image).Triangularize(wide, nil, &w.Arena)
	for lane := 0; kept != nil && lane < nodes.Lanes; lane++ {
		lost := e.lostShare(kept, lane)
		b.verdicts[lane].lost, b.logWeight[lane] = lost, b.logWeight[lane]+math.Log1p(-lost)
	}
	if b.pilot || !math.IsInf(b.bound, 1) {
		f.judge(w, b, coefficients)
	}
	return nil
}

func (f *flow) judge(w *worker, b *block, coefficients batch.Matrix) {
	e, scale := f.expansion, b.scale(w)
	share := w.shareOf(coefficients.Columns(1, 1+e.curved), w.blurred(rootOf(b.image), scale, blurIn, nil))
	for a := 0; a < share.Rows && !f.random; a++ {
		vec.Affine(share.Row(a), share.Row(a), 1-ownFlow, 0)
		vec.Affine(share.At(a, a), share.At(a, a), 1, ownFlow)
	}
	bent := coefficients.Columns(e.quadratics, e.terms)
	around := w.blurred(rootOf(b.image), scale, blurOut, nil)
	if len(f.lasting) > 0 {
		whole := w.Clone(bent)
		bent.Apply(f.lasting, whole)
		addScaled(bent, 1/f.repeats, whole)
	}
	bent.SolveLower(around, &w.Arena)
	bend := e.curvature(w, coefficients, share)
	third, total := w.inner(bend, share), w.squares(bent)
	for lane := range b.verdicts {
		// Projecting at every step also loses the variance that the skew would have become.
		skew, square := f.repeats*math.Sqrt(max(third[lane], 0)), squareKnob*f.repeats*f.repeats*total[lane]
		if f.random {
			square = squareKnob * (total[lane] + f.repeats*total[lane]*total[lane])
		}
		b.verdicts[lane].defect, b.verdicts[lane].steep = skew+square, square > skew
		if lost := b.verdicts[lane].lost; lost == 1 {
			b.verdicts[lane].defect = 0
		} else if lost > 0 {
			b.verdicts[lane].defect, b.verdicts[lane].steep = edgeDefect(lost), true
		}
	}
	b.chooseAxes(w, e, coefficients, bend, share)
	for lane := range b.verdicts {
		// A map that is far from linear sees a cut sharply, however blurred its image is.
		b.verdicts[lane].share = max(b.verdicts[lane].share, 3*math.Sqrt(total[lane]))
	}
}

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
