package pool

import (
	"context"
	"reflect"
	"runtime"
	"slices"
	"time"
)

const (
	// turn is how long a worker stays with one call while others wait.
	turn = 500 * time.Microsecond
	// worthWaking is the least work that repays waking a thread.
	worthWaking = 100 * time.Microsecond
	// yieldEvery is how much work the pool does between offers of a processor to other
	// goroutines, which the runtime would make only every 10 ms.
	yieldEvery = 2 * time.Millisecond
)

// A job is one call of Run. The pool's mutex guards all but ctx and task.
type job struct {
	ctx       context.Context
	task      func(i int) error
	next, end int // the tasks to hand out
	running   int
	err       error
	failed    int           // the task that err came from
	done      chan struct{} // made if the caller has to wait
	spent     time.Duration
	cost      *time.Duration
}

// costs remembers how long a task took lately, by a hash of its function's address, so that
// calls known to be short wake nobody. Zero is unknown. Only speed depends on it.
type costs [61]time.Duration

func (c *costs) of(task func(int) error) *time.Duration {
	return &c[reflect.ValueOf(task).Pointer()%uintptr(len(c))]
}

func (j *job) worthSharing() bool {
	return *j.cost == 0 || j.spent >= worthWaking || *j.cost >= worthWaking/time.Duration(j.end-j.next)
}

// share runs j, on the caller's goroutine as long as that keeps no other call waiting.
func (p *Pool) share(j *job) error {
	p.mu.Lock()
	j.cost = p.costs.of(j.task)
	p.queue, p.queued = append(p.queue, j), p.queued+j.end
	if p.busy < p.workers {
		p.busy++
		p.takeTurn(j)
		for len(p.queue) == 1 && p.queue[0] == j {
			p.takeTurn(j)
		}
		p.busy--
		p.recruit(p.queued)
	}
	if j.next < j.end || j.running > 0 {
		p.wait(j)
	}
	p.mu.Unlock()
	return j.err
}

// wait returns once j has no task left to run or running. Like the methods below, it is called
// with the mutex held and releases it meanwhile.
func (p *Pool) wait(j *job) {
	j.done = make(chan struct{})
	p.mu.Unlock()
	select {
	case <-j.done:
	case <-j.ctx.Done():
		p.mu.Lock()
		if j.next < j.end {
			p.fail(j, j.next, j.ctx.Err())
		}
		running := j.running
		p.mu.Unlock()
		if running > 0 {
			<-j.done
		}
	}
	p.mu.Lock()
}

// recruit starts goroutines on free workers for up to the given number of tasks.
func (p *Pool) recruit(tasks int) bool {
	count := min(tasks-p.starting, p.workers-p.busy)
	for range count {
		p.busy++
		p.starting++
		go p.work()
	}
	return count > 0
}

// work holds a worker and serves the calls in turn until none is left.
func (p *Pool) work() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.starting--
	for len(p.queue) > 0 {
		p.takeTurn(p.queue[0])
	}
	p.busy--
}

// takeTurn sends j to the back of the queue and runs its tasks for one turn.
func (p *Pool) takeTurn(j *job) {
	p.dequeue(j)
	p.queue = append(p.queue, j)
	for used := time.Duration(0); used < turn && j.next < j.end; {
		used += p.runTask(j)
	}
	if p.busyTime >= p.yieldAt && len(p.queue) > 0 {
		p.yieldAt = p.busyTime + yieldEvery
		p.mu.Unlock()
		runtime.Gosched()
		p.mu.Lock()
	}
}

// runTask runs the next task of j and returns how long it took.
func (p *Pool) runTask(j *job) time.Duration {
	i := j.next
	j.next++
	j.running++
	p.queued--
	if j.next == j.end {
		p.dequeue(j)
	} else if j.worthSharing() && p.recruit(p.queued) {
		// The runtime holds the newest goroutine back for this thread, which is about to be busy.
		// An empty one in that place lets an idle thread take the recruit at once.
		go func() {}()
	}
	p.mu.Unlock()
	start := time.Now()
	err := call(j.ctx, j.task, i)
	elapsed := time.Since(start)
	p.mu.Lock()

	j.running--
	j.spent += elapsed
	p.busyTime += elapsed
	*j.cost = max(j.spent/time.Duration(j.next-j.running), 1)
	if err != nil {
		p.fail(j, i, err)
	}
	if j.next == j.end && j.running == 0 && j.done != nil {
		close(j.done)
	}
	return elapsed
}

// fail notes the error of task i and withdraws the tasks of j that have not started.
func (p *Pool) fail(j *job, i int, err error) {
	if j.err == nil || i < j.failed {
		j.err, j.failed = err, i
	}
	p.queued -= j.end - j.next
	j.end = j.next
	p.dequeue(j)
}

func (p *Pool) dequeue(j *job) {
	if at := slices.Index(p.queue, j); at >= 0 {
		p.queue = slices.Delete(p.queue, at, at+1)
	}
}
