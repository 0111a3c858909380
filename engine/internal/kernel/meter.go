package kernel

import (
	"sync/atomic"

	"github.com/appf/appf/engine/internal/step"
)

// meter counts a call's work from all its goroutines. The counts are integers, so their sum does
// not depend on the order in which they come.
type meter struct {
	job   *step.Job
	spent atomic.Int64
	over  atomic.Bool
}

func (m *meter) start(job *step.Job) {
	m.job = job
	m.spent.Store(0)
	m.over.Store(false)
}

func (m *meter) used() float64 { return m.job.Stats.Work + float64(m.spent.Load()) }

// check fails if the call is cancelled, or if the work so far and that ahead pass its allowance.
func (m *meter) check(ahead float64) error {
	if m.job.Allowance > 0 && m.used()+ahead > m.job.Allowance {
		m.over.Store(true)
		return step.ErrWork
	}
	return m.job.Context.Err()
}

// stop adds the work to the job's. How far the workers got past the allowance is a matter of
// chance, so that part is left out.
func (m *meter) stop() {
	used := m.used()
	if m.over.Load() {
		used = min(used, max(m.job.Allowance, m.job.Stats.Work))
	}
	m.job.Stats.Work, m.job = used, nil
}

// cost is the work of one kind of computation: so much for each call, and so much for each entry
// that it computes.
type cost struct{ call, entry float64 }

// The costs are a least-squares fit to the CPU time of 21 models at three settings, which they meet
// within a factor of two.
var (
	kalmanCost = cost{2000, 10}
	fieldCost  = cost{330, 2}
	flowCost   = cost{100, 0.03}
	sensorCost = cost{3000, 0.27}
	groupCost  = cost{650, 0.3}
	lossCost   = cost{1, 0.05}
	roundCost  = cost{1400, 10}
)

func (w *worker) spend(c cost, calls, entries int) {
	w.meter.spent.Add(int64(c.call*float64(calls) + c.entry*float64(entries)))
}
