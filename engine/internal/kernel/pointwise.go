package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// pointwise is the operator that multiplies by a likelihood known only through its values.
// Nothing says where its peaks are, so the kernels first branch until they can see them.
type pointwise struct {
	field     sde.Field
	env       sde.Env
	pivot     pivot
	expansion *expansion
	// prior is the extent before the observation. No kernel may have a share of it above widest.
	prior  extent
	widest float64
}

// searchWidths[k] is how many times narrower than the cloud the kernels are made, for a likelihood of
// k states. A peak that is much narrower still, on a flat background, can be missed.
var searchWidths = [...]float64{1: 40, 2: 6, 3: 2}

func (r *run) applyPointwise(c *cloud, factor *sde.Factor) (err error) {
	p := &pointwise{field: factor.Sensor, env: r.likelihood.Env, pivot: readPivot(c.dim, factor.Sensor.Reads...)}
	if p.expansion, err = sensorExpansion(p.pivot.curved, c.len()); err != nil {
		return err
	}
	if p.widest = math.Inf(1); p.pivot.curved < len(searchWidths) && len(factor.Sensor.Curved) > 0 {
		p.widest = math.Pow(searchWidths[p.pivot.curved], -2)
	}
	r.setExtent(&p.prior, c)
	_, err = r.resolve(p, c, sensorLimit)
	return err
}

func (p *pointwise) transform(w *worker, b *block) error {
	p.pivot.arrange(w, b.kernels)
	e, marginal := p.expansion, p.pivot.marginal(w, b.kernels)
	f := w.priorFit(e.curved, marginal.Lanes)
	values, kept := p.valuesOver(w, marginal)
	coefficients := e.coefficientsOf(w, w.Clone(values))
	rough, _ := f.refine(w, e, values, kept)
	first := f.clone(w)

	// Each pass centres the rule on the posterior that the last one found.
	var logEvidence, misfit []float64
	for range 2 {
		clear(f.logVolume)
		batch.AddLogDet(f.logVolume, 1, rootOf(f.kernel), &w.Arena)
		values, kept := p.valuesOver(w, f.within(w, marginal))
		logEvidence, misfit = f.refine(w, e, values, kept)
	}
	slopes, bends := w.squares(coefficients.Columns(1, e.quadratics)), w.squares(coefficients.Columns(e.quadratics, e.terms))
	small := w.Floats(e.curved * (1 + e.curved))
	for lane := range b.verdicts {
		v := &b.verdicts[lane]
		v.defect = math.Sqrt(misfit[lane])
		if steep := slopes[lane]/4 + 4*bends[lane]; steep > 1 || edgeDefect(e.lostShare(kept, lane)) > b.bound ||
			!(misfit[lane] < 1 && logEvidence[lane] > math.Inf(-1)) {
			first.kernel.Lane(small, lane)
			f.kernel.SetLane(lane, small)
			logEvidence[lane] = rough[lane]
			v.defect, v.narrowing = worstDefect, min(0.5/math.Sqrt(steep), 0.3)
			v.doubt = max(0, e.summit(w, coefficients, lane)-rough[lane])
		}
		if b.logWeight[lane] += logEvidence[lane]; math.IsInf(b.logWeight[lane], -1) {
			*v = verdict{}
		}
	}
	f.apply(w, b)
	p.chooseAxes(w, b, marginal, coefficients, &f)
	return nil
}

// summit returns the highest value of the log likelihood plus the log prior, going uphill from a
// kernel's centre on the quadratic fit. Between the nodes a sharp peak may be far higher than at any.
func (e *expansion) summit(w *worker, coefficients batch.Matrix, lane int) float64 {
	defer w.Release(w.Mark())
	c, uphill := w.Floats(e.terms), w.Zeros(e.curved)
	coefficients.Lane(c, lane)
	normalizeInto(uphill, c[1:e.quadratics])
	centre, slope, bend := c[0], dot(c[1:], uphill), 1.0
	for a, u := range uphill {
		row := c[e.quadratics+packed(a, 0):]
		centre -= row[a] / math.Sqrt2
		bend -= math.Sqrt2*row[a]*u*u + 2*u*dot(row, uphill[:a])
	}
	const farthest = 6
	z := min(slope/max(bend, 1e-9), farthest)
	return centre + slope*z - bend*z*z/2
}

func (p *pointwise) valuesOver(w *worker, kernels batch.Matrix) (batch.Matrix, []float64) {
	w.spend(sensorCost, p.expansion.curved, (p.expansion.curved+1)*p.expansion.count*8*kernels.Lanes)
	values := w.Matrix(1, p.expansion.count, kernels.Lanes)
	w.evaluate(p.field, p.env, values, p.expansion.nodesOf(w, kernels), len(p.pivot.order), p.pivot.states())
	return values, p.expansion.repair(w, values)
}

func (p *pointwise) chooseAxes(w *worker, b *block, marginal, coefficients batch.Matrix, f *fit) {
	k := p.expansion.curved
	b.scale(w)
	share := w.shareOf(rootOf(marginal), w.blurred(marginal.Columns(0, 0), &p.prior, 1, p.pivot.states()))
	whole := w.Matrix(k, k, marginal.Lanes)
	whole.Identity()
	bend := p.expansion.curvature(w, coefficients, whole)
	vec.Affine(bend.Flat(), bend.Flat(), 16, 0)
	w.addSlopes(bend, coefficients)
	small := w.Floats(k * k)
	for lane := range b.verdicts {
		v, axis := &b.verdicts[lane], b.axis(lane)[:k]
		share.Lane(small, lane)
		leadingAxis(axis, small)
		if width := quadratic(small, axis); width > p.widest && b.logWeight[lane] > math.Inf(-1) {
			v.defect, v.narrowing = worstDefect, min(0.8*p.widest/width, 0.5)
		} else {
			bend.Lane(small, lane)
			leadingAxis(axis, small)
		}
		v.share, v.reach, v.shift = 1, 1, f.shiftAlong(axis, lane)
	}
}
