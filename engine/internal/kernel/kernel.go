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
	"sync"
	"sync/atomic"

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
	kicks  []kick
	varies []bool
	// cached is the last linear transition. A call takes it out while it uses it.
	cached atomic.Pointer[transition]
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
	r.tolerance /= max(1, job.Strictness)
	if err := r.advance(c); err != nil {
		return nil, err
	}
	if job.Likelihood == nil && r.sinceReduced > 0 {
		if err := r.reduce(c, movingLimit, r.mergeShare()); err != nil {
			return nil, err
		}
	}
	return c.measure(), nil
}

// Reweight implements step.Method.
func (m *method) Reweight(job *step.Job, in *measure.Measure) (step.Posterior, error) {
	r, c := m.start(job, in)
	defer r.finish(c)
	r.likelihood = job.Likelihood
	logEvidence, err := r.reweight(c)
	if err != nil {
		return step.Posterior{}, err
	}
	return step.Posterior{Measure: c.measure(), LogEvidence: logEvidence}, nil
}

// run is one call in progress. It owns the memory that calls pass on to each other.
type run struct {
	*method
	job        *step.Job
	likelihood *sde.Likelihood
	meter      meter
	// tolerance is what the bounds on errors follow.
	tolerance float64
	// worker serves the caller's goroutine.
	worker
	spare []*cloud
	resolution
	reduction
	stepper
	sensor   sensor
	oneGroup [1][]int
}

var runs = sync.Pool{New: func() any { return new(run) }}

func (m *method) start(job *step.Job, in *measure.Measure) (*run, *cloud) {
	r := runs.Get().(*run)
	r.method, r.job, r.tolerance = m, job, m.settings.Tolerance
	r.Release(0)
	r.meter.start(job)
	r.worker.meter, r.sinceReduced = &r.meter, 0
	r.extent.smoothing, r.frame.ahead = r.extent.smoothing[:0], r.frame.ahead[:0]
	c := r.newCloud()
	c.setMeasure(in)
	r.spend(roundCost, 1, in.Len()*c.dim*c.dim)
	return r, c
}

func (r *run) finish(c *cloud) {
	r.recycle(c)
	r.meter.stop()
	r.method, r.job, r.likelihood = nil, nil, nil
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
