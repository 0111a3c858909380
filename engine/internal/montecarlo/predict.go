package montecarlo

import (
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// prediction moves the particles when they are first wanted, since sis may be able to steer them.
type prediction struct {
	*method
	job         *step.Job
	from, plain *measure.Measure
}

// Predict implements step.Predictor.
func (f *method) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	return &prediction{method: f, job: job, from: from.Law}, nil
}

// Law implements step.Prediction.
func (p *prediction) Law() (_ *measure.Measure, err error) {
	if p.plain == nil {
		p.plain, err = p.advance(p.job, p.from, nil)
	}
	return p.plain, err
}

// Commit implements step.Prediction.
func (p *prediction) Commit(likelihood *sde.Likelihood) (_ step.Outcome, err error) {
	var law *measure.Measure
	if p.Guided && likelihood != nil {
		law, err = p.advance(p.job, p.from, likelihood)
	} else {
		law, err = p.Law()
	}
	if err != nil || likelihood == nil {
		return step.Outcome{Belief: step.Belief{Law: law}, Sufficient: !p.Guided}, err
	}
	return p.reweight(p.job, law, likelihood)
}
