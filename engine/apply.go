package engine

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/model"
)

// defaultLostAfter is the number of consecutive refusals that lose a track, unless the model says.
const defaultLostAfter = 5

func (s *setup) lostAfter() int { return cmp.Or(s.model.Spec().Lost.After, defaultLostAfter) }

// apply returns the state after an observation that is not older than s, and says in outcome
// what became of the observation. A replay passes no outcome, and skips the work on it.
func (c *call) apply(s *state, o Observation, outcome *Estimate) (*state, error) {
	c.arena.reset()
	c.rarity = 0
	next, likelihood, err := c.read(s, o)
	if err != nil {
		return nil, err
	}
	if gap := c.options.Limits.TimeGap; s.started && uint64(o.Time)-uint64(s.time) > uint64(gap) {
		return nil, fmt.Errorf("time: from %v to %v: %w", s.time, o.Time, &LimitError{Limit: "time gap", Max: int(gap / model.Unit)})
	}
	status := StatusAccepted
	switch {
	case likelihood == nil:
		status, err = StatusPredicted, c.predict(s, next)
	case slices.ContainsFunc(likelihood.Factors, func(f sde.Factor) bool { return f.Gate > 0 }):
		status, err = c.updateThroughGates(s, next, likelihood, outcome)
	default:
		err = c.update(s, next, likelihood, outcome)
	}
	if outcome != nil {
		outcome.Status = status
	}
	return next, err
}

// read checks an observation. It returns a copy of s with the observation's time and
// parameters, and the likelihood, which is nil if nothing was reported.
func (c *call) read(s *state, o Observation) (*state, *sde.Likelihood, error) {
	next := *s
	next.time, next.started, next.rows = o.Time, true, s.rows+1
	if len(o.Parameters) > 0 {
		next.params = slices.Clone(s.params)
	}
	for i, parameter := range o.Parameters {
		at, err := c.model.Parameter(parameter.Name)
		switch {
		case err != nil:
			return nil, nil, err
		case !finite(parameter.Value):
			return nil, nil, invalid("parameters."+parameter.Name, "is %v, and must be finite", parameter.Value)
		case slices.ContainsFunc(o.Parameters[:i], func(v model.Value) bool { return v.Name == parameter.Name }):
			return nil, nil, invalid("parameters."+parameter.Name, "is set twice")
		}
		next.params[at] = parameter.Value
	}
	likelihood, err := c.model.Likelihood(o.Reports, next.env())
	return &next, likelihood, err
}

// predict gives next the law that s leads to. It goes on from the current law, so a run of
// predictions costs time in proportion to its length.
func (c *call) predict(s, next *state) error {
	legs := s.legTo(next.time)
	if legs == nil && (s.law.Root == nil || !c.options.Method.usesPoints()) {
		return nil
	}
	law, err := c.advance(s.law, legs, next, s.predictions, nil)
	if err != nil {
		return err
	}
	next.flags |= c.account()
	law = wrapped(law, c.model.System().Periods)
	if !c.looksAhead {
		next.anchorAt(law)
		return nil
	}
	next.law, next.legs, next.predictions = law, s.legsTo(next.time, nil), s.predictions+1
	if len(next.legs) > maxLegs {
		next.anchor, next.legs, next.anchors = s.law, legs, s.anchors+1
	}
	return nil
}

// update gives next the posterior that s and the likelihood lead to.
func (c *call) update(s, next *state, likelihood *sde.Likelihood, outcome *Estimate) error {
	predicted, err := c.lookAhead(s, next, likelihood)
	if err != nil {
		return err
	}
	for i := range likelihood.Factors {
		factor := &likelihood.Factors[i]
		if factor.Pointwise || outcome == nil && !c.refines() {
			continue
		}
		innovation := c.innovation(c.predictReadings(predicted, factor, likelihood.Env))
		if c.noteRarity(factor, innovation); outcome != nil {
			outcome.Innovations = append(outcome.Innovations, innovation)
		}
	}
	return c.reweight(predicted, s, next, outcome)
}

// lookAhead predicts from the last posterior with the likelihood in view.
func (c *call) lookAhead(s, next *state, likelihood *sde.Likelihood) (*measure.Measure, error) {
	predicted, err := c.advance(s.anchor, s.legsTo(next.time, make([]leg, 0, 1)), next, 0, likelihood)
	if err != nil && len(s.legs) > 0 {
		// Predictions that each kept within the limit on steps may pass it together.
		if _, limited := errors.AsType[*LimitError](err); limited {
			return c.advance(s.law, s.legTo(next.time), next, s.predictions, likelihood)
		}
	}
	return predicted, err
}

// reweight applies the job's likelihood to a prediction from s, and gives next the posterior.
func (c *call) reweight(predicted *measure.Measure, s, next *state, outcome *Estimate) error {
	predicted, err := c.refine(predicted, s, next)
	if err != nil {
		return err
	}
	posterior, err := c.method.Reweight(&c.job, predicted)
	if err != nil {
		return err
	}
	effectiveSize := c.job.Stats.EffectiveSize
	if err := c.accept(next, posterior.Measure, posterior.LogEvidence, c.account()); err != nil || outcome == nil {
		return err
	}
	outcome.LogEvidence, outcome.Diagnostics.EffectiveSize = posterior.LogEvidence, effectiveSize
	outcome.Warnings = next.flags.addTo(nil)
	return c.associate(predicted, outcome.Innovations)
}

func (c *call) accept(next *state, posterior *measure.Measure, logEvidence float64, raised flags) error {
	if !finite(next.logLikelihood + logEvidence) {
		return fmt.Errorf("%w: its log-likelihood at time %v is %v", ErrImpossible, next.time, logEvidence)
	}
	if math.Abs(logEvidence) > 1e6 {
		// Weights that were divided by so extreme an evidence may have lost their sum to rounding.
		posterior = normalised(posterior)
	}
	next.anchorAt(wrapped(posterior, c.model.System().Periods))
	next.logLikelihood += logEvidence
	next.refusals, next.flags = 0, raised
	return nil
}

func normalised(law *measure.Measure) *measure.Measure {
	logWeight := slices.Clone(law.LogWeight)
	floats.AddConst(-floats.Max(logWeight), logWeight)
	floats.AddConst(-floats.LogSumExp(logWeight), logWeight)
	return &measure.Measure{LogWeight: logWeight, Mean: law.Mean, Root: law.Root}
}
