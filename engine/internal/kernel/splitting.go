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
	s.kicking = flow{limit: kickLimit, random: true, ode: ode{drift: &s.pushed, allowed: s.allowed, maxSteps: r.settings.MaxSteps}}
	s.drifting = flow{limit: driftLimit, ode: s.kicking.ode, pivot: r.drift, noise: resized(s.drifting.noise, n*r.system.Noises)}
	if s.drifting.drift = r.system.Drift; len(r.kicks) > 0 {
		s.drifting.drift = stratonovich{r.system}
	}
	degree := 5
	if r.drift.curved == 1 && !r.linear() {
		degree = 11 // On the line more nodes cost little, and they see further into the tails.
	}
	s.drifting.expansion, err = expansionFor(n, r.drift.curved, degree)
	return err
}

// eachFlow calls follow with each flow of a step h from env in turn. At each stage the kicks come
// between two halves of the constant noise.
func (r *run) eachFlow(env sde.Env, h float64, follow func(f *flow) error) error {
	stages, from, constant := radau, 0.0, 1.0
	if r.system.Noises == 0 {
		stages = noiseless
	}
	if len(r.kicks) > 0 {
		constant = 0.5
	}
	for _, s := range stages {
		f, end := &r.drifting, sde.Env{Time: env.Time + s.until*h, Params: env.Params}
		f.env, f.duration = sde.Env{Time: env.Time + from*h, Params: env.Params}, (s.until-from)*h
		f.repeats = max(1, r.horizon/f.duration)
		r.noiseAt(f.noise, r.system, end, nil)
		for i := range f.noise {
			if f.noise[i] *= math.Sqrt(constant * s.noise * h); r.varies[i%r.system.Noises] {
				f.noise[i] = 0
			}
		}
		if err := follow(f); err != nil {
			return err
		}
		if err := r.eachKick(end, s.noise*h, follow); err != nil {
			return err
		}
		from = s.until
	}
	return nil
}

func (r *run) eachKick(env sde.Env, duration float64, follow func(f *flow) error) (err error) {
	for k, kick := range r.kicks {
		f := &r.kicking
		if f.noise = nil; k == len(r.kicks)-1 {
			f.noise = r.drifting.noise
		}
		r.pushed = pushed{field: kick.field, env: env}
		f.pivot, f.duration = kick.pivot, math.Sqrt(kick.share*duration)
		f.repeats = max(1, r.horizon/(kick.share*duration))
		if f.expansion, err = expansionFor(r.system.Dim+1, kick.pivot.curved, 5); err != nil {
			return err
		}
		if err := follow(f); err != nil {
			return err
		}
	}
	return nil
}
