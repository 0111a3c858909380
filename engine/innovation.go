package engine

import (
	"errors"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// prediction is the law of one sensor's measures before noise. It lives in the call's arena.
type prediction struct {
	factor *sde.Factor
	image
	// centre and spread are the mean and the packed covariance of the whole image.
	centre, spread []float64
}

func (c *call) predictReadings(law *measure.Measure, factor *sde.Factor, env sde.Env) prediction {
	p := prediction{factor: factor, image: c.imageOf(law, factor.Sensor, factor.Periods, env)}
	p.centre, p.spread = p.moments(&c.arena)
	return p
}

// defined reports whether the sensor is defined on some of the law.
func (p prediction) defined() bool { return vec.Sum(p.weights) > 0 && finite(p.spread...) }

// residual sets dst to a reading minus the predicted mean.
func (p prediction) residual(dst, reading []float64) {
	for i := range dst {
		dst[i] = nearest(reading[i]-p.centre[i], 0, p.factor.Periods[i])
	}
}

// noise returns the packed covariance of the sensor's noise. Student's t noise gets its squared
// scale times widen(dof).
func (p prediction) noise(a *arena, widen func(dof float64) float64) []float64 {
	root, covariance := p.factor.NoiseRoot, a.floats(len(p.spread))
	for i, dof := range p.factor.Dof {
		row := normal.Row(covariance, i)
		for j := range row {
			row[j] = floats.Dot(normal.Row(root, i)[:j+1], normal.Row(root, j))
		}
		if dof > 0 {
			row[i] *= widen(dof)
		}
	}
	return covariance
}

// studentVariance is the variance of Student's t if it has one, and otherwise one.
func studentVariance(dof float64) float64 {
	if dof <= 2 {
		return 1
	}
	return dof / (dof - 2)
}

// innovation compares a prediction with the nearest reading. For a sensor with clutter it sets
// every association to one, which marks the candidate for associate.
func (c *call) innovation(p prediction) Innovation {
	factor := p.factor
	sensor := &c.model.Spec().Sensors[factor.Source]
	result := Innovation{Sensor: sensor.Name, Report: factor.Report}
	if sensor.Clutter != nil {
		result.Associations = slices.Repeat([]float64{1}, len(factor.Readings))
	}
	if !p.defined() {
		return result
	}
	size := len(p.centre)
	result.Measures, result.Residual = make([]string, size), make([]float64, size)
	for i, at := range factor.Measures {
		result.Measures[i] = sensor.Measures[at].Name
	}
	root, white := p.noise(&c.arena, studentVariance), c.arena.floats(size)
	vec.Add(root, root, p.spread)
	normal.Factor(root, size)
	for j, reading := range factor.Readings {
		p.residual(white, reading)
		if square := clamped(normal.Whiten(white, root)); j == 0 || square < result.NormalisedSquare {
			result.NormalisedSquare = square
			p.residual(result.Residual, reading)
		}
	}
	for i, value := range result.Residual {
		result.Residual[i] = clamped(value)
	}
	return result
}

// clamped turns an overflow, or the NaN that follows from one, into the largest number.
func clamped(value float64) float64 {
	if math.IsNaN(value) {
		return math.MaxFloat64
	}
	return min(max(value, -math.MaxFloat64), math.MaxFloat64)
}

// associate replaces the marks that innovation left by the probability of each candidate. That
// is in proportion to the evidence of the job's likelihood with that candidate as the only one.
func (c *call) associate(predicted *measure.Measure, innovations []Innovation) error {
	likelihood := c.job.Likelihood
	for f, factor := range likelihood.Factors {
		sensor := &c.model.Spec().Sensors[factor.Source]
		if sensor.Clutter == nil {
			continue
		}
		shares, err := c.hypotheses(predicted, likelihood, f)
		if err != nil {
			return err
		}
		at := slices.IndexFunc(innovations, func(i Innovation) bool { return i.Report == factor.Report && i.Sensor == sensor.Name })
		for j, mark := range innovations[at].Associations {
			if mark > 0 {
				innovations[at].Associations[j], shares = shares[0], shares[1:]
			}
		}
	}
	return nil
}

// hypotheses returns the probability that each reading of factor f is the target's, and last that none is.
func (c *call) hypotheses(predicted *measure.Measure, likelihood *sde.Likelihood, f int) ([]float64, error) {
	factor := likelihood.Factors[f]
	others := slices.Delete(slices.Clone(likelihood.Factors), f, f+1)
	shares := make([]float64, len(factor.Readings)+1)
	for j := range shares {
		factors, logPrior := others, factor.LogMiss
		if j < len(factor.Readings) {
			single := factor
			single.Readings, single.LogMiss, single.LogGain = factor.Readings[j:j+1], math.Inf(-1), 0
			factors, logPrior = append(others, single), factor.LogGain
		}
		logEvidence, err := c.evidence(predicted, &sde.Likelihood{Factors: factors, Env: likelihood.Env})
		if err != nil {
			return nil, err
		}
		shares[j] = logPrior + logEvidence
	}
	total := floats.LogSumExp(shares)
	for j, share := range shares {
		if shares[j] = 0; finite(total) {
			shares[j] = math.Exp(share - total)
		}
	}
	return shares, nil
}

// evidence returns the log-evidence of a likelihood, which is −Inf if it is impossible.
func (c *call) evidence(predicted *measure.Measure, likelihood *sde.Likelihood) (float64, error) {
	if len(likelihood.Factors) == 0 {
		return 0, nil
	}
	c.job.Likelihood = likelihood
	posterior, err := c.method.Reweight(&c.job, predicted)
	c.account()
	if errors.Is(err, ErrImpossible) || err == nil && !finite(posterior.LogEvidence) {
		return math.Inf(-1), nil
	}
	return posterior.LogEvidence, err
}
