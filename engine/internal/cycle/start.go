package cycle

import (
	"errors"
	"math"
	"sort"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/model"
)

// Start returns the belief that a prior states, or the model's own if prior is nil. The job has no
// legs, and its End holds the prior's time and the base parameters.
func (c *Cycle) Start(job *step.Job, prior *model.Prior) (_ Belief, err error) {
	law, box, timed := c.Prior(), c.model.Box(), c.model.Spec().Prior.Time != nil
	if prior != nil {
		if law, err = c.model.CompilePrior(prior); err != nil {
			return Belief{}, err
		}
		box, timed = c.model.PriorBox(prior), prior.Time != nil
		law = c.fill(law, box)
	}
	belief := Belief{Belief: step.Belief{Law: law}}
	if c.system.Regimes != nil {
		probabilities, err := c.system.Regimes.Initial(job.End.Params)
		if err != nil {
			return Belief{}, err
		}
		parts := make([]Part, len(probabilities))
		for i, probability := range probabilities {
			if parts[i].LogWeight = math.Log(probability); probability > 0 {
				parts[i].Law = law
			}
		}
		normalise(parts)
		belief = c.Join(parts)
	}
	// Constraints that depend on t wait for a prior without a time to get one.
	constrained := c.system.Constraints != nil && (timed || !c.system.Constraints.Timed)
	if !constrained && (box == nil || law.Len() <= c.settings.Budget) {
		return belief, nil
	}
	outcome, err := c.Step(job, belief, nil)
	if errors.Is(err, step.ErrImpossible) {
		err = &model.Error{Field: "constraints", Message: "exclude the whole prior: move the prior, or check the signs of the constraints"}
	}
	return outcome.Belief, err
}

// Prior returns the law that the model's prior states, before any constraint.
func (c *Cycle) Prior() *measure.Measure {
	c.prior.once.Do(func() { c.prior.Measure = c.fill(c.model.Prior(), c.model.Box()) })
	return c.prior.Measure
}

// fill returns one Gaussian with the states of a box made uniform, as a sum of Gaussians that are
// narrow at the edges. It has every product of the states' pieces or, if those are too many, a
// quasi-random sample of them.
func (c *Cycle) fill(gaussian *measure.Measure, box *sde.Box) *measure.Measure {
	if box == nil {
		return gaussian
	}
	// The pieces reach to a tenth of the tolerance from an edge, and err as the fourth power of their rate.
	const coarsest = 0.6
	depth, dim := math.Log(10/max(c.settings.Tolerance, 1e-4)), float64(len(box.States))
	fits := math.Floor((math.Pow(normal.Points, 1/dim) - 1) / 2)
	half := max(min(math.Ceil(depth/(1.1*math.Pow(c.settings.Tolerance, 0.25))), fits), math.Ceil(depth/coarsest))
	pieces, count := uniformPieces(int(half), depth/half), normal.Points
	if half <= fits {
		count = int(math.Pow(2*half+1, dim))
	}
	cumulative, sum := make([]float64, len(pieces)), 0.0
	for i, p := range pieces {
		sum += p.weight
		cumulative[i] = sum
	}
	law := measure.NewKernels(gaussian.Dim(), count)
	for k := range count {
		copyParticle(law, k, gaussian, 0)
		digits := k
		for axis, state := range box.States {
			p := pieces[digits%len(pieces)]
			if digits /= len(pieces); half <= fits {
				law.LogWeight[k] += math.Log(p.weight)
			} else {
				p = pieces[sort.SearchFloat64s(cumulative, sum*normal.Halton(axis).Uniform[k])]
			}
			width := box.High[axis] - box.Low[axis]
			law.Mean[state][k], law.Root[measure.Packed(state, state)][k] = box.Low[axis]+width*p.mean, width*p.sd
		}
	}
	return reweighted(law, make([]float64, count)).Law
}

// copyParticle sets particle k of dst to one of a measure of the same form.
func copyParticle(dst *measure.Measure, k int, from *measure.Measure, at int) {
	dst.LogWeight[k] = from.LogWeight[at]
	for i, column := range from.Mean {
		dst.Mean[i][k] = column[at]
	}
	for entry, column := range from.Root {
		dst.Root[entry][k] = column[at]
	}
}
