package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
)

// transition is the exact solution of dX = (A·X + b) dt + B dW over one leg:
// X becomes F·X + offset + root·z. It is kept for as long as legs repeat.
type transition struct {
	// known says that generator, noise and rate hold for params.
	known  bool
	params []float64
	// generator is [b A], noise is B, and rate is about the spectral radius of |A|.
	generator, noise []float64
	rate             float64

	duration float64
	// affine is [offset F].
	affine, gain, root []float64
}

// linear reports whether the dynamics keep every Gaussian Gaussian.
func (m *method) linear() bool { return len(m.system.Drift.Curved) == 0 && m.system.Additive }

// solvable reports whether they also have a transition in closed form.
func (m *method) solvable() bool {
	return m.linear() && !m.system.Drift.Timed && !m.system.Diffusion.Timed
}

// leapAll carries the cloud over all the legs, and recombines it unless it is small. The noise may have
// made many kernels nearly alike, and a curved sensor would cut up each of them separately.
func (r *run) leapAll(c *cloud) error {
	const few, share = 8, 0.2
	t := r.cached.Swap(nil)
	if t == nil {
		t = new(transition)
	}
	defer r.cached.Store(t)
	for _, leg := range r.job.Legs {
		if err := r.leap(c, t, leg); err != nil {
			return err
		}
	}
	if c.len() <= few {
		return nil
	}
	return r.reduce(c, stillLimit, share)
}

// leap carries every kernel across a leg of linear dynamics, however stiff or long.
func (r *run) leap(c *cloud, t *transition, leg step.Leg) error {
	n := c.dim
	r.spend(kalmanCost, 1, c.len()*n*n*(1+n/8))
	if err := r.meter.check(0); err != nil {
		return err
	}
	if !t.known || !slices.Equal(t.params, leg.Params) {
		t.linearize(&r.worker, r.system, leg.Params)
	}
	if t.duration != leg.Duration {
		t.solve(&r.worker, n, leg.Duration)
	}
	r.job.Stats.Steps++
	r.job.Stats.Leaps += c.len()
	if c.len() <= lanes {
		t.apply(&r.worker, c, 0, c.len())
	} else if err := r.eachBlock(0, c.len(), func(w *worker, from, to int) error {
		t.apply(w, c, from, to)
		return nil
	}); err != nil {
		return err
	}
	if !finite(c.kernels) {
		return diverged(leg.Start)
	}
	return nil
}

func (t *transition) apply(w *worker, c *cloud, from, to int) {
	defer w.Release(w.Mark())
	n, kernels := c.dim, c.load(from, to, &w.Arena)
	wide := w.Matrix(n, 1+2*n, to-from)
	wide.Columns(0, 1+n).Apply(t.gain, kernels)
	wide.Columns(1+n, 1+2*n).Broadcast(1, t.root)
	for i := range n {
		vec.Affine(kernels.At(i, 0), wide.At(i, 0), 1, t.affine[i*(1+n)])
	}
	rootOf(kernels).Triangularize(rootOf(wide), nil, &w.Arena)
	c.store(from, kernels)
}

func (t *transition) linearize(w *worker, system *sde.System, params []float64) {
	defer w.Release(w.Mark())
	n, env := system.Dim, sde.Env{Params: params}
	t.known, t.duration, t.params = true, 0, append(t.params[:0], params...)
	t.generator, t.noise = resized(t.generator, n*(1+n)), resized(t.noise, n*system.Noises)
	generator, origin, jacobian := batch.View(t.generator, n, 1+n, 1), batch.View(w.Zeros(n), n, 1, 1), w.Floats(n*n)
	w.evaluate(system.Drift, env, meanOf(generator), origin, n, nil)
	w.evaluate(system.Drift.Jacobian, env, batch.View(jacobian, n*n, 1, 1), origin, n, nil)
	rootOf(generator).Copy(batch.View(jacobian, n, n, 1))
	w.noiseAt(t.noise, system, env, nil)
	t.rate = w.rateOf(jacobian, n)
}

// solve sums Taylor series over a stretch short enough for them, and doubles it up to the duration.
func (t *transition) solve(w *worker, n int, duration float64) {
	defer w.Release(w.Mark())
	t.duration = duration
	t.affine, t.gain, t.root = resized(t.affine, n*(1+n)), resized(t.gain, n*n), resized(t.root, n*n)
	_, doublings := math.Frexp(2 * t.rate * duration)
	doublings = max(doublings, 0)
	t.series(w, n, math.Ldexp(duration, -doublings))

	// Until the end affine holds F − I, so that slow modes keep their digits beside fast ones.
	affine, gain, root := batch.View(t.affine, n, 1+n, 1), batch.View(t.gain, n, n, 1), batch.View(t.root, n, n, 1)
	square, wide := w.Matrix(n, 1+n, 1), w.Matrix(n, 2*n, 1)
	for range doublings {
		gain.Copy(rootOf(affine))
		wide.Columns(0, n).Copy(root)
		wide.Columns(n, 2*n).Apply(t.gain, root)
		addScaled(wide.Columns(n, 2*n), 1, root)
		root.Triangularize(wide, nil, &w.Arena)
		square.Apply(t.gain, affine)
		vec.AddScaled(t.affine, square.Flat(), 2, t.affine)
	}
	gain.Copy(rootOf(affine))
	for i := range n {
		t.gain[i*n+i]++
	}
}

// series sets affine to [offset F−I] and root, for a duration h with rate·h ≤ ½. The root's columns
// are the coefficients of exp(A·s)·B in the orthonormal Legendre polynomials on [0, h].
func (t *transition) series(w *worker, n int, h float64) {
	d, terms := len(t.noise)/n, n+15
	slope := w.Clone(rootOf(batch.View(t.generator, n, 1+n, 1))).Flat()
	// term holds (A·h)^j / j! · [b·h  A·h  B·√h].
	term, next, wide := w.Matrix(n, 1+n+d, 1), w.Matrix(n, 1+n+d, 1), w.Matrix(n, d*terms, 1)
	term.Zero()
	addScaled(term.Columns(0, 1+n), h, batch.View(t.generator, n, 1+n, 1))
	addScaled(term.Columns(1+n, 1+n+d), math.Sqrt(h), batch.View(t.noise, n, d, 1))
	wide.Zero()
	clear(t.affine)
	j := 0
	for ; j < terms && slices.ContainsFunc(term.Flat(), func(v float64) bool { return v != 0 }); j++ {
		moment := 1 / float64(j+1)
		addScaled(batch.View(t.affine, n, 1+n, 1), moment, term.Columns(0, 1+n))
		for l := range j + 1 {
			addScaled(wide.Columns(l*d, (l+1)*d), moment*math.Sqrt(float64(2*l+1)), term.Columns(1+n, 1+n+d))
			moment *= float64(j-l) / float64(j+l+2)
		}
		next.Apply(slope, term)
		vec.Affine(term.Flat(), next.Flat(), h/float64(j+1), 0)
	}
	if clear(t.root); j*d > 0 {
		batch.View(t.root, n, n, 1).Triangularize(wide.Columns(0, j*d), nil, &w.Arena)
	}
}
