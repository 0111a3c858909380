package engine

import (
	"fmt"
	"math"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/measure"
)

// reweightParticles applies a likelihood that the caller computed. Those values hold for these
// particles alone and cannot be replayed, so no late observation can precede them.
func (c *call) reweightParticles(f *Filter, o Observation) error {
	if err := c.checkParticleLikelihood(f, o); err != nil {
		return err
	}
	next, _, err := c.read(f.state, o)
	if err != nil {
		return err
	}
	law := f.state.law
	logWeight := floats.AddTo(make([]float64, law.Len()), law.LogWeight, o.Likelihood.LogValues)
	logMass := floats.LogSumExp(logWeight)
	if !finite(logMass) {
		return fmt.Errorf("%w: the likelihood is zero at every particle", ErrImpossible)
	}
	floats.AddConst(-logMass, logWeight)
	posterior := (&measure.Measure{LogWeight: logWeight, Mean: law.Mean}).
		Select(func(k int) bool { return finite(logWeight[k]) })

	size, before, raised := posterior.EffectiveSize(), law.EffectiveSize(), f.state.flags&flagBudget
	// The points were not placed for this likelihood, so the few that a sharp one leaves are a
	// poor sample. Fewer than the dimension plus one do not even span the space.
	if size < min(100, before/8) || size < min(float64(law.Dim()+1), before/2) {
		raised |= flagCollapsed
	}
	if err := c.accept(next, posterior, logMass, raised); err != nil {
		return err
	}
	c.estimate.Status, c.estimate.LogEvidence, c.estimate.Diagnostics.EffectiveSize = StatusAccepted, logMass, size
	f.state, f.history = next, nil
	f.version++
	return nil
}

func (c *call) checkParticleLikelihood(f *Filter, o Observation) error {
	s, given := f.state, o.Likelihood
	switch {
	case len(o.Reports) > 0:
		return invalid("likelihood", "excludes reports: send them in an observation of their own")
	case !c.options.Method.usesPoints():
		return invalid("likelihood", "needs point particles, and those of %s have kernels: use ppf, appf, sir or sis, or give the model a log-likelihood", c.options.Method)
	case given.Version != f.version:
		return fmt.Errorf("%w: the likelihood is for version %d and the filter is at %d: fetch them again", ErrVersion, given.Version, f.version)
	case s.law.Root != nil || s.started && o.Time != s.time:
		return invalid("likelihood", "needs the particles at time %v: predict to that time, then fetch them", o.Time)
	case len(given.LogValues) != s.law.Len():
		return invalid("likelihood.log_values", "has %d values for %d particles", len(given.LogValues), s.law.Len())
	}
	for k, value := range given.LogValues {
		if !(value < math.Inf(1)) {
			return invalid(fmt.Sprintf("likelihood.log_values[%d]", k), "is %v, and must be finite or -Inf", value)
		}
	}
	return nil
}
