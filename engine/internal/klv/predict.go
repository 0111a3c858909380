package klv

import (
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// task is a job with the likelihood that follows it, which is nil for a plain prediction.
type task struct {
	*step.Job
	Likelihood *sde.Likelihood
}

// prediction puts all work off, since the cubature adapts to the likelihood.
type prediction struct {
	*method
	job  *step.Job
	from *measure.Measure
	// plain is the law that no reading has shaped, and warnings are its own.
	plain    *measure.Measure
	warnings step.Warnings
}

// Predict implements step.Predictor.
func (m *method) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	return &prediction{method: m, job: job, from: from.Law}, nil
}

// Law implements step.Prediction.
func (p *prediction) Law() (_ *measure.Measure, err error) {
	if p.plain == nil {
		before := p.job.Stats.Warnings()
		p.plain, err = p.advance(&task{Job: p.job}, p.from)
		p.warnings = p.job.Stats.Warnings()
		p.job.Stats.SetWarnings(before)
	}
	return p.plain, err
}

// Commit implements step.Prediction.
func (p *prediction) Commit(likelihood *sde.Likelihood) (step.Outcome, error) {
	if likelihood == nil {
		law, err := p.Law()
		p.job.Stats.SetWarnings(p.warnings)
		return step.Outcome{Belief: step.Belief{Law: law}}, err
	}
	// The rounds of this run alone size its posterior, and count toward the limit on steps.
	job := *p.job
	job.Stats = step.Stats{}
	defer func() { p.job.Stats.Add(&job.Stats) }()
	ahead := &task{&job, likelihood}
	predicted, err := p.advance(ahead, p.from)
	if err != nil {
		return step.Outcome{}, err
	}
	return p.reweight(ahead, predicted)
}
