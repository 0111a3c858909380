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
	// repeats is how many such flows add up their errors before the filter forgets them.
	repeats float64
	// lasting, unless empty, is the row-major map from an error to the part that stiff decay leaves.
	lasting []float64
	// random marks a kick, whose curvature has a new sign each time.
	random bool
	limit  limit
}

const (
	// leastShare is the least that a kernel's width counts for, however wide the cloud is.
	leastShare = 0.03
	// squareWeight weighs the square of a kernel's curvature against the skew, its first power.
	squareWeight = 0.3
)

func (f *flow) transform(w *worker, b *block) error {
	e, n := f.expansion, b.image.Rows
	w.spend(flowCost, n+e.curved, n*e.terms*(n+e.count/8)*b.image.Lanes)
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

// judge estimates what each image drops. It whitens the curved coefficients in place.
func (f *flow) judge(w *worker, b *block, coefficients batch.Matrix) {
	e, scale := f.expansion, b.scale(w)
	share := w.shareOf(coefficients.Columns(1, 1+e.curved), w.blurred(rootOf(b.image), scale, widthBlur, nil))
	for a := 0; a < share.Rows && !f.random; a++ {
		vec.Affine(share.Row(a), share.Row(a), 1-leastShare, 0)
		vec.Affine(share.At(a, a), share.At(a, a), 1, leastShare)
	}
	bent := coefficients.Columns(e.quadratics, e.terms)
	around := w.blurred(rootOf(b.image), scale, bendBlur, nil)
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
		skew, square := f.repeats*math.Sqrt(max(third[lane], 0)), squareWeight*f.repeats*f.repeats*total[lane]
		if f.random {
			square = squareWeight * (total[lane] + f.repeats*total[lane]*total[lane])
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
