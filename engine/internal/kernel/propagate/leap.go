package propagate

import (
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/kernel/mixture"
	"github.com/appf/appf/engine/internal/kernel/tuning"
	"github.com/appf/appf/engine/internal/linalg"
	"github.com/appf/appf/engine/internal/linear"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
)

// transition is the exact solution of linear dynamics over one leg. It is kept for as long as legs repeat.
type transition struct {
	linear.Transition
	// known says that dynamics and rate hold for params.
	known    bool
	params   []float64
	dynamics linear.Dynamics
	rate     float64
	duration float64
}

// leapAll carries the cloud over all the legs, and recombines it unless it is small. The noise may have
// made many kernels nearly alike, and a curved sensor would cut up each of them separately.
func (r *Stepper) leapAll(c *mixture.Cloud) error {
	const few, share = 8, 0.2
	t := r.cached.Swap(nil)
	if t == nil {
		t = new(transition)
	}
	defer r.cached.Store(t)
	for _, leg := range r.Job.Legs {
		if err := r.leap(c, t, leg); err != nil {
			return err
		}
	}
	if c.Len() <= few {
		return nil
	}
	return r.Reduce(c, tuning.StillLimit, share)
}

// leap carries every kernel across a leg of linear dynamics, however stiff or long.
func (r *Stepper) leap(c *mixture.Cloud, t *transition, leg step.Leg) error {
	n := c.Dim
	r.Spend(tuning.KalmanCost, 1, c.Len()*n*n*(1+n/8))
	if err := r.Meter.Check(0); err != nil {
		return err
	}
	if !t.known || !slices.Equal(t.params, leg.Params) {
		t.linearize(&r.Worker, r.System, leg.Params)
	}
	if t.duration != leg.Duration {
		t.duration = leg.Duration
		t.Solve(t.dynamics, t.rate, leg.Duration, &r.Arena)
	}
	r.Job.Stats.Steps++
	r.Job.Stats.Leaps += c.Len()
	if c.Len() <= mixture.Lanes {
		t.apply(&r.Worker, c, 0, c.Len())
	} else if err := r.EachBlock(0, c.Len(), func(w *mixture.Worker, from, to int) error {
		t.apply(w, c, from, to)
		return nil
	}); err != nil {
		return err
	}
	if !mixture.Finite(c.Kernels) {
		return diverged(leg.Start)
	}
	return nil
}

func (t *transition) apply(w *mixture.Worker, c *mixture.Cloud, from, to int) {
	defer w.Release(w.Mark())
	n, kernels := c.Dim, c.Load(from, to, &w.Arena)
	wide := w.Matrix(n, 1+2*n, to-from)
	wide.Columns(0, 1+n).Apply(t.Gain, kernels)
	wide.Columns(1+n, 1+2*n).Broadcast(1, t.Root)
	for i := range n {
		vec.Affine(kernels.At(i, 0), wide.At(i, 0), 1, t.Offset[i])
	}
	mixture.RootOf(kernels).Triangularize(mixture.RootOf(wide), nil, &w.Arena)
	c.Store(from, kernels)
}

func (t *transition) linearize(w *mixture.Worker, system *sde.System, params []float64) {
	defer w.Release(w.Mark())
	n, env := system.Dim, sde.Env{Params: params}
	t.known, t.duration, t.params = true, 0, append(t.params[:0], params...)
	d, origin := &t.dynamics, batch.View(w.Zeros(n), n, 1, 1)
	d.Slope, d.Offset, d.Noise = linalg.Resized(d.Slope, n*n), linalg.Resized(d.Offset, n), linalg.Resized(d.Noise, n*system.Noises)
	w.Evaluate(system.Drift, env, batch.View(d.Offset, n, 1, 1), origin, n, nil)
	w.Evaluate(system.Drift.Jacobian, env, batch.View(d.Slope, n*n, 1, 1), origin, n, nil)
	noiseAt(w, d.Noise, system, env, nil)
	t.rate = linalg.Rate(d.Slope, n, &w.Arena)
}
