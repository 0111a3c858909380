package klv

import (
	"sync"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/patch"
	"github.com/appf/appf/engine/recombine"
)

// workspace is one task's memory: a stack of columns whose contents are undefined at first.
type workspace struct {
	scratch   sde.Scratch
	values    stack[float64]
	headers   stack[[]float64]
	order     patch.Order
	recombine recombine.Workspace
}

var workspaces = sync.Pool{New: func() any { return new(workspace) }}

// stack hands out slices. When it grows, the slices in use stay in the old array.
type stack[T any] struct {
	array []T
	used  int
}

func (s *stack[T]) take(n int) []T {
	if s.used += n; s.used > len(s.array) {
		s.array = make([]T, s.used+s.used/2)
	}
	return s.array[s.used-n : s.used : s.used]
}

// withWorkspace runs a task with an empty workspace.
func withWorkspace(task func(*workspace) error) error {
	w := workspaces.Get().(*workspace)
	defer workspaces.Put(w)
	w.release([2]int{})
	return task(w)
}

// mark returns the state to which release gives memory back.
func (w *workspace) mark() [2]int { return [2]int{w.values.used, w.headers.used} }

func (w *workspace) release(mark [2]int) { w.values.used, w.headers.used = mark[0], mark[1] }

func (w *workspace) floats(n int) []float64 { return w.values.take(n) }

func (w *workspace) columns(count, n int) [][]float64 {
	columns := w.headers.take(count)
	for i := range columns {
		columns[i] = w.floats(n)
	}
	return columns
}

// origin returns the one point zero.
func (w *workspace) origin(dim int) [][]float64 {
	origin := w.columns(dim, 1)
	for _, column := range origin {
		column[0] = 0
	}
	return origin
}

// view returns rows lo to hi of the columns.
func (w *workspace) view(x [][]float64, lo, hi int) [][]float64 {
	view := w.headers.take(len(x))
	for i, column := range x {
		view[i] = column[lo:hi]
	}
	return view
}

func (w *workspace) clone(x [][]float64) [][]float64 {
	clone := w.columns(len(x), len(x[0]))
	copyColumns(clone, x)
	return clone
}

// gather returns the given rows of the columns.
func (w *workspace) gather(x [][]float64, rows []int) [][]float64 {
	gathered := w.columns(len(x), len(rows))
	for i, column := range x {
		pick(gathered[i], column, rows)
	}
	return gathered
}

// eval returns the count outputs of a field at x.
func (w *workspace) eval(field sde.Field, count int, x [][]float64, env sde.Env) [][]float64 {
	values := w.columns(count, len(x[0]))
	if count > 0 {
		field.Eval(values, x, env, &w.scratch)
	}
	return values
}

func pick(dst, column []float64, rows []int) []float64 {
	for k, row := range rows {
		dst[k] = column[row]
	}
	return dst
}

func copyColumns(dst, src [][]float64) {
	for i, column := range src {
		copy(dst[i], column)
	}
}
