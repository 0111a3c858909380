package paths

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"unsafe"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

const (
	// shortestStep is a share of the leg.
	shortestStep = 1e-10
	// maxPlanBytes bounds a plan's steps through their memory, whatever Control allows.
	maxPlanBytes = 128 << 20
)

type kind int

const (
	drift  kind = iota // along the Stratonovich drift, for span
	affine             // x ← matrix·x + vector
	push               // x ← x + vector·z
	swirl              // along a noise field, for span·z
	kernel             // along a column of each particle's own root, times z
)

// stage is one move of a plan, where z is a standard normal number.
type stage struct {
	kind           kind
	env            sde.Env
	span           float64
	noise          int // the Brownian motion, or the column of the root
	matrix, vector []float64
	scale          []float64 // see motion
}

func (s *stage) random() bool { return s.kind >= push }

// Plan is the discretised dynamics over some legs. Walkers may share it once it is built.
type Plan struct {
	// Steps counts the time steps.
	Steps  int
	system *sde.System
	stages []stage
}

// NewPlan returns a plan that goes nowhere, except that it draws from the kernels if there are any.
func NewPlan(system *sde.System, kernels bool) *Plan {
	p := &Plan{system: system}
	for j := 0; kernels && j < system.Dim; j++ {
		p.stages = append(p.stages, stage{kind: kernel, noise: j})
	}
	return p
}

// Exact reports whether a system's plans are exact, and so need no pilot.
func Exact(system *sde.System) bool {
	return len(system.Drift.Curved) == 0 && system.Additive && !system.Drift.Timed && !system.Diffusion.Timed
}

// Control says how finely time is cut.
type Control struct {
	// Tolerance bounds the bias of means and deviations over a leg, as a share of the deviations.
	Tolerance float64
	// MaxSteps bounds a plan's steps, unless it is zero.
	MaxSteps int
}

// Extend adds a leg to a plan. The pilot is a small sample of the law at the leg's start. It
// chooses the steps and moves to the leg's end; exact plans ignore it.
func (w *Walker) Extend(ctx context.Context, p *Plan, leg step.Leg, pilot Block, control Control) error {
	if Exact(p.system) {
		p.Steps++
		return w.appendTransition(p, leg)
	}
	stepBytes := (2*p.system.Noises+2)*int(unsafe.Sizeof(stage{})) + 16*p.system.Diffusion.Len
	maxSteps := min(cmp.Or(control.MaxSteps, math.MaxInt), maxPlanBytes/stepBytes)
	for left, span := leg.Duration, leg.Duration; left > 0; {
		now := sde.Env{Time: leg.Start + (leg.Duration - left), Params: leg.Params}
		switch {
		case ctx.Err() != nil:
			return ctx.Err()
		case p.Steps >= maxSteps:
			return &step.LimitError{Limit: "steps", Max: maxSteps}
		}
		// No step resolves a jump in the drift, so the shortest one need only stay finite.
		shortest := span <= shortestStep*leg.Duration
		span = left / math.Ceil(left/max(span, shortestStep*leg.Duration))
		// Over a long leg the dynamics forget, so errors add up over a bounded number of steps.
		share := max(span/leg.Duration, math.Sqrt(control.Tolerance)/4)
		excess, scale := w.try(p.system, pilot, trial{now, span, left, control.Tolerance * share, math.Sqrt(control.Tolerance) / 2, shortest})
		if scale == nil && shortest {
			return Diverged(now.Time)
		}
		if scale != nil {
			p.stages = w.appendStep(p.stages, p.system, now, span, scale, left < leg.Duration)
			p.Steps++
			left -= span
		}
		span *= min(max(0.9/math.Cbrt(excess), 0.2), 3)
	}
	return nil
}

// Diverged returns the error for dynamics that fail near a time.
func Diverged(time float64) error {
	return fmt.Errorf("%w near t = %g: they blow up, chatter or are undefined there; check the drift, the diffusion and the prior", step.ErrDiverged, time)
}

// gaussNode is the first node of the two-point Gauss rule on [0, 1], (3 − √3)/6.
const gaussNode = 0.21132486540518713

// appendStep adds one step, which gives half of the noise at each Gauss node. That makes the
// linear part of the covariance right to order 4. The fields act in one order and then in the
// reverse, and this symmetry gives weak order 2 whether or not they commute. If join is set, the
// first flow continues the last stage.
func (w *Walker) appendStep(stages []stage, system *sde.System, env sde.Env, span float64, scale []float64, join bool) []stage {
	if system.Noises == 0 {
		return append(stages, stage{kind: drift, env: env, span: span, scale: scale})
	}
	if join {
		last := &stages[len(stages)-1]
		last.span, last.scale = last.span+gaussNode*span, scale
	} else {
		stages = append(stages, stage{kind: drift, env: env, span: gaussNode * span, scale: scale})
	}
	start, deviation := env.Time, math.Sqrt(span/2)
	for half, node := range [2]float64{gaussNode, 1 - gaussNode} {
		env.Time = start + node*span
		var effects []float64
		if system.Additive {
			effects = w.atOrigin(system.Diffusion, system.Diffusion.Len, system.Dim, env, deviation)
		}
		for k := range system.Noises {
			if half == 1 {
				k = system.Noises - 1 - k
			}
			if system.Additive {
				stages = append(stages, stage{kind: push, noise: k, vector: effects[k*system.Dim:][:system.Dim]})
			} else {
				stages = append(stages, stage{kind: swirl, noise: k, env: env, span: deviation, scale: scale})
			}
		}
		stages = append(stages, stage{kind: drift, env: env, span: min(1-node, 1-2*gaussNode) * span, scale: scale})
	}
	return stages
}

// atOrigin returns factor times a field's outputs at the state zero.
func (w *Walker) atOrigin(field sde.Field, outputs, dim int, env sde.Env, factor float64) []float64 {
	defer w.release(w.mark())
	origin, values := w.Block(dim, 1), w.Block(outputs, 1)
	clear(origin.flat)
	field.Eval(values.Columns, origin.Columns, env, &w.scratch)
	result := make([]float64, outputs)
	for i, value := range values.flat {
		result[i] = factor * value
	}
	return result
}
