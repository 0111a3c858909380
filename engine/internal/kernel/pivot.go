package kernel

import (
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
)

// pivot orders the states so that those which need cubature come first. With a kernel's root
// triangular in that order, they depend on the first few coordinates of z alone, and the rest of
// the kernel follows linearly. A radar on nine states then needs a rule in three dimensions.
type pivot struct {
	order  []int
	curved int
}

func (p pivot) states() []int { return p.order[:p.curved] }

// readPivot puts first the states in any of the lists, and at least one.
func readPivot(dim int, reads ...[]int) pivot {
	var p pivot
	p.set(dim, reads...)
	return p
}

func (p *pivot) set(dim int, reads ...[]int) {
	p.order, p.curved = resized(p.order, dim), 0
	for i := range p.order {
		p.order[i] = i
	}
	for i := range dim {
		if slices.ContainsFunc(reads, func(list []int) bool { return slices.Contains(list, i) }) {
			copy(p.order[p.curved+1:i+1], p.order[p.curved:i])
			p.order[p.curved] = i
			p.curved++
		}
	}
	p.curved = max(p.curved, 1)
}

// driftPivot puts first the states in which the drift is curved and all that feed into them.
// The flow is affine in the others.
func driftPivot(system *sde.System) pivot {
	states := slices.Concat(system.Drift.Curved, system.Stratonovich.Curved)
	for i := 0; i < len(states); i++ {
		for _, source := range slices.Concat(system.Drift.Reads[states[i]], system.Stratonovich.Reads[states[i]]) {
			if !slices.Contains(states, source) {
				states = append(states, source)
			}
		}
	}
	return readPivot(system.Dim, states)
}

// arrange makes the kernels' roots triangular in the pivot's order.
func (p pivot) arrange(w *worker, kernels batch.Matrix) {
	defer w.Release(w.Mark())
	root := rootOf(kernels)
	root.Triangularize(w.Clone(root), p.order, &w.Arena)
}

// marginal returns the kernels of the curved states alone, from arranged kernels.
func (p pivot) marginal(w *worker, kernels batch.Matrix) batch.Matrix {
	out := w.Matrix(p.curved, 1+p.curved, kernels.Lanes)
	for i, state := range p.states() {
		copy(out.Row(i), kernels.Row(state))
	}
	return out
}
