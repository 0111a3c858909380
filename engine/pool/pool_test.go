package pool

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func sleeper(d time.Duration) func(int) error {
	return func(int) error { time.Sleep(d); return nil }
}

func TestEveryTaskRunsOnceWithinTheBound(t *testing.T) {
	for _, workers := range []int{1, 2, 5} {
		p := New(workers)
		var running atomic.Int32
		var callers sync.WaitGroup
		for caller := range 20 {
			callers.Go(func() {
				for range 20 {
					counts := make([]int, 2+caller)
					err := p.Run(t.Context(), len(counts), func(i int) error {
						defer running.Add(-1)
						if now := running.Add(1); int(now) > workers {
							return fmt.Errorf("%d tasks on %d workers", now, workers)
						}
						runtime.Gosched()
						counts[i]++
						return nil
					})
					for i, count := range counts {
						if count != 1 || err != nil {
							t.Errorf("task %d ran %d times; error %v", i, count, err)
						}
					}
				}
			})
		}
		callers.Wait()
	}
}

// The tests below run on synctest's clock, which moves only when every goroutine waits.

func TestWorkersShareOneCall(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := New(4), time.Now()
		go func() {
			time.Sleep(1500 * time.Millisecond)
			if got, want := p.Stats(), (Stats{Workers: 4, Busy: 4, Queued: 4, BusyTime: 4 * time.Second}); got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}()
		if err := p.Run(t.Context(), 12, sleeper(time.Second)); err != nil || time.Since(start) != 3*time.Second {
			t.Errorf("took %v, error %v", time.Since(start), err)
		}
		synctest.Wait()
		if got, want := p.Stats(), (Stats{Workers: 4, BusyTime: 12 * time.Second}); got != want {
			t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestShortCallsStayOnTheCallerUntilTheyGrow(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, length := New(2), time.Microsecond
		task := func(i int) error { return sleeper(length)(i) }
		took := func() time.Duration {
			start := time.Now()
			if err := p.Run(t.Context(), 9, task); err != nil {
				t.Fatal(err)
			}
			return time.Since(start) / length
		}
		took()
		short := took()
		length = time.Second
		if long := took(); short != 9 || long != 5 {
			t.Errorf("nine short tasks took the time of %d, and nine long ones of %d", short, long)
		}
	})
}

func TestHeavyCallDoesNotStarveLightOnes(t *testing.T) {
	for _, workers := range []int{1, 3} {
		synctest.Test(t, func(t *testing.T) {
			p := New(workers)
			var heavy sync.WaitGroup
			heavy.Go(func() {
				if err := p.Run(t.Context(), 1000, sleeper(10*time.Millisecond)); err != nil {
					t.Error(err)
				}
			})
			for range 10 {
				time.Sleep(33 * time.Millisecond)
				start := time.Now()
				if err := p.Run(t.Context(), 20, sleeper(10*time.Microsecond)); err != nil || time.Since(start) > 21*time.Millisecond {
					t.Errorf("a light call took %v, error %v", time.Since(start), err)
				}
			}
			heavy.Wait()
		})
	}
}

func TestLowestFailureWinsAndStopsTheRest(t *testing.T) {
	for _, p := range []*Pool{nil, New(1), New(4)} {
		synctest.Test(t, func(t *testing.T) {
			var started atomic.Int32
			err := p.Run(t.Context(), 100, func(i int) error {
				started.Add(1)
				time.Sleep(time.Duration(100-i) * time.Second)
				if i >= 5 {
					return fmt.Errorf("task %d", i)
				}
				return nil
			})
			if err == nil || err.Error() != "task 5" || int(started.Load()) > 5+p.Workers() || p.Stats().Queued != 0 {
				t.Errorf("got %v after %d tasks, with %+v", err, started.Load(), p.Stats())
			}
		})
	}
}

func TestPanicBecomesAnError(t *testing.T) {
	for _, p := range []*Pool{nil, New(2)} {
		for _, n := range []int{1, 10} {
			var panicked *PanicError
			err := p.Run(t.Context(), n, func(int) error { panic("broken") })
			if !errors.As(err, &panicked) || !strings.Contains(err.Error(), "broken") || !strings.Contains(string(panicked.Stack), "pool_test.go") {
				t.Errorf("got %v", err)
			}
		}
	}
}

func TestCancelledCallStops(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		p, start := New(2), time.Now()
		expect := func(timeout, want time.Duration) {
			ctx, cancel := context.WithTimeout(t.Context(), timeout)
			defer cancel()
			err := p.Run(ctx, 100, sleeper(time.Minute))
			if !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != want {
				t.Errorf("got %v after %v, want the deadline's error after %v", err, time.Since(start), want)
			}
		}
		var first sync.WaitGroup
		first.Go(func() { expect(90*time.Second, 2*time.Minute) }) // waits for its running tasks
		synctest.Wait()
		expect(time.Second, time.Second) // leaves the queue at once
		first.Wait()
	})
}

func BenchmarkRun(b *testing.B) {
	p := New(0)
	for _, size := range [][2]int{{1, 0}, {8, 0}, {8, 20_000}, {64, 20_000}} {
		b.Run(fmt.Sprintf("tasks=%d/work=%d", size[0], size[1]), func(b *testing.B) {
			results := make([]float64, size[0])
			task := func(i int) error {
				x := 1.0
				for range size[1] {
					x = x*0.999 + 1
				}
				results[i] = x
				return nil
			}
			for b.Loop() {
				if err := p.Run(b.Context(), size[0], task); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
