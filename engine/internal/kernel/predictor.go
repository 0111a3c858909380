package kernel

import (
	"errors"
	"math"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// NewPredictor returns the method for one system.
func NewPredictor(system *sde.System, settings Settings) (step.Predictor, error) {
	m, err := New(system, settings)
	if err != nil {
		return nil, err
	}
	return m.(*method), nil
}

// prediction is the law at the end of a job's legs.
type prediction struct {
	*method
	job  *step.Job
	from step.Belief
	law  *measure.Measure
	// mergeShare is the share of the tolerance for recombining the law, or zero if it needs none.
	mergeShare float64
}

// Predict implements step.Predictor.
func (m *method) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	p := &prediction{method: m, job: job, from: from, law: from.Law}
	if len(job.Legs) == 0 && from.Law.Len() <= m.settings.Budget {
		return p, nil
	}
	return p, p.advance(1)
}

func (p *prediction) advance(strictness float64) error {
	r, c := p.start(p.job, p.from.Law)
	defer r.finish(c)
	r.tolerance /= strictness
	if err := r.advance(c); err != nil {
		return err
	}
	if p.law = c.measure(); r.sinceReduced > 0 {
		p.mergeShare = r.mergeShare()
	}
	return nil
}

// Law implements step.Prediction.
func (p *prediction) Law() (*measure.Measure, error) { return p.law, nil }

// Commit implements step.Prediction.
func (p *prediction) Commit(likelihood *sde.Likelihood) (out step.Outcome, err error) {
	if likelihood == nil && p.mergeShare == 0 {
		return step.Outcome{Belief: step.Belief{Law: p.law}}, nil
	}
	r, c := p.start(p.job, p.law)
	defer r.finish(c)
	if r.likelihood = likelihood; likelihood == nil {
		err = r.reduce(c, movingLimit, p.mergeShare)
	} else if err = p.refine(r, c); err == nil {
		out.LogEvidence, err = r.reweight(c)
	}
	if err != nil {
		return step.Outcome{}, err
	}
	out.Law = c.measure()
	return out, nil
}

// ordinarySurprise is the surprise that the tolerance allows for, and mostStrictness bounds the cost of a greater one.
const ordinarySurprise, mostStrictness = 1.5, 10

// refine predicts c again, more strictly, if the reading is rare and the limits have room. Particles
// are spent where ordinary readings fall, and a rare one magnifies the errors in a tail. Their
// number and work are taken to grow as the square of the strictness.
func (p *prediction) refine(r *run, c *cloud) error {
	if p.linear() || p.settings.Single || len(p.job.Legs) == 0 {
		return nil
	}
	stats := &p.job.Stats
	room := float64(p.settings.Budget) / float64(4*c.len())
	if p.job.Allowance > 0 {
		room = min(room, (p.job.Allowance-stats.Work)/(2*stats.Work))
	}
	strictness := min(r.surprise(c)/ordinarySurprise, mostStrictness, math.Sqrt(room))
	if !(strictness >= 2) {
		return nil
	}
	finer := *p
	err := finer.advance(strictness)
	if _, limited := errors.AsType[*step.LimitError](err); limited {
		return nil
	}
	if err == nil {
		c.setMeasure(finer.law)
	}
	return err
}
