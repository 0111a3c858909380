// Package sampler filters by randomised quasi-Monte Carlo, which costs about the same in any
// dimension and assumes no smoothness. The default method turns to it where kernels would cost
// more, and the check runs it beside any method.
//
// A law is a set of weighted points. A prediction sorts them so that neighbours are together,
// resamples them systematically, and moves them with noise that is evenly spread among neighbours.
// An update draws more points until enough of them carry the posterior. Where no number would do,
// it samples toward the reading by tempering, from a density: the prior's if the filter recalls
// every row since, and otherwise one fitted to the prediction.
package sampler

import (
	"errors"
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/density"
	"github.com/appf/appf/engine/internal/paths"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// Settings configure the method.
type Settings struct {
	// Tolerance is the error to aim for, in posterior standard deviations.
	Tolerance float64
	// Budget bounds the points that are kept, and MaxSteps the time steps of one call.
	Budget, MaxSteps int
}

// Method is the sampler for one system. It is a step.Predictor.
type Method struct {
	Settings
	system *sde.System
	// goal is the effective size that an update should leave, and wanted what it would be with no budget.
	goal, wanted float64
}

// New returns the method for a system.
func New(system *sde.System, settings Settings) (*Method, error) {
	if !(settings.Tolerance > 0 && settings.Tolerance <= 1) || settings.Budget < 1 || settings.MaxSteps < 1 {
		return nil, errors.New("the tolerance must lie in (0, 1], and the budget and the step limit must be positive")
	}
	wanted := max(leastGoal, goalFactor*max(1, float64(system.Dim+1)/4)/(settings.Tolerance*settings.Tolerance))
	return &Method{settings, system, min(wanted, float64(settings.Budget)/firstDraw), wanted}, nil
}

// run is the work on one job.
type run struct {
	*Method
	job    *step.Job
	random paths.Random
	// goal is the method's, fitted to the row.
	goal float64
}

func (m *Method) start(job *step.Job, stream int) *run {
	return &run{m, job, paths.Stream(job.Seed, stream), m.goal}
}

func (r *run) charge(points int, work float64) { r.job.Stats.Work += float64(points) * work }

// affordable returns count, or as many points as the given share of the work that is left will pay for.
func (r *run) affordable(count, work, share float64) int {
	if most := share * (r.job.Allowance - r.job.Stats.Work) / work; r.job.Allowance > 0 && most < count {
		r.job.Stats.WorkBound, count = true, most
	}
	return int(max(count, 0))
}

// Predict implements step.Predictor. It returns step.ErrWork if the job's allowance would not pay
// for a sample that is worth having.
func (m *Method) Predict(job *step.Job, from step.Belief) (step.Prediction, error) {
	r := m.start(job, 0)
	p := &prediction{Method: m, job: job, from: from}
	rows, err := r.plans(from.Law, []step.Row{{Legs: job.Legs}})
	if err != nil {
		return nil, err
	}
	if p.renewal, err = r.renewal(from.Law, rows[0].plan); err != nil {
		return nil, err
	}
	// Sampling noise lasts for as many rows as the slowest state remembers.
	r.goal = min(m.goal*min(max(1, math.Sqrt(usualRenewal/slices.Min(p.renewal))), mostMemory), float64(m.Budget)/firstDraw)
	if p.route, err = r.routeFrom(from.Law, rows); err != nil {
		return nil, err
	}
	count := from.Law.Len()
	if p.route.ends != nil {
		// The update and the summaries are still to come.
		count = r.affordable(math.Ceil(firstDraw*r.goal), p.route.work(), 0.35)
	}
	if job.Allowance > 0 && (p.route.ends != nil && count < leastGoal || job.Stats.Work > job.Allowance) {
		return nil, step.ErrWork
	}
	if p.first, err = r.draw(p.route, count, nil); err != nil {
		return nil, err
	}
	if p.first.strayed > m.Tolerance/10 || p.first.sum == 0 {
		return nil, paths.Diverged(job.End.Time)
	}
	if p.goal = r.goal; job.Allowance > 0 {
		p.goal = min(r.goal, float64(count)/firstDraw)
	}
	normalise(p.first.Measure)
	job.Stats.Steps += p.route.rows[0].plan.Steps
	job.Stats.BudgetBound = job.Stats.BudgetBound || m.wanted > 4*m.goal
	return p, nil
}

// LeastWork returns about the least that the method costs for a row, whatever the dynamics.
func (m *Method) LeastWork() float64 { return m.fairSize() * handling(m.system.Dim) }

// fairSize returns the size of a sample that would meet the tolerance.
func (m *Method) fairSize() float64 { return firstDraw * min(m.wanted, mostShortfall*m.goal) }

// Work returns about what the method would need for a row, with a reading unless the likelihood is nil.
// It is more than the method would spend where that would fall short of the tolerance.
func (m *Method) Work(job *step.Job, law *measure.Measure, likelihood *sde.Likelihood) (float64, error) {
	r := m.start(job, 0)
	rows, err := r.plans(law, []step.Row{{Legs: job.Legs, Likelihood: likelihood}})
	if err != nil {
		return 0, err
	}
	from, _ := newSource(law, law.Weights(), nil)
	way, size := &route{source: from, rows: rows, power: 1}, m.fairSize()
	if likelihood != nil && (job.Recall == nil || rows[0].plan.Motions() > 0) {
		s, err := r.draw(way, probeSize, nil)
		if err != nil {
			return 0, err
		}
		size *= max(1, min(probeSize/s.size(), 2*mostDraws)/firstDraw)
	}
	return size * way.work(), nil
}

// routeFrom returns the route from a law along a row. Points are resampled only if noise will part
// their copies and their weights or their number call for it.
func (r *run) routeFrom(law *measure.Measure, rows []row) (_ *route, err error) {
	t, points := &route{source: &source{law: law}, rows: rows, power: 1}, law.Root == nil && law.Len() <= r.Budget
	if points && rows[0].plan.Motions() == 0 {
		return t, nil
	}
	frame := density.FrameOf(law)
	importance, places := survey(law, &frame)
	r.charge(law.Len(), handling(law.Dim()))
	if t.source, err = newSource(law, importance, places); err != nil {
		return nil, err
	}
	if points && effectiveSize(importance) > evenShare*max(float64(law.Len()), firstDraw*r.goal) && r.job.Allowance == 0 {
		t.source = &source{law: law, order: t.order, resampled: t.source}
	}
	return t, nil
}

// pilot returns a few points of a law, of equal weight, in the worker's memory.
func (r *run) pilot(w *worker, law *measure.Measure) paths.Block {
	w.Reset(paths.Stream(r.random.Uint64(), 0))
	w.arena.Release(0)
	x, chosen := w.Block(law.Dim(), pilotSize), make([]int, pilotSize)
	s, _ := newSource(law, law.Weights(), nil)
	s.pick(chosen, w.arena.Floats(pilotSize), 0, pilotSize, 0.5)
	s.place(x.Columns, nil, chosen, &noise{random: &w.Random}, &w.arena)
	return x
}

// plans chooses the time steps of rows that follow one another, for points from a law.
func (r *run) plans(law *measure.Measure, rows []step.Row) ([]row, error) {
	// The bias of rows that are planned together adds up. It need be no less than the noise of the
	// largest sample that an allowance pays for.
	control := paths.Control{Tolerance: stepShare * r.Tolerance / float64(len(rows)), MaxSteps: r.MaxSteps}
	if r.job.Allowance > 0 {
		control.Tolerance = max(control.Tolerance, min(math.Sqrt(handling(law.Dim())/r.job.Allowance), 0.1))
	}
	w := workers.Get().(*worker)
	defer workers.Put(w)
	pilot, planned := r.pilot(w, law), make([]row, len(rows))
	for i, given := range rows {
		plan := paths.NewPlan(r.system, false)
		for _, leg := range given.Legs {
			if err := w.Extend(r.job.Context, plan, leg, pilot, control); err != nil {
				return nil, err
			}
		}
		// Each step is tried whole and in halves.
		r.charge(4*pilotSize, plan.Work())
		planned[i] = row{plan, given.Likelihood}
	}
	return planned, nil
}
