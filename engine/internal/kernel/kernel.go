// Package kernel is the adaptive patched particle filter with a Gaussian kernel on each particle.
//
// The dynamics and the likelihood each turn a Gaussian into something that is nearly Gaussian if
// the kernel is narrow enough. So every operation maps each kernel to the Gaussian with the right
// mean and covariance, found by cubature, and estimates the third and fourth cumulants that this
// drops. A kernel that drops too much branches into narrower ones and is mapped again.
// Recombination then replaces each patch that is nearly Gaussian by one kernel.
//
// An affine map drops nothing, so a linear Gaussian model keeps one particle: the Kalman filter.
package kernel

import (
	"errors"
	"math"
	"sync"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// Settings configure the method.
type Settings struct {
	// Tolerance is the error to aim for, in posterior standard deviations.
	Tolerance float64
	// Budget bounds the particles at any moment, and MaxSteps the time steps of one call.
	Budget, MaxSteps int
	// Single turns branching off and keeps one particle: the Gaussian filter.
	Single bool
}

type method struct {
	settings Settings
	system   *sde.System
	drift    pivot
	// kicks are the noise fields that depend on the state, which varies marks.
	kicks      []kick
	varies     []bool
	transition transition
}

// New returns the method for one filter.
func New(system *sde.System, settings Settings) (step.Method, error) {
	if !(settings.Tolerance > 0 && settings.Tolerance <= 1) {
		return nil, errors.New("tolerance: must lie between 0 and 1")
	}
	if settings.Budget < 1 || settings.MaxSteps < 1 {
		return nil, errors.New("the particle budget and the step limit must be positive")
	}
	if settings.Single {
		settings.Budget = 1
	}
	m := &method{settings: settings, system: system, drift: driftPivot(system)}
	m.kicks, m.varies = kicksOf(system)
	return m, nil
}

// Advance implements step.Method.
func (m *method) Advance(job *step.Job, in *measure.Measure) (*measure.Measure, error) {
	if len(job.Legs) == 0 && in.Len() <= m.settings.Budget {
		return in, nil
	}
	r, c := m.start(job, in)
	defer r.finish(c)
	if err := r.advance(c); err != nil {
		return nil, err
	}
	return c.measure(), nil
}

// Reweight implements step.Method.
func (m *method) Reweight(job *step.Job, in *measure.Measure) (step.Posterior, error) {
	r, c := m.start(job, in)
	defer r.finish(c)
	logEvidence, err := r.reweight(c)
	if err != nil {
		return step.Posterior{}, err
	}
	return step.Posterior{Measure: c.measure(), LogEvidence: logEvidence}, nil
}

// run is one call in progress. It owns the memory that calls pass on to each other.
type run struct {
	*method
	job *step.Job
	// worker serves the caller's goroutine.
	worker
	spare []*cloud
	resolution
	reduction
	stepper
	sensor   sensor
	oneGroup [1][]int
}

// worker is the memory of one goroutine.
type worker struct {
	batch.Arena
	scratch sde.Scratch
	in, out [][]float64
	ones    []float64
	few     cloud
	block   block
}

var (
	runs    = sync.Pool{New: func() any { return new(run) }}
	workers = sync.Pool{New: func() any { return new(worker) }}
)

func (m *method) start(job *step.Job, in *measure.Measure) (*run, *cloud) {
	r := runs.Get().(*run)
	r.method, r.job = m, job
	r.Release(0)
	r.extent.smoothing, r.frame.ahead = r.extent.smoothing[:0], r.frame.ahead[:0]
	c := r.newCloud()
	c.setMeasure(in)
	return r, c
}

func (r *run) finish(c *cloud) {
	r.recycle(c)
	r.method, r.job = nil, nil
	runs.Put(r)
}

func (r *run) newCloud() *cloud {
	if len(r.spare) == 0 {
		return &cloud{dim: r.system.Dim}
	}
	c := r.spare[len(r.spare)-1]
	r.spare = r.spare[:len(r.spare)-1]
	c.dim = r.system.Dim
	c.resize(0)
	return c
}

func (r *run) recycle(c *cloud) { r.spare = append(r.spare, c) }

// lanes is the number of particles that are computed together. Blocks of particles do not depend
// on the number of workers, and so neither do the results.
const lanes = 32

// each runs task(w, i) for i in [0, n) on the pool, or on the caller if there is only one.
func (r *run) each(n int, task func(w *worker, i int) error) error {
	if n == 1 {
		defer r.Release(r.Mark())
		return task(&r.worker, 0)
	}
	return r.job.Pool.Run(r.job.Context, n, func(i int) error {
		w := workers.Get().(*worker)
		defer workers.Put(w)
		w.Release(0)
		return task(w, i)
	})
}

// eachBlock runs task on the particles from first to end−1, in blocks of at most lanes.
func (r *run) eachBlock(first, end int, task func(w *worker, from, to int) error) error {
	blocks := (end - first + lanes - 1) / lanes
	// Several blocks to a task repay the cost of waking a worker.
	const blocksPerTask = 2
	return r.each((blocks+blocksPerTask-1)/blocksPerTask, func(w *worker, i int) error {
		start := first + i*blocksPerTask*lanes
		for from := start; from < min(end, start+blocksPerTask*lanes); from += lanes {
			mark := w.Mark()
			if err := task(w, from, min(from+lanes, end)); err != nil {
				return err
			}
			w.Release(mark)
		}
		return nil
	})
}

// evaluate sets each row of dst to that output of the field. Row i of x holds the state states[i],
// or state i if states is nil; the field must not read the others.
func (w *worker) evaluate(field sde.Field, env sde.Env, dst, x batch.Matrix, dim int, states []int) {
	w.in, w.out = resized(w.in, dim), resized(w.out, dst.Rows)
	for i := range w.in {
		w.in[i] = x.Row(min(i, x.Rows-1))
	}
	for i, state := range states {
		w.in[state] = x.Row(i)
	}
	for i := range w.out {
		w.out[i] = dst.Row(i)
	}
	field.Eval(w.out, w.in, env, &w.scratch)
}

func finite(values []float64) bool {
	for _, value := range values {
		if !(math.Abs(value) < largest) {
			return false
		}
	}
	return true
}
