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
	horizon, memory float64
	// noise is the diffusion, which blurs errors for smoothingTime before the drift reshapes it.
	noise         []float64
	smoothingTime float64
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
		g.memory = min(memKnob/r.renewal(jacobian.Flat()), memoryCap*r.span)
	}
	for i := range g.noise {
		// A noise that depends on the state may be far weaker in a tail than at the centre.
		if r.varies[i%d] {
			g.noise[i] = 0
		}
	}
	rate := r.rateOf(jacobian.Flat(), n)
	g.horizon, g.smoothingTime = max(r.span, min(g.memory, coherence/rate)), min(r.span, capKnob/rate)
	if rate*r.span > relaxations && d > 0 {
		g.horizon = min(g.horizon, relaxations/slowestRate(jacobian.Flat(), n))
	}
	r.smooth(r.left)
}

// renewal returns the rate at which the noise and the drift change the cloud's covariance, relative
// to itself. In a steady state the observations undo that change, and so renew the cloud.
func (r *run) renewal(jacobian []float64) float64 {
	n := r.system.Dim
	root, noise := batch.View(r.extent.root, n, n, 1), r.Clone(batch.View(r.gauge.noise, n, r.system.Noises, 1))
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

// smooth tells the tests how much noise is still to come, given the time left.
func (r *run) smooth(left float64) {
	g := &r.gauge
	r.extent.smoothing, r.frame.ahead = resized(r.extent.smoothing, len(g.noise)), resized(r.frame.ahead, len(g.noise))
	vec.Affine(r.extent.smoothing, g.noise, math.Sqrt(aheadKnob*min(g.smoothingTime, left+floorKnob*g.smoothingTime)), 0)
	vec.Affine(r.frame.ahead, g.noise, math.Sqrt(aheadMerge/blurMerge*min(g.smoothingTime, left+floorMerge*g.smoothingTime)), 0)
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

// slowestRate returns the least |Re λ| over the eigenvalues of a row-major matrix, or 0 if unknown.
func slowestRate(a []float64, n int) float64 {
	var eigen mat.Eigen
	if !finite(a) || !eigen.Factorize(mat.NewDense(n, n, a), mat.EigenNone) {
		return 0
	}
	slowest := math.Inf(1)
	for _, value := range eigen.Values(nil) {
		slowest = min(slowest, math.Abs(real(value)))
	}
	return slowest
}
