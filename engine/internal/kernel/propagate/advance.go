package propagate

import (
	"fmt"
	"math"

	"github.com/appf/appf/engine/internal/kernel/mixture"
	"github.com/appf/appf/engine/internal/kernel/tuning"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

// Stepper is the state of the time stepping within one call.
type Stepper struct {
	*mixture.Run
	*Dynamics
	splitting
	// span is the duration of all the legs, and left what remains of it.
	span, left float64
	scales
	control
	trialAssessments [2 * tuning.TrialParticles]mixture.Assessment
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

// Advance carries c along the legs of the run's job. It returns the share of the tolerance for
// recombining the result, or zero if that needs none.
func (r *Stepper) Advance(run *mixture.Run, d *Dynamics, c *mixture.Cloud) (mergeShare float64, err error) {
	r.Run, r.Dynamics, r.sinceReduced = run, d, 0
	if err := r.crossAll(c); err != nil || r.sinceReduced == 0 {
		return 0, err
	}
	return r.mergeShare(), nil
}

func (r *Stepper) crossAll(c *mixture.Cloud) error {
	if c.Len() > r.Settings.Budget {
		if err := r.Reduce(c, tuning.MovingLimit, 1); err != nil {
			return err
		}
	}
	if r.solvable() {
		return r.leapAll(c)
	}
	r.span, r.lost, r.reducedTo, r.sinceReduced = 0, 0, c.Len(), 0
	for _, leg := range r.Job.Legs {
		r.span += leg.Duration
	}
	r.prospect = r.prospect[:0]
	r.left, r.control = r.span, control{length: r.span}
	if err := r.startSplitting(); err != nil {
		return err
	}
	for _, leg := range r.Job.Legs {
		if err := r.cross(c, leg); err != nil {
			return err
		}
	}
	c.Normalize(math.Inf(-1), &r.Arena)
	return nil
}

// cross carries the cloud over one leg in adaptive steps.
func (r *Stepper) cross(c *mixture.Cloud, leg step.Leg) error {
	r.trusted, r.cleared = 0, false
	for done := 0.0; done < leg.Duration; {
		if r.Job.Stats.Steps++; r.Job.Stats.Steps > r.Settings.MaxSteps {
			return &step.LimitError{Limit: "steps", Max: r.Settings.MaxSteps}
		}
		env, left := sde.Env{Time: leg.Start + done, Params: leg.Params, From: leg.Start, To: leg.Start + leg.Duration}, leg.Duration-done
		h, err := r.chooseStep(c, env, left)
		if err != nil {
			return err
		}
		if err := r.eachFlow(env, h, func(f *flow) error { return r.follow(c, f) }); err != nil {
			return err
		}
		if done += h; h == left {
			break
		}
	}
	return nil
}

// follow takes the cloud along one flow, recombining it first if it has grown.
func (r *Stepper) follow(c *mixture.Cloud, f *flow) error {
	grown := float64(c.Len()) > tuning.MostGrowth*float64(r.reducedTo) || r.sinceReduced > r.horizon/2
	if r.sinceReduced > 0 && grown || 2*c.Len() > r.Settings.Budget {
		if err := r.Reduce(c, tuning.MovingLimit, r.mergeShare()); err != nil {
			return err
		}
		r.reducedTo, r.sinceReduced = c.Len(), 0
	}
	r.sinceReduced += r.horizon / f.repeats
	if f == &r.drifting {
		r.left = max(0, r.left-f.Duration)
		r.smooth(r.left)
	} else {
		r.addNoise(c)
	}
	result, err := r.Resolve(f, c, f.limit)
	if err != nil {
		return err
	}
	if r.lost += result.Lost; r.lost > r.Settings.Tolerance || c.Len() == 0 || !mixture.Finite(c.Kernels) {
		return diverged(r.drifting.Env.Time)
	}
	return nil
}

// mergeShare returns the part of the tolerance for a recombination now. Their errors are mostly
// independent, and add up over the horizon as such.
func (r *Stepper) mergeShare() float64 {
	return math.Sqrt(min(1, max(r.sinceReduced/r.horizon, 1e-5)))
}
