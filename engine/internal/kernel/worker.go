package kernel

import (
	"sync"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
)

// worker is the memory of one goroutine.
type worker struct {
	batch.Arena
	meter   *meter
	scratch sde.Scratch
	in, out [][]float64
	ones    []float64
	few     cloud
	block   block
}

var workers = sync.Pool{New: func() any { return new(worker) }}

// lanes is the number of particles that are computed together. Blocks of particles do not depend
// on the number of workers, and so neither do the results.
const lanes = 32

// each runs task(w, i) for i in [0, n) on the pool, or on the caller if there is only one.
func (r *run) each(n int, task func(w *worker, i int) error) error {
	if n == 1 {
		defer r.Release(r.Mark())
		return task(&r.worker, 0)
	}
	return r.job.Pool.Run(r.job.Context, n, func(i int) error {
		w := workers.Get().(*worker)
		defer workers.Put(w)
		w.Release(0)
		w.meter = &r.meter
		return task(w, i)
	})
}

// eachBlock runs task on the particles from first to end−1, in blocks of at most lanes.
func (r *run) eachBlock(first, end int, task func(w *worker, from, to int) error) error {
	blocks := (end - first + lanes - 1) / lanes
	// Several blocks to a task repay the cost of waking a worker.
	const blocksPerTask = 2
	return r.each((blocks+blocksPerTask-1)/blocksPerTask, func(w *worker, i int) error {
		start := first + i*blocksPerTask*lanes
		for from := start; from < min(end, start+blocksPerTask*lanes); from += lanes {
			if err := r.meter.check(0); err != nil {
				return err
			}
			mark := w.Mark()
			if err := task(w, from, min(from+lanes, end)); err != nil {
				return err
			}
			w.Release(mark)
		}
		return nil
	})
}

// evaluate sets each row of dst to that output of the field. Row i of x holds the state states[i],
// or state i if states is nil; the field must not read the others.
func (w *worker) evaluate(field sde.Field, env sde.Env, dst, x batch.Matrix, dim int, states []int) {
	w.in, w.out = resized(w.in, dim), resized(w.out, dst.Rows)
	for i := range w.in {
		w.in[i] = x.Row(min(i, x.Rows-1))
	}
	for i, state := range states {
		w.in[state] = x.Row(i)
	}
	for i := range w.out {
		w.out[i] = dst.Row(i)
	}
	w.spend(fieldCost, 1, dst.Rows*dst.Cols*dst.Lanes)
	field.Eval(w.out, w.in, env, &w.scratch)
}
