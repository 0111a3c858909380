package pool

import (
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"
)

const stride = 100 * time.Microsecond

// compute works for a time, on synctest's clock, and checks its context as the engine does.
func compute(ctx context.Context, length time.Duration, progress *atomic.Int64) error {
	for range length / stride {
		if err := ctx.Err(); err != nil {
			return err
		}
		time.Sleep(stride)
		progress.Add(int64(stride))
	}
	return nil
}

func TestStalledComputationsShareTheWorkersAndLightOnesPass(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const workers, stalled, span = 2, 6, 300 * time.Millisecond
		p := New(workers)
		stop, cancel := context.WithCancel(t.Context())
		var progress [stalled]atomic.Int64
		var calls sync.WaitGroup
		for i := range stalled {
			calls.Go(func() {
				ctx, end := p.Share(stop)
				defer end()
				// Some stall in their own code, and the others in tasks.
				if err := p.Run(ctx, 1+i%2*9, func(int) error { return compute(ctx, time.Hour, &progress[i]) }); !errors.Is(err, context.Canceled) {
					t.Errorf("a stalled computation ended with %v", err)
				}
			})
		}
		time.Sleep(span)
		for i := range progress {
			if got, fair := time.Duration(progress[i].Load()), span*workers/stalled; got < fair/2 || got > 2*fair {
				t.Errorf("computation %d got %v, and its share is %v", i, got, fair)
			}
		}
		if busy := p.Stats().BusyTime; busy < span*workers*95/100 || busy > span*workers {
			t.Errorf("%d workers were busy for %v of %v", workers, busy, span)
		}
		for length, most := range map[time.Duration]time.Duration{time.Millisecond: time.Millisecond, 20 * time.Millisecond: 100 * time.Millisecond} {
			ctx, end := p.Share(t.Context())
			start := time.Now()
			err := p.Run(ctx, 5, func(int) error { return compute(ctx, length/5, new(atomic.Int64)) })
			if end(); err != nil || time.Since(start) > most {
				t.Errorf("a computation of %v took %v, with %v", length, time.Since(start), err)
			}
		}
		start := time.Now()
		cancel()
		calls.Wait()
		if stats := p.Stats(); time.Since(start) > stride || stats.Busy != 0 || stats.Queued != 0 {
			t.Errorf("they stopped after %v, with %+v", time.Since(start), stats)
		}
	})
}

func TestSharedComputationsRunEveryTaskOnceAndReturnTheirWorkers(t *testing.T) {
	for _, workers := range []int{1, 2, 5} {
		p := New(workers)
		var callers sync.WaitGroup
		for caller := range 12 {
			callers.Go(func() {
				stop, cancel := context.WithCancel(t.Context())
				defer cancel()
				ctx, end := p.Share(stop)
				defer end()
				for round := range 20 {
					counts := make([]int, 1+caller)
					err := p.Run(ctx, len(counts), func(i int) error {
						if counts[i]++; caller%3 == 0 && round == 15 {
							cancel()
						}
						time.Sleep(time.Duration(i%3) * stride)
						runtime.Gosched()
						return ctx.Err()
					})
					if stop.Err() == nil && (err != nil || slices.Min(counts) != 1 || slices.Max(counts) != 1) {
						t.Errorf("the tasks ran %v times, with %v", counts, err)
					}
				}
			})
		}
		callers.Wait()
		for p.Stats().Busy > 0 { // A helper that found no task left may not have ended yet.
			runtime.Gosched()
		}
		if p.busy.Load() != 0 || p.Stats().Queued != 0 {
			t.Errorf("%d workers are taken, with %+v", p.busy.Load(), p.Stats())
		}
	}
}
