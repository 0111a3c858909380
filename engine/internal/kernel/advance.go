package kernel

import (
	"fmt"
	"math"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

// stage follows the drift until a share of the step has passed, and then adds a share of its noise.
type stage struct{ until, noise float64 }

// radau holds the nodes and weights of the three-point Radau rule. Adding the noise at these times
// integrates its passage through the dynamics to fifth order, where Strang's splitting gives second.
var radau = []stage{
	{0.15505102572168219, 0.37640306270046728},
	{0.64494897427831781, 0.51248582618842161},
	{1, 1. / 9},
}

func init() {
	if stagesKnob == 2 {
		radau = []stage{{1. / 3, 0.75}, {1, 0.25}}
	}
}

// stepper is the state of the time stepping within one call.
type stepper struct {
	flow      flow
	diffusion diffusion
	// span is the duration of all the legs, and horizon the time over which errors add up.
	span, horizon float64
	// length is the step to try next.
	length float64
	// lost is the mass given up so far.
	lost float64
	// reducedTo is the particle count after the last recombination, and sinceReduced the time since.
	reducedTo    int
	sinceReduced float64
}

func diverged(time float64) error {
	return fmt.Errorf("%w near t = %.9g: the drift or the diffusion blows up or is undefined where the state may be",
		step.ErrDiverged, time)
}

func (r *run) advance(c *cloud) error {
	if c.len() > r.settings.Budget {
		if err := r.reduce(c, 1); err != nil {
			return err
		}
	}
	if solvable(r.system) {
		for _, leg := range r.job.Legs {
			if err := r.leap(c, leg); err != nil {
				return err
			}
		}
		return nil
	}
	if err := r.startStepping(c); err != nil {
		return err
	}
	for _, leg := range r.job.Legs {
		if err := r.cross(c, leg); err != nil {
			return err
		}
	}
	if r.job.Likelihood == nil {
		return r.reduce(c, r.share(r.sinceReduced))
	}
	c.normalize(math.Inf(-1), &r.Arena)
	return nil
}

func (r *run) startStepping(c *cloud) (err error) {
	n, s := r.system.Dim, &r.stepper
	s.span, s.lost, s.reducedTo, s.sinceReduced = 0, 0, c.len(), 0
	for _, leg := range r.job.Legs {
		s.span += leg.Duration
	}
	s.length, s.horizon = s.span, s.span
	s.flow.all = readPivot(n).order
	s.flow.context, s.flow.drift, s.flow.maxSteps = r.job.Context, r.system.Drift, r.settings.MaxSteps
	s.flow.pivot, s.flow.allowed, s.flow.noises = r.drift, resized(s.flow.allowed, n), 0
	if s.flow.expansion, err = expansionFor(n, r.drift.curved, 5); err != nil {
		return err
	}
	if r.system.Additive {
		s.flow.noises = r.system.Noises
		s.flow.noise = resized(s.flow.noise, n*s.flow.noises)
		return nil
	}
	k := r.method.diffusion.curved
	s.diffusion = diffusion{system: r.system, pivot: r.method.diffusion, all: s.flow.all}
	s.diffusion.expansion, err = expansionFor(k, k, 5)
	return err
}

// share returns the part of the tolerance for a recombination that comes once in the given time.
func (r *run) share(duration float64) float64 {
	return math.Pow(min(1, max(duration/r.horizon, 1e-3)), mergePower)
}

// cross carries the cloud over one leg in adaptive steps.
func (r *run) cross(c *cloud, leg step.Leg) error {
	for done := 0.0; done < leg.Duration; {
		if r.job.Stats.Steps++; r.job.Stats.Steps > r.settings.MaxSteps {
			return &step.LimitError{Limit: "steps", Max: r.settings.MaxSteps}
		}
		env, left := sde.Env{Time: leg.Start + done, Params: leg.Params}, leg.Duration-done
		h, err := r.chooseStep(c, env, left)
		if err != nil {
			return err
		}
		if debug > 1 {
			fmt.Println("  step", h, "horizon", r.horizon, c.len())
		}
		from := 0.0
		for _, s := range r.stages() {
			if err := r.stage(c, env, h, from, s); err != nil {
				return err
			}
			from = s.until
		}
		if done += h; h == left {
			break
		}
	}
	return nil
}

func (r *run) stages() []stage {
	if r.system.Noises == 0 {
		return []stage{{until: 1}}
	}
	return radau
}

// prepare sets up the operators for the stage of a step h, from env, that starts at the share from.
func (r *run) prepare(env sde.Env, h, from float64, s stage) {
	f, end := &r.flow, sde.Env{Time: env.Time + s.until*h, Params: env.Params}
	f.env, f.duration = sde.Env{Time: env.Time + from*h, Params: env.Params}, (s.until-from)*h
	f.repeats = max(1, r.horizon/f.duration)
	if r.system.Additive {
		r.constantNoise(f.noise, r.system, end)
		for i := range f.noise {
			f.noise[i] *= math.Sqrt(s.noise * h)
		}
		return
	}
	d := &r.stepper.diffusion
	d.env, d.duration = end, s.noise*h
	d.repeats = max(1, r.horizon/d.duration)
}

func (r *run) stage(c *cloud, env sde.Env, h, from float64, s stage) error {
	r.prepare(env, h, from, s)
	if r.sinceReduced > 0 && float64(c.len()) > growth*float64(r.reducedTo) || 2*c.len() > r.settings.Budget {
		if err := r.reduce(c, r.share(r.sinceReduced)); err != nil {
			return err
		}
		r.reducedTo, r.sinceReduced = c.len(), 0
	}
	r.sinceReduced += r.flow.duration
	result, err := r.resolve(&r.flow, c, flowBound*r.tolerance())
	if err != nil {
		return err
	}
	Work += c.len()
	if r.lost += result.lost; r.lost > r.settings.Tolerance || !finite(c.kernels) {
		return diverged(r.flow.env.Time)
	}
	if r.system.Additive {
		return nil
	}
	if result, err = r.resolve(&r.stepper.diffusion, c, flowBound*r.tolerance()); err != nil {
		return err
	}
	// Kernels overlap the edge of a domain such as x ≥ 0, so some mass beyond it is to be expected.
	if result.lost > 0.5 || !finite(c.kernels) {
		return diverged(r.stepper.diffusion.env.Time)
	}
	return nil
}

var Work int
