// Package pool bounds the computing that all sessions do at once.
//
// A worker is the right to compute, not a standing goroutine. A caller of Run takes a free
// worker and runs its own tasks, and goroutines join it on the other workers for as long as
// tasks wait. So an idle pool uses no processor time and needs no closing. When calls outnumber
// the workers they take turns of equal length. A turn ends between two tasks or, in a computation
// that Share has begun, wherever that checks its context. Turns affect no result.
package pool

import (
	"context"
	"fmt"
	"runtime"
	"runtime/debug"
	"sync"
	"sync/atomic"
	"time"
)

// Pool is a bounded set of workers. A nil Pool runs everything on the caller's goroutine.
type Pool struct {
	workers int
	epoch   time.Time
	// busy counts the workers taken. It changes only under the mutex.
	busy atomic.Int64
	// Computations give way to other threads between these times.
	giveWayFrom, giveWayUntil instant

	mu        sync.Mutex
	waiting   []*waiter // the goroutines that wait for a worker, next turn first
	queued    int       // the tasks to hand out
	busyTime  time.Duration
	goschedAt time.Duration // the busyTime at which to let other goroutines run
	costs     costs
}

// New returns a pool of the given number of workers, or of GOMAXPROCS if that is not positive.
func New(workers int) *Pool {
	if workers <= 0 {
		workers = runtime.GOMAXPROCS(0)
	}
	return &Pool{workers: workers, epoch: time.Now()}
}

// Workers returns how many tasks may run at once.
func (p *Pool) Workers() int {
	if p == nil {
		return 1
	}
	return p.workers
}

// Stats is the state of a pool at one moment. It leaves out the computing that takes no worker.
type Stats struct {
	// Workers is the size of the pool, and Busy is how many of them are taken.
	Workers, Busy int
	// Queued is the number of tasks, and of interrupted computations, that wait for a worker.
	Queued int
	// BusyTime is the total time for which workers were taken, up to the last task or turn that ended.
	BusyTime time.Duration
}

// Stats returns the pool's present state.
func (p *Pool) Stats() Stats {
	if p == nil {
		return Stats{Workers: 1}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	return Stats{Workers: p.workers, Busy: min(int(p.busy.Load()), p.workers), Queued: p.queued + len(p.waiting), BusyTime: p.busyTime}
}

// PanicError is the error of a task that panicked.
type PanicError struct {
	// Value was passed to panic.
	Value any
	// Stack is the task's stack trace at that moment.
	Stack []byte
}

func (e *PanicError) Error() string { return fmt.Sprintf("a task panicked: %v", e.Value) }

// Run calls task(i) for every i in [0, n) and waits for the calls. It stops handing out tasks
// once ctx is done or a task fails, and returns the error of the failed task with the lowest i.
// A task's panic becomes its error, a *PanicError. A task must not call Run.
//
// A single task skips the pool: it runs at once on the caller's goroutine.
func (p *Pool) Run(ctx context.Context, n int, task func(i int) error) error {
	if p != nil && n > 1 {
		return p.run(ctx, n, task)
	}
	for i := range n {
		if err := try(ctx, task, i); err != nil {
			return err
		}
	}
	return nil
}

func try(ctx context.Context, task func(i int) error, i int) (err error) {
	if err := ctx.Err(); err != nil {
		return err
	}
	defer func() {
		if value := recover(); value != nil {
			err = &PanicError{Value: value, Stack: debug.Stack()}
		}
	}()
	return task(i)
}
