// Package propagate carries a mixture of Gaussians through a model's dynamics.
package propagate

import (
	"slices"
	"sync/atomic"

	"github.com/appf/appf/engine/internal/kernel/mixture"
	"github.com/appf/appf/engine/internal/sde"
)

// Dynamics is what is known of a system before any call. It is safe for concurrent use.
type Dynamics struct {
	model *sde.System
	drift mixture.Pivot
	// noiseFields are those that depend on the state, which varies marks.
	noiseFields []noiseField
	varies      []bool
	// cached is the last linear transition. A call takes it out while it uses it.
	cached atomic.Pointer[transition]
}

// NewDynamics analyses a system.
func NewDynamics(system *sde.System) *Dynamics {
	d := &Dynamics{model: system, drift: driftPivot(system)}
	d.noiseFields, d.varies = noiseFieldsOf(system)
	return d
}

// IsLinear reports whether the dynamics keep every Gaussian Gaussian.
func (d *Dynamics) IsLinear() bool { return len(d.model.Drift.Curved) == 0 && d.model.Additive }

// solvable reports whether they also have a transition in closed form.
func (d *Dynamics) solvable() bool {
	return d.IsLinear() && !d.model.Drift.Timed && !d.model.Diffusion.Timed
}

// driftPivot puts first the states in which the drift is curved and all that feed into them.
// The flow is affine in the others.
func driftPivot(system *sde.System) mixture.Pivot {
	states := slices.Concat(system.Drift.Curved, system.Stratonovich.Curved)
	for i := 0; i < len(states); i++ {
		for _, source := range slices.Concat(system.Drift.Reads[states[i]], system.Stratonovich.Reads[states[i]]) {
			if !slices.Contains(states, source) {
				states = append(states, source)
			}
		}
	}
	return mixture.ReadPivot(system.Dim, states)
}
