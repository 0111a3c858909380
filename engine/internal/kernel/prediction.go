package kernel

import (
	"errors"
	"math"

	"github.com/appf/appf/engine/internal/kernel/tuning"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// prediction is the law at the end of a job's legs.
type prediction struct {
	*predictor
	job  *step.Job
	from step.Belief
	law  *measure.Measure
	// mergeShare is the share of the tolerance for recombining the law, or zero if it needs none.
	mergeShare float64
}

// Predict implements step.Predictor.
func (p *predictor) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	out := &prediction{predictor: p, job: job, from: from, law: from.Law}
	if len(job.Legs) == 0 && from.Law.Len() <= p.settings.Budget {
		return out, nil
	}
	return out, out.advance(1)
}

// advance is the first two steps: advance the kernels, and branch those that the dynamics bend.
func (p *prediction) advance(strictness float64) (err error) {
	c := p.start(p.job, p.from.Law)
	defer c.finish()
	c.run.Tolerance /= strictness
	if p.mergeShare, err = c.stepper.Advance(&c.run, p.dynamics, c.cloud); err == nil {
		p.law = c.cloud.Measure()
	}
	return err
}

// Law implements step.Prediction.
func (p *prediction) Law() (*measure.Measure, error) { return p.law, nil }

// Commit implements step.Prediction, by the last two steps: reweight and recombine.
func (p *prediction) Commit(likelihood *sde.Likelihood) (out step.Outcome, err error) {
	out.Sufficient = likelihood == nil && (p.dynamics.IsLinear() || p.settings.Single)
	if likelihood == nil && p.mergeShare == 0 {
		out.Law = p.law
		return out, nil
	}
	c := p.start(p.job, p.law)
	defer c.finish()
	if likelihood == nil {
		err = c.run.Reduce(c.cloud, tuning.MovingLimit, p.mergeShare)
	} else if err = p.refine(c, likelihood); err == nil {
		out.LogEvidence, err = c.updater.Reweight(&c.run, c.cloud, likelihood, c.cloud.Len() == 1 && p.dynamics.IsLinear())
	}
	if err == nil {
		out.Law = c.cloud.Measure()
	}
	return out, err
}

// refine predicts the cloud again, more strictly, if the reading is rare and the limits have room.
// Particles are spent where ordinary readings fall, and a rare one magnifies the errors in a tail.
// Their number and work are taken to grow as the square of the strictness.
func (p *prediction) refine(c *call, likelihood *sde.Likelihood) error {
	if p.dynamics.IsLinear() || p.settings.Single || len(p.job.Legs) == 0 {
		return nil
	}
	room := float64(p.settings.Budget) / float64(4*p.law.Len())
	if work := p.job.Stats.Work; p.job.Allowance > 0 {
		room = min(room, (p.job.Allowance-work)/(2*work))
	}
	strictness := min(c.updater.Surprise(&c.run, c.cloud, likelihood)/tuning.OrdinarySurprise, tuning.MostStrictness, math.Sqrt(room))
	if !(strictness >= 2) {
		return nil
	}
	finer := *p
	err := finer.advance(strictness)
	if _, limited := errors.AsType[*step.LimitError](err); limited {
		return nil
	}
	if err == nil {
		c.cloud.SetMeasure(finer.law)
	}
	return err
}
