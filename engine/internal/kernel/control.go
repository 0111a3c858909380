package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
)

const (
	// scouts is the number of particles on which a step is tried.
	scouts = 8
	// scoutBlur is the share of the cloud's covariance in which a step's error is measured.
	scoutBlur = 0.25
	// exactError is the error allowed where accuracy costs no particles, as the dynamics are linear.
	exactError = 1e-8
	// mostTrusted is the most steps in a row that are taken untried.
	mostTrusted = 16
)

// control is the state of the step control.
type control struct {
	// length is the step to try next.
	length float64
	// steady counts the trials in a row that confirmed the length, and trusted the steps that may
	// still be taken without one.
	steady, trusted int
	// cleared says that the drift is known not to blow up in this leg.
	cleared bool
}

// chooseStep returns the next step, at most left. It tries a step on a few particles, whole and in
// two halves, and shortens it until the two agree on what the noise does.
func (r *run) chooseStep(c *cloud, env sde.Env, left float64) (float64, error) {
	fit := func() float64 { return left / math.Ceil(left/r.length-1e-9) }
	if r.trusted > 0 {
		r.trusted--
		return fit(), nil
	}
	defer r.Release(r.Mark())
	few := r.newCloud()
	defer r.recycle(few)
	c.sample(few, scouts, &r.Arena)
	r.setExtent(&r.extent, c)
	r.setGauge(env)
	before := r.thicknesses(&r.extent)
	for {
		h := fit()
		if r.allow(before, before, h); r.system.Noises == 0 {
			return left, nil
		}
		gap, lost, err := r.tryStep(few, env, h)
		if err == nil && lost && !r.cleared {
			err = r.checkDrift(few, env, left)
		}
		if err != nil {
			return 0, err
		}
		ratio := gap * max(1, r.horizon/h) / (r.bound(stepLimit, c.len()) * r.strictness())
		r.length = h * max(0.1, min(0.85*math.Pow(ratio, -1./3), 3))
		if ratio <= 1 {
			r.allow(before, r.thicknesses(&r.extent), h)
			r.trust(h, left)
			return h, nil
		}
		if r.left == r.span && h <= r.smoothingTime && len(r.prospect) == 0 && !lost {
			r.setProspect(before, h)
		}
		if r.steady = 0; !(r.length > 1e-12*r.span) {
			return 0, diverged(env.Time)
		}
	}
}

// trust skips trials for a while once many short steps have all come out alike.
func (r *run) trust(h, left float64) {
	if r.steady++; r.length > 1.5*h {
		r.steady = 0
	}
	if r.trusted = max(0, min(r.steady-2, mostTrusted, int(min(left/h/8, mostTrusted)))); r.trusted > 0 {
		r.length = min(r.length, h)
	}
}

// thicknesses returns the standard deviation of each state, given all the others.
func (r *run) thicknesses(e *extent) []float64 {
	n := len(e.mean)
	out, inverse := r.Zeros(n), e.inverse
	for j := range out {
		for i := range n {
			out[j] += inverse[i*n+j] * inverse[i*n+j]
		}
		if out[j] > 0 {
			out[j] = 1 / math.Sqrt(out[j])
		}
	}
	return out
}

// allow sets the integrator's error for a step h between clouds of the given thicknesses.
func (r *run) allow(before, after []float64, h float64) {
	for i := range before {
		r.allowed[i] = 0.1 * r.tolerance * r.strictness() * min(1, h/r.horizon) * min(after[i], max(before[i], after[i]/100))
	}
}

// strictness is the factor on the errors allowed in time stepping.
func (r *run) strictness() float64 {
	if r.linear() {
		return exactError / r.tolerance
	}
	return 1
}

// checkDrift fails if the drift alone takes much of the cloud to infinity in the time left. It
// spares branching all the way there.
func (r *run) checkDrift(few *cloud, env sde.Env, left float64) error {
	defer r.Release(r.Mark())
	f, b := r.drifting, r.scoutBlock(few.load(0, few.len(), &r.Arena), few.logWeight)
	f.env, f.duration, r.cleared = env, left, true
	if err := f.transform(&r.worker, &b); err != nil {
		return err
	}
	if logSum(b.logWeight, &r.Arena) < logSum(few.logWeight, &r.Arena)-0.3 {
		return diverged(env.Time)
	}
	return nil
}

// tryStep returns the error of a step and whether any scout blew up, and leaves the extent after it.
//
// The drift is followed exactly whatever the step, so the error is that of adding the noise in
// lumps. It is seen most clearly from points. The whole kernels ride along to give the scale.
func (r *run) tryStep(few *cloud, env sde.Env, h float64) (gap float64, lost bool, err error) {
	defer r.Release(r.Mark())
	n, count := few.dim, few.len()
	start, logWeights := r.Matrix(n, 1+n, 2*count), r.Floats(2*count)
	point := r.Zeros(n * (1 + n))
	for p := range count {
		for i := range n {
			point[i*(1+n)] = few.kernel(p)[i*(1+n)]
		}
		start.SetLane(p, point)
		start.SetLane(count+p, few.kernel(p))
		logWeights[p], logWeights[count+p] = few.logWeight[p]-100, few.logWeight[p]
	}
	whole, halves := r.scoutBlock(start, logWeights), r.scoutBlock(start, logWeights)
	for half, b := range []*block{&halves, &halves, &whole} {
		from, length := env, h
		if b == &halves {
			from.Time, length = env.Time+float64(half)*h/2, h/2
		}
		if err := r.eachFlow(from, length, func(f *flow) error { return r.scout(b, f) }); err != nil {
			return 0, false, err
		}
	}
	if !finite(whole.image.Flat()) || !finite(halves.image.Flat()) {
		return math.Inf(1), true, nil
	}
	halves.pilot = true
	halves.scale(&r.worker)
	gaps, weights, mass := r.gaps(whole.image, halves.image), r.Floats(count), 0.0
	relativeWeights(weights, few.logWeight)
	for p, weight := range weights {
		lost = lost || math.IsInf(halves.logWeight[count+p], -1)
		if whole.logWeight[p]+halves.logWeight[p] == 2*logWeights[p] {
			mass, gap = mass+weight, gap+weight*math.Sqrt(gaps[p])
		}
	}
	if mass < 0.5 {
		return math.Inf(1), true, nil
	}
	return gap / mass, lost, nil
}

// scoutBlock returns a block, never to be judged, whose kernels and images are copies of start.
func (r *run) scoutBlock(start batch.Matrix, logWeights []float64) block {
	b := block{
		kernels: r.Clone(start), image: r.Clone(start), logWeight: r.Floats(start.Lanes),
		verdicts: r.scoutVerdicts[:start.Lanes], bound: math.Inf(1), extent: &r.extent, scouting: r.system.Additive,
	}
	copy(b.logWeight, logWeights)
	return b
}

// scout takes the block's images along a flow without branching.
func (r *run) scout(b *block, f *flow) error {
	defer r.Release(r.Mark())
	if b.kernels = r.Clone(b.image); f != &r.drifting {
		b.kernels = r.withNoise(b.image)
	}
	return f.transform(&r.worker, b)
}

// gaps returns the squared distances between the means and covariances of two batches of kernels.
func (r *run) gaps(a, b batch.Matrix) []float64 {
	n := a.Rows
	scale := r.blurred(rootOf(b), &r.extent, scoutBlur, nil)
	addScaled(meanOf(a), -1, meanOf(b))
	a.SolveLower(scale, &r.Arena)
	b.SolveLower(scale, &r.Arena)
	gap, other := r.Matrix(n, 1+n, a.Lanes), r.Matrix(n, n, a.Lanes)
	meanOf(gap).Copy(meanOf(a))
	rootOf(gap).Gram(rootOf(a), rootOf(a))
	other.Gram(rootOf(b), rootOf(b))
	addScaled(rootOf(gap), -1, other)
	return r.squares(gap)
}
