package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/sde"
)

// stage follows the drift until a share of the step has passed, and then adds a share of its noise.
type stage struct{ until, noise float64 }

// radau holds the nodes and weights of the three-point Radau rule. Adding the noise at these times
// integrates its passage through the drift to fifth order, where Strang's splitting gives second.
// What remains of second order is the effect of one noise on another.
var (
	radau = []stage{
		{0.15505102572168219, 0.37640306270046728},
		{0.64494897427831781, 0.51248582618842161},
		{1, 1. / 9},
	}
	noiseless = []stage{{until: 1}}
)

// splitting divides a time step into flows.
type splitting struct {
	drifting, kicking flow
	pushed            pushed
	// allowed is the integrator's error in each state, and in the noise coordinate of a kick.
	allowed []float64
}

func (r *run) startSplitting() (err error) {
	n, s := r.system.Dim, &r.splitting
	s.allowed = resized(s.allowed, n+1)
	s.allowed[n] = 1
	s.kicking = flow{limit: kickLimit, ode: ode{context: r.job.Context, drift: &s.pushed, allowed: s.allowed, maxSteps: r.settings.MaxSteps}}
	s.drifting = flow{limit: driftLimit, ode: s.kicking.ode, pivot: r.drift, noise: resized(s.drifting.noise, n*r.system.Noises)}
	if s.drifting.drift = r.system.Drift; len(r.kicks) > 0 {
		s.drifting.drift = stratonovich{r.system}
	}
	s.drifting.expansion, err = expansionFor(n, r.drift.curved, 5)
	return err
}

// eachFlow calls follow with each flow of a step h from env in turn. The kicks reverse their order
// at every stage, and from step to step by reversed, which cancels their commutators.
func (r *run) eachFlow(env sde.Env, h float64, reversed bool, follow func(f *flow) error) error {
	stages, from := radau, 0.0
	if r.system.Noises == 0 {
		stages = noiseless
	}
	for _, s := range stages {
		f, end := &r.drifting, sde.Env{Time: env.Time + s.until*h, Params: env.Params}
		f.env, f.duration = sde.Env{Time: env.Time + from*h, Params: env.Params}, (s.until-from)*h
		f.repeats = max(1, r.horizon/f.duration)
		r.noiseAt(f.noise, r.system, end, nil)
		for i := range f.noise {
			if f.noise[i] *= math.Sqrt(s.noise * h); r.varies[i%r.system.Noises] {
				f.noise[i] = 0
			}
		}
		if err := follow(f); err != nil {
			return err
		}
		if err := r.eachKick(end, s.noise*h, reversed, follow); err != nil {
			return err
		}
		from, reversed = s.until, !reversed
	}
	return nil
}

func (r *run) eachKick(env sde.Env, duration float64, reversed bool, follow func(f *flow) error) (err error) {
	for k := range r.kicks {
		if reversed {
			k = len(r.kicks) - 1 - k
		}
		f, kick := &r.kicking, &r.kicks[k]
		r.pushed = pushed{field: kick.field, env: env}
		f.pivot, f.duration, f.repeats = kick.pivot, math.Sqrt(duration), max(1, r.horizon/duration)
		if f.expansion, err = expansionFor(r.system.Dim+1, kick.pivot.curved, 5); err != nil {
			return err
		}
		if err := follow(f); err != nil {
			return err
		}
	}
	return nil
}
