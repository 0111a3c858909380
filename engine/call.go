package engine

import (
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
)

// call is the working memory of one call to a filter.
type call struct {
	*setup
	ctx      context.Context
	estimate *Estimate
	next     Filter
	job      step.Job
	scratch  sde.Scratch
	arena    arena
	// rarity is that of the observation in hand, and strictness goes to the next job.
	rarity, strictness float64
}

var calls = sync.Pool{New: func() any { return new(call) }}

func newCall(ctx context.Context, s *setup) *call {
	c := calls.Get().(*call)
	c.setup, c.ctx, c.estimate = s, ctx, new(Estimate)
	return c
}

func (c *call) release() {
	c.arena.reset()
	*c = call{job: step.Job{Legs: c.job.Legs[:0]}, scratch: c.scratch, arena: c.arena}
	calls.Put(c)
}

// advance sets up the job that ends in the state to, and carries a law along the legs.
func (c *call) advance(law *measure.Measure, legs []leg, to *state, predictions uint64, likelihood *sde.Likelihood) (*measure.Measure, error) {
	c.job = step.Job{
		Context: c.ctx, Pool: c.options.Pool, Clock: c.options.Clock, System: c.model.System(), Tests: c.tests,
		Legs: c.job.Legs[:0], Likelihood: likelihood, End: to.env(), Seed: seed(c.options.Seed, to.anchors, predictions),
		Strictness: c.strictness,
	}
	for _, l := range legs {
		c.job.Legs = append(c.job.Legs, step.Leg{Start: l.start.Float(), Duration: l.end.Since(l.start), Params: l.params})
	}
	return c.method.Advance(&c.job, law)
}

// account adds the finished job's work to the diagnostics, and returns its warnings.
func (c *call) account() flags {
	stats, total := &c.job.Stats, &c.estimate.Diagnostics
	total.Steps += stats.Steps
	total.Work += stats.Work
	total.Leaps += stats.Leaps
	total.Branches += stats.Branches
	for _, reduction := range stats.Reductions {
		total.Patches += len(reduction.Patches)
	}
	total.Reductions = append(total.Reductions, stats.Reductions...)
	raised := flagsOf(stats)
	*stats = step.Stats{}
	return raised
}

// describe fills in what every estimate carries.
func (c *call) describe(f *Filter) error {
	e, s := c.estimate, f.state
	e.Time, e.Started, e.Version = s.time, s.started, f.version
	e.LogLikelihood, e.Refusals, e.Lost = s.logLikelihood, s.refusals, s.refusals >= c.lostAfter()
	e.Warnings = s.flags.addTo(e.Warnings)
	e.Mean, e.Covariance = s.law.Moments()
	e.Diagnostics.Particles = s.law.Len()
	if !(e.Diagnostics.EffectiveSize > 0) {
		e.Diagnostics.EffectiveSize = s.law.EffectiveSize()
	}
	for i, row := range e.Covariance {
		if !finite(e.Mean[i]) || !finite(row...) {
			return fmt.Errorf("%w: the moments of %s overflow at time %v", ErrDiverged, c.model.Spec().State[i], s.time)
		}
	}
	return nil
}

func finite(values ...float64) bool {
	for _, value := range values {
		if !(math.Abs(value) <= math.MaxFloat64) {
			return false
		}
	}
	return true
}

// arena hands out zeroed memory that lasts until reset.
type arena struct {
	floatStore  []float64
	columnStore [][]float64
}

func (a *arena) reset() { a.floatStore, a.columnStore = a.floatStore[:0], a.columnStore[:0] }

func (a *arena) floats(n int) []float64 { return carve(&a.floatStore, n) }

func (a *arena) columns(count, n int) [][]float64 {
	columns, data := carve(&a.columnStore, count), a.floats(count*n)
	for i := range columns {
		columns[i] = data[i*n : (i+1)*n : (i+1)*n]
	}
	return columns
}

// window returns the entries from start to end of each column.
func (a *arena) window(columns [][]float64, start, end int) [][]float64 {
	part := carve(&a.columnStore, len(columns))
	for i, column := range columns {
		part[i] = column[start:end]
	}
	return part
}

func carve[T any](store *[]T, n int) []T {
	used := len(*store)
	if used+n > cap(*store) {
		*store, used = make([]T, 0, max(2*cap(*store), n, 256)), 0
	}
	*store = (*store)[:used+n]
	part := (*store)[used : used+n : used+n]
	clear(part)
	return part
}
