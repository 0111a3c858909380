package kernel

import (
	"fmt"
	"math"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

// stepper is the state of the time stepping within one call.
type stepper struct {
	splitting
	// span is the duration of all the legs, and left what remains of it.
	span, left float64
	gauge
	control
	scoutVerdicts [2 * scouts]verdict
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
		if err := r.reduce(c, movingLimit, 1); err != nil {
			return err
		}
	}
	if r.solvable() {
		return r.leapAll(c)
	}
	r.span, r.lost, r.reducedTo, r.sinceReduced = 0, 0, c.len(), 0
	for _, leg := range r.job.Legs {
		r.span += leg.Duration
	}
	r.prospect = r.prospect[:0]
	r.left, r.control = r.span, control{length: r.span}
	if err := r.startSplitting(); err != nil {
		return err
	}
	for _, leg := range r.job.Legs {
		if err := r.cross(c, leg); err != nil {
			return err
		}
	}
	c.normalize(math.Inf(-1), &r.Arena)
	return nil
}

// cross carries the cloud over one leg in adaptive steps.
func (r *run) cross(c *cloud, leg step.Leg) error {
	r.trusted, r.cleared = 0, false
	for done := 0.0; done < leg.Duration; {
		if r.job.Stats.Steps++; r.job.Stats.Steps > r.settings.MaxSteps {
			return &step.LimitError{Limit: "steps", Max: r.settings.MaxSteps}
		}
		env, left := sde.Env{Time: leg.Start + done, Params: leg.Params}, leg.Duration-done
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

// mostGrowth is the factor by which the cloud may grow before it is recombined.
const mostGrowth = 2

// follow takes the cloud along one flow, recombining it first if it has grown.
func (r *run) follow(c *cloud, f *flow) error {
	grown := float64(c.len()) > mostGrowth*float64(r.reducedTo) || r.sinceReduced > r.horizon/2
	if r.sinceReduced > 0 && grown || 2*c.len() > r.settings.Budget {
		if err := r.reduce(c, movingLimit, r.mergeShare()); err != nil {
			return err
		}
		r.reducedTo, r.sinceReduced = c.len(), 0
	}
	r.sinceReduced += r.horizon / f.repeats
	if f == &r.drifting {
		r.left = max(0, r.left-f.duration)
		r.smooth(r.left)
	} else {
		r.addNoise(c)
	}
	result, err := r.resolve(f, c, f.limit)
	if err != nil {
		return err
	}
	if r.lost += result.lost; r.lost > r.settings.Tolerance || c.len() == 0 || !finite(c.kernels) {
		return diverged(r.drifting.env.Time)
	}
	return nil
}

// mergeShare returns the part of the tolerance for a recombination now. Their errors are mostly
// independent, and add up over the horizon as such.
func (r *run) mergeShare() float64 {
	return math.Sqrt(min(1, max(r.sinceReduced/r.horizon, 1e-5)))
}
