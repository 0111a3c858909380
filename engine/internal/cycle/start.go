package cycle

import (
	"math"

	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/model"
)

// Start returns the belief that a prior states, or the model's own if prior is nil. The job has no
// legs, and its End holds the prior's time and the base parameters.
func (c *Cycle) Start(job *step.Job, prior *model.Prior) (_ Belief, err error) {
	law := c.model.Prior()
	if prior != nil {
		if law, err = c.model.CompilePrior(prior); err != nil {
			return Belief{}, err
		}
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
	return belief, nil
}
