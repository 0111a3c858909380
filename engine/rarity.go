package engine

import (
	"errors"
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
)

// The kernel method spends its particles where ordinary observations fall. A rare one magnifies the
// errors in a tail of the prediction, so that prediction is made again, more strictly.
const (
	// ordinaryRarity is the rarity that the tolerance allows for, and mostStrictness bounds the cost.
	ordinaryRarity = 1.5
	mostStrictness = 10
)

// refines reports whether a stricter prediction can be a better one.
func (s *setup) refines() bool { return s.looksAhead && s.options.Method == MethodKernel }

// noteRarity records by how many of its standard deviations an innovation's normalised square
// exceeds its mean. An error in the prediction's skew moves the posterior in that proportion.
// Clutter and Student's t explain a far reading without the tail, so they do not count.
func (c *call) noteRarity(factor *sde.Factor, innovation Innovation) {
	size := float64(len(innovation.Residual))
	if size == 0 || innovation.Associations != nil || slices.ContainsFunc(factor.Dof, func(dof float64) bool { return dof > 0 }) {
		return
	}
	c.rarity = max(c.rarity, (innovation.NormalisedSquare-size)/math.Sqrt(2*size))
}

// refine returns the prediction from s to next, made again if the noted rarity calls for that and
// the limits have room. The particles are taken to grow as the square of the strictness.
func (c *call) refine(predicted *measure.Measure, s, next *state) (*measure.Measure, error) {
	room := math.Sqrt(float64(c.options.Budget) / float64(4*predicted.Len()))
	strictness := min(c.rarity/ordinaryRarity, mostStrictness, room)
	if !c.refines() || strictness < 2 {
		return predicted, nil
	}
	c.account()
	c.strictness = strictness
	defer func() { c.strictness = 0 }()
	finer, err := c.lookAhead(s, next, c.job.Likelihood)
	if _, limited := errors.AsType[*LimitError](err); limited {
		return predicted, nil
	}
	return finer, err
}
