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
)

// chooseStep returns the next step, at most left. It tries a step on a few particles, whole and in
// two halves, and shortens it until the two agree on what the noise does.
func (r *run) chooseStep(c *cloud, env sde.Env, left float64) (float64, error) {
	defer r.Release(r.Mark())
	few := r.newCloud()
	defer r.recycle(few)
	c.sample(few, scouts, &r.Arena)
	r.setExtent(&r.extent, c)
	r.setHorizon(env)
	before := r.thicknesses(&r.extent)
	for {
		h := left / math.Ceil(left/r.length-1e-9)
		r.allow(before, before, h)
		if r.system.Noises == 0 && !r.system.Drift.Timed {
			return left, nil
		}
		ratio, err := r.tryStep(few, env, h)
		if err != nil {
			return 0, err
		}
		r.length = h * max(0.1, min(0.85*math.Pow(ratio, -1./3), 3))
		if ratio <= 1 {
			r.allow(before, r.thicknesses(&r.extent), h)
			return h, nil
		}
		if !(r.length > 1e-12*r.span) {
			return 0, diverged(env.Time)
		}
	}
}

// setHorizon estimates over what time the errors of the steps add up. That is the time to the next
// observation, unless the noise is so weak that the cloud is remembered for several, or the wait
// so long that it is forgotten many times over.
func (r *run) setHorizon(env sde.Env) {
	defer r.Release(r.Mark())
	n, rate := r.system.Dim, 0.0
	if r.system.Noises > 0 {
		fields, noise := r.Matrix(r.system.Diffusion.Len, 1, 1), r.Matrix(n, r.system.Noises, 1)
		r.evaluate(r.system.Diffusion, env, fields, batch.View(r.extent.mean, n, 1, 1), n, nil)
		noise.Transpose(batch.View(fields.Flat(), r.system.Noises, n, 1))
		noise.SolveLower(batch.View(r.extent.root, n, n, 1), &r.Arena)
		if rate = r.squares(noise)[0] / float64(n); math.IsNaN(rate) {
			rate = 0
		}
	}
	r.horizon = max(min(r.span, 100*r.length), min(1/rate, memoryCap*r.span))
}

// thicknesses returns the standard deviation of each state, given all the others.
func (r *run) thicknesses(e *extent) []float64 {
	n := len(e.mean)
	out, inverse := r.Zeros(n), r.whitening(e)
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
	for i := range r.flow.allowed {
		r.flow.allowed[i] = odeBound * r.stepTolerance() * min(1, h/r.horizon) * min(after[i], max(before[i], after[i]/100))
	}
}

func (r *run) stepTolerance() float64 {
	if len(r.system.Drift.Curved) == 0 && r.system.Additive {
		return exactError
	}
	return r.tolerance()
}

// tryStep returns the error of a step over the error allowed, and leaves the extent after it.
//
// The drift is followed exactly whatever the step, so the error is that of adding the noise in
// lumps. It is seen most clearly from points. The whole kernels ride along to give the scale.
func (r *run) tryStep(few *cloud, env sde.Env, h float64) (float64, error) {
	defer r.Release(r.Mark())
	n, count := few.dim, few.len()
	start := r.Matrix(n, 1+n, 2*count)
	point := r.Zeros(n * (1 + n))
	for p := range count {
		for i := range n {
			point[i*(1+n)] = few.kernel(p)[i*(1+n)]
		}
		start.SetLane(p, point)
		start.SetLane(count+p, few.kernel(p))
	}
	whole, halves := r.scoutBlock(start, few), r.scoutBlock(start, few)
	for half := range 2 {
		if err := r.scout(&halves, sde.Env{Time: env.Time + float64(half)*h/2, Params: env.Params}, h/2, false); err != nil {
			return 0, err
		}
	}
	halves.pilot = true
	halves.scale(&r.worker)
	if err := r.scout(&whole, env, h, !r.system.Additive && !r.settings.Single); err != nil {
		return 0, err
	}
	if !finite(whole.image.Flat()) || !finite(halves.image.Flat()) {
		return math.Inf(1), nil
	}
	gaps := r.gaps(whole.image, halves.image)
	weights := r.Floats(count)
	relativeWeights(weights, few.logWeight)
	var mass, gap, defect float64
	for p, weight := range weights {
		if whole.verdicts[p].lost == 0 && halves.verdicts[p].lost == 0 {
			mass, gap, defect = mass+weight, gap+weight*math.Sqrt(gaps[p]), defect+weight*whole.verdicts[p].defect
		}
	}
	if mass == 0 {
		return math.Inf(1), nil
	}
	// Branching cannot narrow the noise that one stage adds, so that must pass by itself.
	lump := defect / mass / (flowBound * r.tolerance())
	return max(gap/mass*max(1, r.horizon/h)/(stepBound*r.stepTolerance()), lump*lump*lump), nil
}

// scoutBlock returns a block with the given images, of which only the second half has weight.
func (r *run) scoutBlock(start batch.Matrix, few *cloud) block {
	b := block{
		kernels: r.Clone(start), image: r.Clone(start), logWeight: r.Floats(start.Lanes),
		verdicts: make([]verdict, start.Lanes), axes: r.Floats(start.Lanes * start.Rows),
		bound: math.Inf(1), extent: &r.extent,
	}
	for p, logWeight := range few.logWeight {
		b.logWeight[p], b.logWeight[few.len()+p] = math.Inf(-1), logWeight
	}
	return b
}

// scout takes the block's images through one step without branching. If asked, it judges the last
// addition of noise.
func (r *run) scout(b *block, env sde.Env, h float64, judge bool) error {
	apply := func(op operator) error {
		defer r.Release(r.Mark())
		b.kernels, b.image = b.image, b.kernels
		return op.transform(&r.worker, b)
	}
	from := 0.0
	for _, s := range r.stages() {
		r.prepare(env, h, from, s)
		if err := apply(&r.flow); err != nil {
			return err
		}
		if from = s.until; r.system.Additive {
			continue
		}
		if judge && from == 1 {
			b.bound = math.MaxFloat64
		}
		if err := apply(&r.stepper.diffusion); err != nil {
			return err
		}
	}
	return nil
}

// gaps returns the squared distances between the means and covariances of two batches of kernels.
func (r *run) gaps(a, b batch.Matrix) []float64 {
	n := a.Rows
	scale := r.blurred(rootOf(b), &r.extent, scoutBlur, r.flow.all)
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
