package kernel

import (
	"math"

	"gonum.org/v1/gonum/mat"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// gauge holds the time scales that turn the tolerance into bounds on a single step. They come from
// the model at the cloud's centre, and need only be right to a factor of a few.
type gauge struct {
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

// relaxations is the number of the drift's longest time constants after which an error is forgotten.
const relaxations = 20

// setGauge measures the time scales, given the cloud's extent.
func (r *run) setGauge(env sde.Env) {
	defer r.Release(r.Mark())
	n, d, g := r.system.Dim, r.system.Noises, &r.gauge
	g.noise = resized(g.noise, n*d)
	if r.noiseAt(g.noise, r.system, env, r.extent.mean); !finite(g.noise) {
		clear(g.noise)
	}
	jacobian := r.Matrix(n*n, 1, 1)
	r.evaluate(r.system.Drift.Jacobian, env, jacobian, batch.View(r.extent.mean, n, 1, 1), n, nil)
	if r.left == r.span {
		g.remembered = min(3/r.renewal(jacobian.Flat()), memory*r.span)
	}
	for i := range g.noise {
		// A noise that depends on the state may be far weaker in a tail than at the centre.
		if r.varies[i%d] {
			g.noise[i] = 0
		}
	}
	rate := r.rateOf(jacobian.Flat(), n)
	g.horizon, g.smoothingTime = max(r.span, min(g.remembered, 3/rate)), min(r.span, 2/rate)
	if r.drifting.lasting = nil; rate*r.span > relaxations && d > 0 {
		r.gaugeDecay(jacobian.Flat())
	}
	r.smooth(r.left)
}

// renewal returns the rate at which the noise and the drift change the cloud's covariance, relative
// to itself. In a steady state the observations undo that change, and so renew the cloud.
func (r *run) renewal(jacobian []float64) float64 {
	n := r.system.Dim
	root, noise := batch.View(r.extent.root, n, n, 1), r.Clone(batch.View(r.noise, n, r.system.Noises, 1))
	stretch, change, across := r.Matrix(n, n, 1), r.Matrix(n, n, 1), r.Matrix(n, n, 1)
	stretch.Apply(jacobian, root)
	stretch.SolveLower(root, &r.Arena)
	noise.SolveLower(root, &r.Arena)
	change.Gram(noise, noise)
	across.Transpose(stretch)
	addScaled(change, 1, stretch)
	addScaled(change, 1, across)
	if rate := math.Sqrt(r.squares(change)[0] / float64(n)); rate > 0 {
		return rate
	}
	return 0
}

// setProspect takes the extent after a trial step h as the prospect, if it dwarfs the one before.
func (r *run) setProspect(before []float64, h float64) {
	for i, after := range r.thicknesses(&r.extent) {
		if after > 30*before[i] {
			r.prospect, r.prospectLeft = append(r.prospect[:0], r.extent.root...), r.left-h/2
			r.smooth(r.left)
			return
		}
	}
}

// smooth tells the tests how much noise is still to come, given the time left.
func (r *run) smooth(left float64) {
	g := &r.gauge
	r.extent.smoothing, r.frame.ahead = resized(r.extent.smoothing, len(g.noise)), resized(r.frame.ahead, len(g.noise))
	// A little also counts at the end, for the noise after the observation.
	vec.Affine(r.extent.smoothing, g.noise, math.Sqrt(0.5*min(g.smoothingTime, left+0.15*g.smoothingTime)), 0)
	vec.Affine(r.frame.ahead, g.noise, math.Sqrt(0.5/movingLimit.blur*min(g.smoothingTime, left+0.03*g.smoothingTime)), 0)
	if len(g.prospect) > 0 && left > g.prospectLeft {
		r.extent.smoothing = resized(r.extent.smoothing, len(g.prospect))
		vec.Affine(r.extent.smoothing, g.prospect, 0.1, 0)
	}
}

// noiseAt sets the row-major Dim × Noises matrix dst to the diffusion at a state; nil is the origin.
func (w *worker) noiseAt(dst []float64, system *sde.System, env sde.Env, state []float64) {
	if system.Noises == 0 {
		return
	}
	defer w.Release(w.Mark())
	n, fields := system.Dim, w.Floats(len(dst))
	if state == nil {
		state = w.Zeros(n)
	}
	w.evaluate(system.Diffusion, env, batch.View(fields, len(dst), 1, 1), batch.View(state, n, 1, 1), n, nil)
	batch.View(dst, n, system.Noises, 1).Transpose(batch.View(fields, system.Noises, n, 1))
}

// rateOf returns about the spectral radius of |A| for the row-major n × n matrix A.
// Traces of powers, unlike norms, do not depend on the units of the states.
func (w *worker) rateOf(a []float64, n int) (rate float64) {
	defer w.Release(w.Mark())
	size := w.Floats(n * n)
	vec.Abs(size, a)
	power, next := w.Clone(batch.View(size, n, n, 1)), w.Matrix(n, n, 1)
	for p := 1; p <= n; p++ {
		trace := 0.0
		for i := range n {
			trace += power.Get(i, i, 0)
		}
		if trace > 0 && trace < math.MaxFloat64 {
			rate = max(rate, math.Pow(trace, 1/float64(p)))
		}
		next.Apply(size, power)
		power, next = next, power
	}
	return rate
}

// gaugeDecay shortens the horizon to what the slowest mode of the row-major Jacobian remembers, and
// lets the flow discount the errors that stiff modes wipe out. Over a time τ they leave (I − τ·J)⁻¹.
func (r *run) gaugeDecay(jacobian []float64) {
	n := r.system.Dim
	var eigen mat.Eigen
	if !finite(jacobian) || !eigen.Factorize(mat.NewDense(n, n, jacobian), mat.EigenNone) {
		return
	}
	slowest, fastest, lively := math.Inf(1), 0.0, 0.0
	for _, value := range eigen.Values(nil) {
		slowest, fastest = min(slowest, math.Abs(real(value))), max(fastest, -real(value))
		lively = max(lively, real(value), math.Abs(imag(value)))
	}
	r.horizon = min(r.horizon, relaxations/slowest)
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
