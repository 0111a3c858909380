// Package step is the contract between the filter and its methods.
package step

import (
	"context"
	"time"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/pool"
)

// Method is one way to carry a measure through the dynamics and Bayes' rule.
//
// A method accepts any measure of mass one, with or without kernels, and never modifies it. Its
// results depend on its settings, the job and the measure alone: not on the number of workers,
// and not on earlier calls. It serves one call at a time.
type Method interface {
	// Advance returns the law at the end of the job's legs, of mass one. With no legs it still
	// puts the measure in the form that Reweight needs. When the job has a likelihood the result
	// may be accurate only where that matters, and is fit only for Reweight and for the
	// innovation's mean and covariance.
	Advance(job *Job, m *measure.Measure) (*measure.Measure, error)
	// Reweight applies the job's likelihood to the result of Advance.
	Reweight(job *Job, m *measure.Measure) (Posterior, error)
}

// Posterior is the outcome of Bayes' rule.
type Posterior struct {
	// Measure has mass one, and is small enough to store.
	Measure *measure.Measure
	// LogEvidence is the logarithm of the observation's predictive density.
	LogEvidence float64
}

// Leg is a stretch of time with constant parameters.
type Leg struct {
	// Start is the model's t, which may be rounded. Duration is positive and exact.
	Start, Duration float64
	Params          []float64
}

// Job is what one call asks of a method.
type Job struct {
	Context context.Context
	Pool    *pool.Pool
	System  *sde.System
	Legs    []Leg
	// Likelihood is nil for a prediction.
	Likelihood *sde.Likelihood
	// Tests are the caller's test functions, to be evaluated in End. Its Len may be zero.
	Tests sde.Map
	// End is the time and the parameters after the last leg.
	End sde.Env
	// Strictness, if above one, divides the tolerance of the kernel method's Advance.
	Strictness float64
	// Allowance, if positive, is the Stats.Work beyond which the kernel method returns ErrWork, and
	// within which the default method gives its best answer.
	Allowance float64
	// Recall, unless nil, returns the rows that led to the job's belief, if the filter has kept them.
	// It keeps them for nonlinear models with no process noise, which never forget an error.
	Recall func() (Past, bool)
	// Seed seeds a random method. It differs from call to call, and repeats on a replay.
	Seed uint64
	// Clock reads a monotonic time, for Stats alone. It is never nil.
	Clock func() time.Duration
	Stats Stats
}

// Noisy reports whether any randomness drives a system's state.
func Noisy(s *sde.System) bool {
	return s.Noises > 0 || len(s.Jumps) > 0 || s.Regimes != nil || s.Transition != nil && s.Transition.Noises > 0
}

// Exact reports whether a factor has a measure with no noise, and so no density at a point.
func Exact(f sde.Factor) bool {
	for i := 0; !f.Pointwise && i < f.Sensor.Len; i++ {
		if f.NoiseRoot[measure.Packed(i, i)] == 0 {
			return true
		}
	}
	return false
}
