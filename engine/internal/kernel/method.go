package kernel

import (
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

type method struct{ *predictor }

// New returns the method as a step.Method.
func New(system *sde.System, settings Settings) (step.Method, error) {
	p, err := NewPredictor(system, settings)
	if err != nil {
		return nil, err
	}
	return method{p.(*predictor)}, nil
}

func (m method) Advance(job *step.Job, in *measure.Measure) (*measure.Measure, error) {
	p := &prediction{predictor: m.predictor, job: job, from: step.Belief{Law: in}, law: in}
	if len(job.Legs) == 0 && in.Len() <= m.settings.Budget {
		return in, nil
	}
	if err := p.advance(max(1, job.Strictness)); err != nil || job.Likelihood != nil {
		return p.law, err
	}
	out, err := p.Commit(nil)
	return out.Law, err
}

func (m method) Reweight(job *step.Job, in *measure.Measure) (step.Posterior, error) {
	legs := job.Legs
	defer func() { job.Legs = legs }()
	job.Legs = nil
	out, err := (&prediction{predictor: m.predictor, job: job, law: in}).Commit(job.Likelihood)
	return step.Posterior{Measure: out.Law, LogEvidence: out.LogEvidence}, err
}
