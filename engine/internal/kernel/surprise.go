package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// surprise returns about the most standard deviations by which a sensor's normalised innovation
// squared exceeds its mean. An error in the prediction's skew moves the posterior in that proportion.
// Clutter and Student's t explain a far reading without the tail, so they do not count.
func (r *run) surprise(c *cloud) (most float64) {
	few := r.newCloud()
	defer r.recycle(few)
	c.sample(few, 4*lanes, &r.Arena)
	for i := range r.likelihood.Factors {
		f := &r.likelihood.Factors[i]
		if f.Pointwise || len(f.Readings) != 1 || f.LogMiss > math.Inf(-1) || slices.ContainsFunc(f.Dof, func(dof float64) bool { return dof > 0 }) {
			continue
		}
		size := float64(f.Sensor.Len)
		if excess := (r.innovationSquare(few, f) - size) / math.Sqrt(2*size); excess > most {
			most = excess
		}
	}
	return most
}

// innovationSquare finds the normalised innovation squared by a rule of degree 3 on each kernel.
func (r *run) innovationSquare(c *cloud, f *sde.Factor) float64 {
	defer r.Release(r.Mark())
	n, m, count := c.dim, f.Sensor.Len, c.len()
	kernels, points, values := c.load(0, count, &r.Arena), r.Matrix(n, 2*n, count), r.Matrix(m, 2*n, count)
	points.Zero()
	addScaled(points.Columns(0, n), math.Sqrt(float64(n)), rootOf(kernels))
	addScaled(points.Columns(n, 2*n), -math.Sqrt(float64(n)), rootOf(kernels))
	r.addColumn(points, 1, meanOf(kernels))
	r.evaluate(f.Sensor, r.likelihood.Env, values, points, n, nil)

	weights, roots := r.Floats(count), r.Floats(count)
	relativeWeights(weights, c.logWeight)
	vec.Affine(weights, weights, 1/(2*float64(n)*vec.Sum(weights)), 0)
	vec.Sqrt(roots, weights)
	wide, root, residual := r.Matrix(m, 2*n*count+m, 1), r.Matrix(m, m, 1), r.Matrix(m, 1, 1)
	wide.Zero()
	for i := range m {
		row, spread := values.Row(i), wide.Row(i)[:2*n*count]
		for at := 0; periodOf(f, i) > 0 && at < len(row); at++ {
			row[at] = row[0] + wrap(row[at]-row[0], f.Periods[i])
		}
		vec.ScaleRows(spread, weights, row)
		mean := vec.Sum(spread)
		vec.Affine(row, row, 1, -mean)
		vec.ScaleRows(spread, roots, row)
		copy(wide.Row(i)[len(spread):], f.NoiseRoot[packed(i, 0):packed(i+1, 0)])
		residual.Row(i)[0] = wrap(f.Readings[0][i]-mean, periodOf(f, i))
	}
	root.Triangularize(wide, nil, &r.Arena)
	residual.SolveLower(root, &r.Arena)
	return r.squares(batch.View(residual.Flat(), m, 1, 1))[0]
}
