// Package hybrid is the default method. It carries a law by Gaussian kernels while they cost no more
// than a few times what sampling would, and by the sampler otherwise.
//
// Kernels are far cheaper for the same error where the law bends in few directions, but their number
// grows exponentially with those directions, and hard edges defeat them. The choice rests on counted
// work, so it is the same on every machine and after a restart.
package hybrid

import (
	"cmp"
	"errors"
	"math"

	"github.com/appf/appf/engine/internal/kernel"
	"github.com/appf/appf/engine/internal/sampler"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

const (
	// Kernels may cost kernelShare times a sampled row, since they are more accurate. A broad prior
	// makes the first rows dear, so they may also run up a debt of mostDebt of the cheapest such rows.
	kernelShare, mostDebt = 2, 20
	// fading is the share of the last measured cost that a new measure keeps as its least.
	fading = 0.7
	// After kernels fail they are tried again in firstPatience rows, and then ever more rarely.
	firstPatience, mostPatience = 4, 256
	// leastBudget is the budget below which a sample is of no use.
	leastBudget = 2000
	// Under a limit on work, kernels get firstShare of it. If a sample would then be under leastSample
	// of its proper size, kernels at coarser times the tolerance are the better answer.
	firstShare, leastSample, coarser = 0.4, 0.1, 5
)

// Settings configure the method.
type Settings = sampler.Settings

// rung is one way to take a row. Each is tried when the one before fails.
type rung int

const (
	byKernels rung = iota
	bySampling
	// The last two serve only under a limit on work.
	byCoarseKernels
	byOneGaussian
)

type method struct {
	sampler *sampler.Method
	rungs   [byOneGaussian + 1]step.Predictor
}

// New returns the method for a system.
func New(system *sde.System, s Settings) (step.Predictor, error) {
	fine := kernel.Settings{Tolerance: s.Tolerance, Budget: s.Budget, MaxSteps: s.MaxSteps}
	coarse, single := fine, fine
	coarse.Tolerance, single.Single = min(coarser*s.Tolerance, 1), true
	var m method
	var errs [4]error
	m.rungs[byKernels], errs[0] = kernel.NewPredictor(system, fine)
	m.rungs[byCoarseKernels], errs[1] = kernel.NewPredictor(system, coarse)
	m.rungs[byOneGaussian], errs[2] = kernel.NewPredictor(system, single)
	m.sampler, errs[3] = sampler.New(system, s)
	m.rungs[bySampling] = m.sampler
	return &m, cmp.Or(errs[:]...)
}

// prediction is a row in progress on one rung.
type prediction struct {
	*method
	job  *step.Job
	from step.Belief
	ledger
	rung  rung
	inner step.Prediction
	// likelihood is nil until the row is committed.
	likelihood *sde.Likelihood
	// spent is the work of the present rung so far, and measured says that rowWork takes in all that is known of this row.
	spent    float64
	measured bool
	// fault is what the kernels had to say about the model, if they failed other than by their cost.
	fault error
}

// Predict implements step.Predictor.
func (m *method) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	p := &prediction{method: m, job: job, from: from}
	p.ledger, p.from.Notes = read(from.Notes)
	if p.wait > 0 {
		if err := p.resume(); err != nil {
			return nil, err
		}
	}
	return p, p.predict()
}

// resume goes on sampling, unless the wait is over and a few kernels can stand for the points.
func (p *prediction) resume() error {
	if p.rung, p.wait = bySampling, p.wait-1; p.wait > 0 {
		return nil
	}
	law, err := p.sampler.Condensed(p.job, p.from.Law)
	if law == nil {
		p.postpone()
	} else {
		p.rung, p.from, p.debt = byKernels, step.Belief{Law: law}, mostDebt/2
	}
	return err
}

// predict climbs down from the present rung to the first that can predict.
func (p *prediction) predict() error {
	for {
		p.spent = 0
		err := p.attempt(func() (err error) {
			p.inner, err = p.rungs[p.rung].Predict(p.job, p.from)
			return err
		})
		if err == nil {
			return nil
		}
		if err = p.giveWay(err); err != nil {
			return err
		}
	}
}

// Law implements step.Prediction.
func (p *prediction) Law() (*measure.Measure, error) { return p.inner.Law() }

// Commit implements step.Prediction.
func (p *prediction) Commit(likelihood *sde.Likelihood) (out step.Outcome, err error) {
	row := *p
	row.likelihood, row.measured = likelihood, p.measured && likelihood == nil
	for {
		if row.rung == bySampling && hasExactMeasure(likelihood) {
			if err := row.smooth(); err != nil {
				return out, err
			}
		}
		err := row.attempt(func() (err error) {
			out, err = row.inner.Commit(likelihood)
			return err
		})
		if err == nil {
			out.Notes = row.close(out.Notes)
			return out, row.job.Context.Err()
		}
		if err = row.giveWay(err); err == nil {
			err = row.predict()
		}
		if err != nil {
			return out, err
		}
	}
}

// attempt runs a part of the row within the rung's allowance. A failure leaves only its work behind.
func (p *prediction) attempt(part func() error) error {
	stats, limit, before := &p.job.Stats, p.job.Allowance, p.job.Stats
	p.job.Allowance = p.allowance()
	err := part()
	p.job.Allowance, p.spent = limit, p.spent+stats.Work-before.Work
	// A reading beyond the kernels' tails can still be reached from the prior.
	if err == nil && p.rung == byKernels && stats.Unreached && !before.Unreached && p.recalls() {
		err = step.ErrWork
	}
	if err != nil {
		before.Work = stats.Work
		*stats = before
	}
	return err
}

func (p *prediction) recalls() (ok bool) {
	if p.job.Recall != nil && p.sampler.Budget >= leastBudget {
		_, ok = p.job.Recall()
	}
	return ok
}

// allowance returns the count of work at which the present rung must stop, or zero for none.
func (p *prediction) allowance() float64 {
	used, limit := p.job.Stats.Work, p.job.Allowance
	switch {
	case p.rung == byOneGaussian:
		return 0
	case p.rung == byCoarseKernels && limit > 0:
		return max(0.9*limit, 1)
	case p.rung != byKernels:
		return limit
	}
	own := math.Inf(1)
	if p.sampler.Budget >= leastBudget {
		own = used - p.spent + p.credit()
	}
	if limit > 0 {
		own = min(own, firstShare*limit)
	}
	if math.IsInf(own, 1) {
		return 0
	}
	return max(own, 1)
}

// credit returns the work that kernels may spend on this row. Where the rows can be recalled, a sample
// keeps light modes that kernels would drop for good, so kernels get no more than it would cost.
func (p *prediction) credit() float64 {
	if p.job.Recall != nil {
		return p.sampledRow()
	}
	return kernelShare*p.sampledRow() + (mostDebt-p.debt)*p.sampler.LeastWork()
}

// measure finds what sampling this row would cost. That takes a pilot run, so it is done only when
// kernels are dear. A recent reading's cost stands in for one that is not known yet.
func (p *prediction) measure() error {
	if p.measured {
		return nil
	}
	work, err := p.sampler.Work(p.job, p.from.Law, p.likelihood)
	p.rowWork, p.measured = max(work, p.rowWork*fading), true
	return err
}

func (p *prediction) sampledRow() float64 { return max(p.rowWork, p.sampler.LeastWork()) }

// giveWay chooses the rung to try after a failure, or returns the error that ends the row.
func (p *prediction) giveWay(failure error) error {
	costly, limit := errors.Is(failure, step.ErrWork), p.job.Allowance
	switch {
	case p.job.Context.Err() != nil:
		return p.job.Context.Err()
	case !costly && (p.rung != byKernels || p.sampler.Budget < leastBudget):
		return cmp.Or(p.fault, failure)
	case p.rung != byKernels:
		p.rung, p.job.Stats.WorkBound = p.rung+1, true
		return nil
	case !costly:
		p.fault = failure
	}
	tried := p.credit()
	if err := p.measure(); err != nil {
		return p.lastResort(err)
	}
	if costly && limit == 0 && p.credit() > 1.5*tried {
		return nil
	}
	p.from.Notes = nil
	if p.rung = bySampling; limit > 0 && (limit-p.job.Stats.Work < leastSample*p.rowWork || p.sampler.Budget < leastBudget) {
		p.rung, p.job.Stats.WorkBound = byCoarseKernels, true
		return nil
	}
	p.postpone()
	return nil
}

// lastResort answers the sampler's failure to plan. Kernels that were only dear go on as best they can.
func (p *prediction) lastResort(failure error) error {
	if _, limited := errors.AsType[*step.LimitError](failure); !limited || p.fault != nil {
		return cmp.Or(p.fault, failure)
	}
	p.rung, p.fault, p.job.Stats.WorkBound = byOneGaussian, failure, true
	return nil
}

func hasExactMeasure(likelihood *sde.Likelihood) bool {
	for i := 0; likelihood != nil && i < len(likelihood.Factors); i++ {
		factor := &likelihood.Factors[i]
		for j := 0; !factor.Pointwise && j < factor.Sensor.Len; j++ {
			if factor.NoiseRoot[measure.Packed(j, j)] == 0 {
				return true
			}
		}
	}
	return false
}

// smooth puts kernels in the place of a sampled prediction, since no point meets an exact reading.
func (p *prediction) smooth() error {
	points, err := p.inner.Law()
	if err != nil {
		return err
	}
	law, err := p.sampler.Smoothed(p.job, points)
	if err != nil {
		return err
	}
	legs := p.job.Legs
	defer func() { p.job.Legs = legs }()
	p.job.Legs, p.rung = nil, byCoarseKernels
	p.inner, err = p.rungs[byKernels].Predict(p.job, step.Belief{Law: law})
	return err
}
