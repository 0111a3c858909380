package engine

import (
	"errors"
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
)

// updateThroughGates is update for a likelihood with a gate. The gates see a prediction made
// without the readings, so that an outlier can neither steer it nor slow it down.
func (c *call) updateThroughGates(s, next *state, likelihood *sde.Likelihood, outcome *Estimate) (Status, error) {
	if c.refines() && len(s.legs) == 0 {
		return c.updateKernelsThroughGates(s, next, likelihood, outcome)
	}
	plain := *next
	if err := c.predict(s, &plain); err != nil {
		return "", err
	}
	passed, err := c.gate(plain.law, likelihood, outcome)
	if err != nil {
		return "", err
	}
	if len(passed.Factors) == 0 {
		*next = plain
		return c.refuse(next, likelihood, outcome)
	}
	var predicted *measure.Measure
	if c.looksAhead {
		predicted, err = c.lookAhead(s, next, passed)
	} else {
		*next = plain
		predicted, err = c.advance(next.law, nil, next, 0, passed)
		c.job.Stats.BudgetBound = c.job.Stats.BudgetBound || (next.flags&^s.flags)&flagBudget != 0
	}
	if err != nil {
		return "", err
	}
	return StatusAccepted, c.reweight(predicted, s, next, outcome)
}

// updateKernelsThroughGates lets one prediction serve the gates and the update. The kernel method's
// first prediction depends on whether a likelihood follows, but not on what it says.
func (c *call) updateKernelsThroughGates(s, next *state, likelihood *sde.Likelihood, outcome *Estimate) (Status, error) {
	predicted, err := c.lookAhead(s, next, &sde.Likelihood{Env: likelihood.Env})
	if err != nil {
		return "", err
	}
	if c.job.Likelihood, err = c.gate(predicted, likelihood, outcome); err != nil {
		return "", err
	}
	if len(c.job.Likelihood.Factors) > 0 {
		return StatusAccepted, c.reweight(predicted, s, next, outcome)
	}
	c.account()
	if err := c.predict(s, next); err != nil {
		return "", err
	}
	return c.refuse(next, likelihood, outcome)
}

// refuse counts a refusal in a predicted state, and applies the model's rule for lost tracks.
func (c *call) refuse(next *state, likelihood *sde.Likelihood, outcome *Estimate) (Status, error) {
	next.refusals++
	if c.model.Spec().Lost.Reset && next.refusals >= c.lostAfter() {
		return c.reacquire(next, likelihood, outcome)
	}
	return StatusGated, nil
}

// reacquire starts a lost track again from the model's prior and the observation, which meets
// no gate: the target may have left the prior long ago. If even that fails, the track stays lost.
func (c *call) reacquire(lost *state, likelihood *sde.Likelihood, outcome *Estimate) (Status, error) {
	prior := lost.restarted(c.model.Prior(), &lost.time)
	next := *prior
	var refusals []Innovation
	if outcome != nil {
		refusals, outcome.Innovations = outcome.Innovations, nil
	}
	err := c.update(prior, &next, likelihood, outcome)
	if !errors.Is(err, ErrImpossible) {
		*lost = next
		return StatusReset, err
	}
	if outcome != nil {
		outcome.Innovations = refusals
	}
	return StatusGated, nil
}

// gate returns the likelihood without the readings that lie outside their sensor's gate.
func (c *call) gate(law *measure.Measure, likelihood *sde.Likelihood, outcome *Estimate) (*sde.Likelihood, error) {
	passed := &sde.Likelihood{Env: likelihood.Env, Factors: make([]sde.Factor, 0, len(likelihood.Factors))}
	for i := range likelihood.Factors {
		factor := &likelihood.Factors[i]
		if factor.Pointwise {
			passed.Factors = append(passed.Factors, *factor)
			continue
		}
		p := c.predictReadings(law, factor, likelihood.Env)
		inside, err := c.inside(p, law, likelihood.Env)
		if err != nil {
			return nil, err
		}
		kept := c.keep(*factor, inside)
		if len(kept.Readings) > 0 {
			passed.Factors = append(passed.Factors, kept)
		}
		if outcome == nil && !c.refines() {
			continue
		}
		innovation := c.innovation(p)
		if innovation.Gated = len(kept.Readings) == 0; !innovation.Gated {
			c.noteRarity(factor, innovation)
		}
		if outcome == nil {
			continue
		}
		for j := range innovation.Associations {
			if !inside[j] {
				innovation.Associations[j] = 0
			}
		}
		outcome.Innovations = append(outcome.Innovations, innovation)
	}
	return passed, nil
}

// keep returns the factor with only the readings that are inside its gate.
func (c *call) keep(factor sde.Factor, inside []bool) sde.Factor {
	if clutter := c.model.Spec().Sensors[factor.Source].Clutter; clutter != nil && factor.Gate > 0 {
		// The target's own detection may be among those refused.
		factor.LogMiss = math.Log((1 - clutter.DetectionProbability*factor.Gate) * clutter.Density)
	}
	if !slices.Contains(inside, false) {
		return factor
	}
	readings := factor.Readings
	factor.Readings = nil
	for j, reading := range readings {
		if inside[j] {
			factor.Readings = append(factor.Readings, reading)
		}
	}
	return factor
}
