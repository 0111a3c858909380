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
	logEvidence, exact := 0.0, c.len() == 1 && len(r.system.Drift.Curved) == 0 && r.system.Additive
	for i := range r.job.Likelihood.Factors {
		factor := &r.job.Likelihood.Factors[i]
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
		if err := r.reduce(c, 1); err != nil {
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
	err := r.reduce(c, 1)
	vec.Affine(c.logWeight, c.logWeight, 1, logMass)
	return err
}

// applyReading multiplies c by the density of one reading: its Gaussian measures together,
// and then each measure with Student's t noise.
func (r *run) applyReading(c *cloud, factor *sde.Factor, reading []float64) (float64, error) {
	surprise, pending := 0.0, false
	if len(factor.Dof) == 0 || slices.Contains(factor.Dof, 0) {
		result, err := r.applyGaussian(c, factor, reading, -1, 1)
		if err != nil {
			return 0, err
		}
		surprise, pending = result, true
	}
	for channel, dof := range factor.Dof {
		if dof == 0 || c.len() == 0 {
			continue
		}
		logMass := c.normalize(math.Inf(-1), &r.Arena)
		if pending {
			if err := r.reduce(c, 1); err != nil {
				return 0, err
			}
		}
		if err := r.applyStudent(c, factor, reading, channel); err != nil {
			return 0, err
		}
		vec.Affine(c.logWeight, c.logWeight, 1, logMass)
		pending = true
	}
	return surprise, nil
}

// applyStudent multiplies c by a t density, which is a mixture of Gaussians whose precision λ has
// a gamma law. The trapezoid rule in log λ converges geometrically, however far out the reading is.
func (r *run) applyStudent(c *cloud, factor *sde.Factor, reading []float64, channel int) error {
	dof := factor.Dof[channel]
	shape, logError := (dof+1)/2, -math.Log(r.settings.Tolerance/10)
	spacing := min(math.Pi*math.Sqrt(2/(shape*logError)), math.Pi*math.Pi/(logError+shape*math.Log(2+logError/shape)))
	if shape > 4*logError {
		spacing = math.Pi * math.Sqrt(1.5/(shape*logError))
	}
	// Given a residual e, log λ peaks at log((dof+1)/(dof+e²)). It falls off fast above, slowly below.
	near, far := r.residualRange(c, factor, reading, channel)
	top := math.Log((dof+1)/(dof+near*near)) + math.Log(1+logError/shape+math.Sqrt(2*logError/shape))
	bottom := math.Log((dof+1)/(dof+far*far)) - 2*logError/dof - math.Sqrt(2*logError/shape)*min(1, dof/4)
	const mostTerms = 200
	terms := int(min(math.Ceil((top-bottom)/spacing), mostTerms)) + 1
	spacing = max(spacing, (top-bottom)/mostTerms)
	logGamma, _ := math.Lgamma(dof / 2)
	_, err := r.applySum(c, terms, func(term *cloud, j int) (float64, float64, error) {
		logPrecision := top - float64(j)*spacing
		logWeight := dof/2*(math.Log(dof/2)+logPrecision-math.Exp(logPrecision)) - logGamma + math.Log(spacing)
		_, err := r.applyGaussian(term, factor, reading, channel, math.Exp(-logPrecision/2))
		return logWeight, 0, err
	})
	return err
}

// residualRange returns about the least and the largest residual of one measure that matter over
// the cloud, in units of its noise.
func (r *run) residualRange(c *cloud, factor *sde.Factor, reading []float64, channel int) (near, far float64) {
	defer r.Release(r.Mark())
	values := r.Matrix(factor.Sensor.Len, 1, c.len())
	r.evaluate(factor.Sensor, r.job.Likelihood.Env, values, meanOf(c.load(0, c.len(), &r.Arena)), c.dim, nil)
	for _, value := range values.Row(channel) {
		if residual := math.Abs(wrap(value-reading[channel], periodOf(factor, channel))); residual < largest {
			far = max(far, residual)
		}
	}
	return 0, far / factor.NoiseRoot[packed(channel, channel)]
}

// negligibleLog returns the log of the share of the mass that a particle may have and be dropped.
func negligibleLog(tolerance float64) float64 { return math.Log(tolerance) - 28 }
