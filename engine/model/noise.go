package model

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/expr"
	"github.com/appf/appf/engine/internal/sde"
)

// checkSD keeps a sensor's variance and its inverse within the range of float64.
func checkSD(field string, sd float64) error {
	switch {
	case !positive(sd):
		return fault(field, "must be positive and finite, not %v", sd)
	case sd < 1e-150 || sd > 1e150:
		return fault(field, "must be from 1e-150 to 1e150, not %v", sd)
	}
	return nil
}

func (c *sensor) compileNoise(s *scope, field string) (err error) {
	if len(c.Covariance) > 0 {
		if len(c.Correlation) > 0 || slices.ContainsFunc(c.Measures, func(m Measure) bool { return m.SD != "" }) {
			return fault(field+".covariance", "excludes correlation, and sd on the measures")
		}
		c.sd, c.correlation, err = c.splitCovariance(field+".covariance", c.Covariance, upTo(len(c.Measures)))
		return err
	}
	if err := c.compileSD(s, field); err != nil || len(c.Correlation) == 0 {
		return err
	}
	var diagonal []float64
	diagonal, c.correlation, err = c.splitCovariance(field+".correlation", c.Correlation, upTo(len(c.Measures)))
	if slices.ContainsFunc(diagonal, func(sd float64) bool { return math.Abs(sd-1) > slack }) {
		return fault(field+".correlation", "must have ones on its diagonal")
	}
	return err
}

func (c *sensor) compileSD(s *scope, field string) error {
	nodes, varying := make([]expr.Node, len(c.Measures)), false
	for i, measure := range c.Measures {
		field := field + ".measures." + measure.Name + ".sd"
		node, err := s.parse(field, measure.SD, nil)
		if err != nil {
			return err
		}
		if !s.Uniform(node) {
			return fault(field, "may use parameters and t but no state: write such noise as a log_likelihood")
		}
		value, constant := s.Constant(node)
		if err := checkSD(field, value); constant && err != nil {
			return err
		}
		nodes[i], varying, c.sd = node, varying || !constant, append(c.sd, value)
	}
	if varying {
		c.varyingSD = s.Compile(nodes)
	}
	return nil
}

// splitCovariance checks a noise covariance whose rows belong to the given measures.
func (c *sensor) splitCovariance(field string, covariance [][]float64, measures []int) (sd []float64, correlation [][]float64, err error) {
	if sd, correlation, err = standardise(field, covariance, len(measures)); err != nil {
		return nil, nil, err
	}
	if definiteRoot(correlation, upTo(len(measures))) == nil || checkSD(field, slices.Min(sd)) != nil {
		return nil, nil, fault(field, "is not positive definite")
	}
	for i, row := range correlation {
		for j, entry := range row {
			if measure := c.Measures[measures[i]]; measure.Dof > 0 && i != j && entry != 0 {
				return nil, nil, fault(item(item(field, i), j), "must be 0: %q has Student's t noise, which is independent", measure.Name)
			}
		}
	}
	return sd, correlation, nil
}

// deviations returns the model's deviation of each measure, unchecked.
func (c *sensor) deviations(env sde.Env) []float64 {
	sd := slices.Clone(c.sd)
	if c.varyingSD != nil {
		c.varyingSD.Eval(asColumns(sd), nil, env, new(sde.Scratch))
	}
	return sd
}

// noiseRoot returns the Cholesky factor of a subset's noise, given the deviations of all measures.
func (c *sensor) noiseRoot(part *subset, sd []float64) ([]float64, error) {
	for _, i := range part.factor.Measures {
		if checkSD("", sd[i]) != nil {
			return nil, checkSD("sensors."+c.Name+".measures."+c.names[i]+".sd", sd[i])
		}
	}
	return scaleRows(slices.Clone(part.correlationRoot), pick(sd, part.factor.Measures)), nil
}

// asColumns views a vector as columns of one entry.
func asColumns(vector []float64) [][]float64 {
	columns := make([][]float64, len(vector))
	for i := range columns {
		columns[i] = vector[i : i+1]
	}
	return columns
}
