package propagate

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/kernel/mixture"
	"github.com/appf/appf/engine/internal/kernel/tuning"
	"github.com/appf/appf/engine/internal/linalg"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// scales holds the time scales that turn the tolerance into bounds on a single step. They come from
// the model at the cloud's centre, and need only be right to a factor of a few.
type scales struct {
	// horizon is the time over which the errors of the steps add up. It is the time to the next
	// observation, unless the noise is so weak that the cloud is remembered for several, or the wait
	// so long that it is forgotten many times over.
	horizon, remembered float64
	// noise is the diffusion, which blurs errors for smoothingTime before the drift reshapes it.
	noise         []float64
	smoothingTime float64
	// prospect is a root of the covariance that a cloud which starts as a point will have when
	// prospectLeft is left. Until then it is the yardstick, as the cloud itself is next to nothing.
	prospect     []float64
	prospectLeft float64
}

// setScales measures the time scales, given the cloud's extent.
func (r *Stepper) setScales(env sde.Env) {
	defer r.Release(r.Mark())
	n, d, g := r.System.Dim, r.System.Noises, &r.scales
	g.noise = linalg.Resized(g.noise, n*d)
	if noiseAt(&r.Worker, g.noise, r.System, env, r.Extent.Mean); !mixture.Finite(g.noise) {
		clear(g.noise)
	}
	jacobian := r.Matrix(n*n, 1, 1)
	r.Evaluate(r.System.Drift.Jacobian, env, jacobian, batch.View(r.Extent.Mean, n, 1, 1), n, nil)
	if r.left == r.span {
		g.remembered = min(3/r.renewal(jacobian.Flat()), tuning.Memory*r.span)
	}
	for i := range g.noise {
		// A noise that depends on the state may be far weaker in a tail than at the centre.
		if r.varies[i%d] {
			g.noise[i] = 0
		}
	}
	rate := linalg.Rate(jacobian.Flat(), n, &r.Arena)
	g.horizon, g.smoothingTime = max(r.span, min(g.remembered, 3/rate)), min(r.span, 2/rate)
	if r.drifting.lasting = nil; rate*r.span > tuning.Relaxations && d > 0 {
		r.discountDecay(jacobian.Flat())
	}
	r.smooth(r.left)
}

// renewal returns the rate at which the noise and the drift change the cloud's covariance, relative
// to itself. In a steady state the observations undo that change, and so renew the cloud.
func (r *Stepper) renewal(jacobian []float64) float64 {
	n := r.System.Dim
	root, noise := batch.View(r.Extent.Root, n, n, 1), r.Clone(batch.View(r.noise, n, r.System.Noises, 1))
	stretch, change, across := r.Matrix(n, n, 1), r.Matrix(n, n, 1), r.Matrix(n, n, 1)
	stretch.Apply(jacobian, root)
	stretch.SolveLower(root, &r.Arena)
	noise.SolveLower(root, &r.Arena)
	change.Gram(noise, noise)
	across.Transpose(stretch)
	change.AddScaled(1, stretch)
	change.AddScaled(1, across)
	if rate := math.Sqrt(r.Squares(change)[0] / float64(n)); rate > 0 {
		return rate
	}
	return 0
}

// setProspect takes the extent after a trial step h as the prospect, if it dwarfs the one before.
func (r *Stepper) setProspect(before []float64, h float64) {
	for i, after := range r.thicknesses(&r.Extent) {
		if after > 30*before[i] {
			r.prospect, r.prospectLeft = append(r.prospect[:0], r.Extent.Root...), r.left-h/2
			r.smooth(r.left)
			return
		}
	}
}

// smooth tells the tests how much noise is still to come, given the time left.
func (r *Stepper) smooth(left float64) {
	g := &r.scales
	r.Extent.Smoothing, r.Frame.Ahead = linalg.Resized(r.Extent.Smoothing, len(g.noise)), linalg.Resized(r.Frame.Ahead, len(g.noise))
	// A little also counts at the end, for the noise after the observation.
	vec.Affine(r.Extent.Smoothing, g.noise, math.Sqrt(0.5*min(g.smoothingTime, left+0.15*g.smoothingTime)), 0)
	vec.Affine(r.Frame.Ahead, g.noise, math.Sqrt(0.5/tuning.MovingLimit.Blur*min(g.smoothingTime, left+0.03*g.smoothingTime)), 0)
	if len(g.prospect) > 0 && left > g.prospectLeft {
		r.Extent.Smoothing = linalg.Resized(r.Extent.Smoothing, len(g.prospect))
		vec.Affine(r.Extent.Smoothing, g.prospect, 0.1, 0)
	}
}

// noiseAt sets the row-major Dim × Noises matrix dst to the diffusion at a state; nil is the origin.
func noiseAt(w *mixture.Worker, dst []float64, system *sde.System, env sde.Env, state []float64) {
	if system.Noises == 0 {
		return
	}
	defer w.Release(w.Mark())
	n, fields := system.Dim, w.Floats(len(dst))
	if state == nil {
		state = w.Zeros(n)
	}
	w.Evaluate(system.Diffusion, env, batch.View(fields, len(dst), 1, 1), batch.View(state, n, 1, 1), n, nil)
	batch.View(dst, n, system.Noises, 1).Transpose(batch.View(fields, system.Noises, n, 1))
}

// discountDecay shortens the horizon to what the slowest mode of the row-major Jacobian remembers, and
// lets the flow discount the errors that stiff modes wipe out. Over a time τ they leave (I − τ·J)⁻¹.
func (r *Stepper) discountDecay(jacobian []float64) {
	n := r.System.Dim
	var eigen mat.Eigen
	if !mixture.Finite(jacobian) || !eigen.Factorize(mat.NewDense(n, n, jacobian), mat.EigenNone) {
		return
	}
	slowest, fastest, lively := math.Inf(1), 0.0, 0.0
	for _, value := range eigen.Values(nil) {
		slowest, fastest = min(slowest, math.Abs(real(value))), max(fastest, -real(value))
		lively = max(lively, real(value), math.Abs(imag(value)))
	}
	r.horizon = min(r.horizon, tuning.Relaxations/slowest)
	time := 0.3 * min(r.horizon, 1/lively, 1/slowest)
	if fastest*time < 10 {
		return
	}
	lasting := mat.NewDense(n, n, nil)
	lasting.Scale(-time, mat.NewDense(n, n, jacobian))
	for i := range n {
		lasting.Set(i, i, 1+lasting.At(i, i))
	}
	if lasting.Inverse(lasting) == nil {
		r.drifting.lasting = lasting.RawMatrix().Data
	}
}
