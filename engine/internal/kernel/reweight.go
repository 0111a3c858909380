package kernel

import (
	"fmt"
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
)

// beyondReach is the squared distance, in standard deviations, past which the tails of a cloud
// that has branched no longer follow the tails of the law.
const beyondReach = 49

// reweight applies Bayes' rule to c, factor by factor, and returns the log evidence.
func (r *run) reweight(c *cloud) (float64, error) {
	logEvidence, exact := 0.0, c.len() == 1 && r.linear()
	for i := range r.likelihood.Factors {
		factor := &r.likelihood.Factors[i]
		surprise, err := r.applyFactor(c, factor)
		if err != nil {
			return 0, err
		}
		logMass := c.normalize(math.Inf(-1), &r.Arena)
		if c.len() == 0 || !finite(c.kernels) || math.IsNaN(logMass) {
			return 0, fmt.Errorf("%w: the sensor is undefined or its likelihood zero wherever the state may be",
				step.ErrImpossible)
		}
		exact = exact && len(factor.Sensor.Curved) == 0
		if surprise > beyondReach+float64(2*factor.Sensor.Len) && !exact {
			r.job.Stats.Unreached = true
		}
		logEvidence += logMass
		r.job.Stats.EffectiveSize = r.effectiveSize(c)
		if err := r.reduce(c, stillLimit, 1); err != nil {
			return 0, err
		}
	}
	return logEvidence, nil
}

func (r *run) effectiveSize(c *cloud) float64 {
	defer r.Release(r.Mark())
	weights := r.Floats(c.len())
	vec.Exp(weights, c.logWeight)
	return 1 / vec.Dot(weights, weights)
}

// applyFactor multiplies c by one sensor's likelihood, and returns the surprise of its best explanation.
func (r *run) applyFactor(c *cloud, factor *sde.Factor) (float64, error) {
	if factor.Pointwise {
		return 0, r.applyPointwise(c, factor)
	}
	if len(factor.Readings) == 1 && math.IsInf(factor.LogMiss, -1) {
		surprise, err := r.applyReading(c, factor, factor.Readings[0])
		vec.Affine(c.logWeight, c.logWeight, 1, factor.LogGain)
		return surprise, err
	}
	return r.applySum(c, 1+len(factor.Readings), func(term *cloud, j int) (float64, float64, error) {
		if j == 0 {
			return factor.LogMiss, 0, nil
		}
		surprise, err := r.applyReading(term, factor, factor.Readings[j-1])
		return factor.LogGain, surprise, err
	})
}

// applySum multiplies c by a sum of likelihoods. apply multiplies a copy of c by term j, and returns
// the term's log weight and surprise.
func (r *run) applySum(c *cloud, terms int, apply func(term *cloud, j int) (float64, float64, error)) (float64, error) {
	sum, term := r.newCloud(), r.newCloud()
	defer r.recycle(sum)
	defer r.recycle(term)
	best, surprise := math.Inf(-1), math.Inf(1)
	for j := range terms {
		term.resize(0)
		term.addAll(c, 0)
		logWeight, termSurprise, err := apply(term, j)
		if err != nil {
			return 0, err
		}
		logMass := term.normalize(negligibleLog(r.settings.Tolerance), &r.Arena) + logWeight
		if logMass > best {
			best, surprise = logMass, termSurprise
		}
		if logMass > best+negligibleLog(r.settings.Tolerance) {
			sum.addAll(term, logMass)
		}
		if sum.len() > max(r.settings.Budget, 64) {
			if err := r.reduceUnnormalized(sum); err != nil {
				return 0, err
			}
		}
	}
	*c, *sum = *sum, *c
	return surprise, nil
}

func (r *run) reduceUnnormalized(c *cloud) error {
	logMass := c.normalize(math.Inf(-1), &r.Arena)
	err := r.reduce(c, stillLimit, 1)
	vec.Affine(c.logWeight, c.logWeight, 1, logMass)
	return err
}

// applyReading multiplies c by the density of one reading, group by group.
func (r *run) applyReading(c *cloud, factor *sde.Factor, reading []float64) (surprise float64, err error) {
	for g, channels := range r.groupsOf(factor) {
		logMass, part := 0.0, 0.0
		if g > 0 {
			if logMass = c.normalize(math.Inf(-1), &r.Arena); c.len() == 0 {
				break
			}
			if err := r.reduce(c, stillLimit, 1); err != nil {
				return 0, err
			}
		}
		if dofOf(factor, channels[0]) > 0 {
			err = r.applyStudent(c, factor, reading, channels[0])
		} else {
			part, err = r.applyGaussian(c, factor, reading, channels, 1)
		}
		if err != nil {
			return 0, err
		}
		surprise = max(surprise, part)
		vec.Affine(c.logWeight, c.logWeight, 1, logMass)
	}
	return surprise, nil
}

// groupsOf divides a factor's measures into groups with independent noise, in the order to apply them.
//
// Each measure with t noise is alone. A curved sensor's others are grouped by the states that they
// read, fewest first: once range and bearing have fixed the position, range rate is nearly linear.
func (r *run) groupsOf(factor *sde.Factor) [][]int {
	together := len(factor.Sensor.Curved) == 0
	if (together || factor.Sensor.Len == 1) && !slices.ContainsFunc(factor.Dof, func(dof float64) bool { return dof > 0 }) {
		r.oneGroup[0] = r.Ascending(factor.Sensor.Len)
		return r.oneGroup[:]
	}
	var gaussian, student [][]int
	for i := range factor.Sensor.Len {
		for j := range i {
			together = together || factor.NoiseRoot[packed(i, j)] != 0
		}
	}
	reads := factor.Sensor.Reads
	for i := range factor.Sensor.Len {
		if dofOf(factor, i) > 0 {
			student = append(student, []int{i})
			continue
		}
		g := slices.IndexFunc(gaussian, func(group []int) bool {
			return together || alike(reads[group[0]], reads[i])
		})
		if g < 0 {
			g, gaussian = len(gaussian), append(gaussian, nil)
		}
		gaussian[g] = append(gaussian[g], i)
	}
	slices.SortStableFunc(gaussian, func(a, b []int) int { return len(reads[a[0]]) - len(reads[b[0]]) })
	return append(gaussian, student...)
}

// alike reports whether two measures read the same states, or one reads at most three and the other some of those.
func alike(a, b []int) bool {
	if len(a) > len(b) {
		a, b = b, a
	}
	return (len(a) == len(b) || len(b) <= 3) && !slices.ContainsFunc(a, func(i int) bool { return !slices.Contains(b, i) })
}

func dofOf(factor *sde.Factor, channel int) float64 {
	if len(factor.Dof) == 0 {
		return 0
	}
	return factor.Dof[channel]
}
