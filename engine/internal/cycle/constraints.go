package cycle

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/transform"
	"github.com/appf/appf/engine/measure"
)

// constrained is a method's prediction, conditioned on the constraints.
//
// Conditioning commutes with Bayes' rule. So affine constraints cut the kernels of the posterior,
// which resolves an edge however sharp the sensor is. Otherwise they join the likelihood as a factor
// of zero or one.
type constrained struct {
	*Prediction
	free   step.Prediction
	regime int
	env    sde.Env
	// inside is the part of the free prediction that meets the constraints.
	inside Part
	cuts   bool
}

// constrain conditions the prediction on the constraints, jointly over the regimes.
func (p *Prediction) constrain() error {
	parts := make([]Part, len(p.branches))
	for regime := range p.branches {
		b := &p.branches[regime]
		if parts[regime].LogWeight = b.logWeight; b.Prediction == nil {
			continue
		}
		c := &constrained{Prediction: p, free: b.Prediction, regime: regime, env: b.job.End}
		if err := c.condition(); err != nil {
			return err
		}
		if parts[regime], b.Prediction = c.inside, c; c.inside.empty() {
			b.Prediction = nil
		}
		parts[regime].LogWeight += b.logWeight
	}
	if !transform.Finite(normalise(parts)) {
		return fmt.Errorf("%w: the constraints exclude the whole prediction at t = %g", step.ErrImpossible, p.job.End.Time)
	}
	for regime, part := range parts {
		p.branches[regime].logWeight = part.LogWeight
	}
	return nil
}

func (c *constrained) condition() error {
	law, err := c.free.Law()
	if err != nil {
		return err
	}
	if c.cuts = law.Root != nil && len(c.system.Constraints.Curved) == 0; c.cuts {
		c.inside, err = c.trim(step.Belief{Law: law})
		return err
	}
	outcome, err := c.commitJointly(nil)
	if c.inside = (Part{outcome.LogEvidence, outcome.Belief}); errors.Is(err, step.ErrImpossible) {
		c.inside, err = Part{LogWeight: math.Inf(-1)}, nil
	}
	return err
}

// Law implements step.Prediction.
func (c *constrained) Law() (*measure.Measure, error) { return c.inside.Law, nil }

// Commit implements step.Prediction. Conditioning is part of the model, so no later update may go round it.
func (c *constrained) Commit(l *sde.Likelihood) (outcome step.Outcome, err error) {
	posterior := Part{LogWeight: math.Inf(-1)}
	if c.cuts {
		if outcome, err = c.free.Commit(l); err != nil {
			return outcome, err
		}
		if posterior, err = c.trim(outcome.Belief); err == nil && posterior.Law != outcome.Law {
			posterior, err = c.run(c.mover, c.regime, nil, posterior, nil)
		}
		outcome.Belief, outcome.LogEvidence = posterior.Belief, outcome.LogEvidence+posterior.LogWeight
	}
	switch {
	case err != nil || !posterior.empty():
	case l == nil:
		outcome.Belief = c.inside.Belief
	default:
		outcome, err = c.commitJointly(l)
	}
	if outcome.LogEvidence -= c.inside.LogWeight; l == nil {
		outcome.LogEvidence = 0
	}
	outcome.Predicted, outcome.Sufficient = nil, true
	return outcome, err
}

// commitJointly commits the constraints as a factor, with a likelihood that may be nil.
func (c *constrained) commitJointly(l *sde.Likelihood) (step.Outcome, error) {
	factor := compose(c.system.Dim, logIndicator, *c.system.Constraints)
	factor.Sensor.Rough = factor.Sensor.Curved
	joint := &sde.Likelihood{Env: c.env}
	if l != nil {
		joint.Env, joint.Factors = l.Env, slices.Clip(l.Factors)
	}
	joint.Factors = append(joint.Factors, factor)
	return c.free.Commit(joint)
}

func logIndicator(constraints []float64) float64 {
	if slices.Min(constraints) >= 0 {
		return 0
	}
	return math.Inf(-1)
}

// trim returns the part of a belief that meets the affine constraints.
func (c *constrained) trim(b step.Belief) (part Part, err error) {
	// A cut multiplies the kernels that it meets, so that they may need merging before the next.
	const many = 1000
	var w transform.Workspace
	g, dim := c.system.Constraints, c.system.Dim
	jacobian, slope := w.Columns(g.Len*dim, 1), make([]float64, dim)
	g.Jacobian.Eval(jacobian, w.Zeros(dim, 1), c.env, &w.Scratch)
	part.Belief = b
	for i := 0; i < g.Len && !part.empty() && err == nil; i++ {
		if part.Law != b.Law && part.Law.Len() > many {
			if part, err = c.run(c.mover, c.regime, nil, part, nil); err != nil {
				break
			}
		}
		values := w.Columns(g.Len, part.Law.Len())
		g.Eval(values, part.Law.Mean, c.env, &w.Scratch)
		transform.Particle(slope, jacobian[i*dim:][:dim], 0)
		kept := truncate(part.Law, values[i], slope, c.settings.Tolerance)
		part.Law, part.LogWeight, err = kept.Law, part.LogWeight+kept.LogWeight, c.job.Context.Err()
	}
	return part, err
}

// truncate returns the part of a law where an affine function, with a slope and values at the
// particles' means, is at least zero. A kernel that straddles the edge becomes a row of pieces, or
// one piece if it is light.
func truncate(law *measure.Measure, values, slope []float64, tolerance float64) Part {
	const wholly = 6 // deviations inside
	dim, n := law.Dim(), 0
	cuts, logMasses, directions := make([][]piece, law.Len()), make([]float64, law.Len()), make([][]float64, law.Len())
	for k, value := range values {
		direction, sd := []float64(nil), 0.0
		if law.Root != nil {
			direction, sd = rise(law, k, slope)
		}
		if edge := -value / sd; value >= 0 && !(edge > -wholly) {
			n++
		} else if !(edge < 1e150) {
			logMasses[k] = math.Inf(-1)
		} else {
			cuts[k], logMasses[k] = truncatedPieces(edge)
			directions[k] = direction
		}
	}
	if n == law.Len() {
		return Part{Belief: step.Belief{Law: law}}
	}
	whole := reweighted(law, logMasses)
	if whole.empty() || law.Root == nil {
		return whole
	}
	for k, pieces := range cuts {
		if pieces != nil && law.LogWeight[k]+logMasses[k]-whole.LogWeight < math.Log(tolerance*tolerance/10) {
			cuts[k] = []piece{merged(pieces)}
		}
		n += len(cuts[k])
	}
	result, at := measure.NewKernels(dim, n), 0
	for k, pieces := range cuts {
		if pieces == nil && logMasses[k] == 0 {
			copyParticle(result, at, law, k)
			at++
		}
		for _, p := range pieces {
			placePiece(result, at, law, k, directions[k], p)
			result.LogWeight[at] = law.LogWeight[k] + logMasses[k] + math.Log(p.weight)
			at++
		}
	}
	return reweighted(result, make([]float64, n))
}

// rise returns the deviation of slope·x over kernel k, and the unit direction in which that grows
// in the kernel's standard coordinates.
func rise(law *measure.Measure, k int, slope []float64) (direction []float64, sd float64) {
	direction = make([]float64, len(slope))
	for j := range direction {
		for i := j; i < len(slope); i++ {
			direction[j] += slope[i] * law.Root[measure.Packed(i, j)][k]
		}
		sd = math.Hypot(sd, direction[j])
	}
	for j := range direction {
		direction[j] /= sd
	}
	return direction, sd
}

func merged(pieces []piece) (sum piece) {
	for _, p := range pieces {
		sum.mean += p.weight * p.mean
	}
	for _, p := range pieces {
		sum.sd += p.weight * (p.sd*p.sd + (p.mean-sum.mean)*(p.mean-sum.mean))
	}
	return piece{1, sum.mean, math.Sqrt(sum.sd)}
}

// placePiece sets a kernel of dst to kernel k of a law, with a piece for its law along a direction.
func placePiece(dst *measure.Measure, at int, law *measure.Measure, k int, direction []float64, p piece) {
	dim := len(direction)
	rows, covariance := make([]float64, dim*dim), make([]float64, measure.Packed(dim, 0))
	for i := range dim {
		row, along := rows[i*dim:][:dim], 0.0
		for j := range i + 1 {
			row[j] = law.Root[measure.Packed(i, j)][k]
			along += row[j] * direction[j]
		}
		dst.Mean[i][at] = law.Mean[i][k] + p.mean*along
		floats.AddScaled(row, (p.sd-1)*along, direction)
		for j := range i + 1 {
			covariance[measure.Packed(i, j)] = floats.Dot(row, rows[j*dim:][:dim])
		}
	}
	normal.Factor(covariance, dim)
	for entry, value := range covariance {
		dst.Root[entry][at] = value
	}
}
