package engine

import (
	"math"
	"math/bits"
	"slices"

	"gonum.org/v1/gonum/stat/distuv"

	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// inside reports for each reading whether it lies in the smallest region that holds the gate's
// probability under the predictive law. For one Gaussian that is the chi-squared test.
//
// The image of a wide kernel under a curved sensor is far from Gaussian. So what the kernels
// refuse is judged again on quasi-random points.
func (c *call) inside(p prediction, law *measure.Measure, env sde.Env) ([]bool, error) {
	inside, sensor := make([]bool, len(p.factor.Readings)), p.factor.Sensor
	if p.factor.Gate == 0 || !p.defined() {
		return slices.Repeat([]bool{true}, len(inside)), nil
	}
	outside := 1 - p.factor.Gate
	noise := p.noise(&c.arena, func(dof float64) float64 {
		// A Gaussian with this variance has the same gate as Student's t.
		ratio := distuv.StudentsT{Sigma: 1, Nu: dof}.Quantile(outside/2) / normal.Quantile(outside/2)
		return min(ratio*ratio, 1e100)
	})
	if law.Root != nil {
		err := c.admit(inside, p, c.newMixture(p.image, noise))
		if err != nil || len(sensor.Curved) == 0 || !slices.Contains(inside, false) {
			return inside, err
		}
		// Enough points that a few of them fall outside the gate.
		count := min(1<<bits.Len(uint(min(2/outside, normal.Points)))-1, normal.Points)
		p = c.predictReadings(c.quasiRandomPoints(law, reach(sensor), max(count, 1023)), p.factor, env)
	}
	return inside, c.admitByPoints(inside, p, noise)
}

// admitByPoints is admit for points, which leave gaps that a sharp sensor would fall into. So
// they are blurred. If too few lie beyond the gate to show where it is, one Gaussian for each
// mode may admit a reading as well.
func (c *call) admitByPoints(inside []bool, p prediction, noise []float64) error {
	if !p.defined() {
		return nil
	}
	modes := c.modesOf(p.image)
	smooth := c.newMixture(modes, noise)
	if beyondGate := (1 - p.factor.Gate) / vec.Dot(p.weights, p.weights); beyondGate < 20 {
		if err := c.admit(inside, p, smooth); err != nil || !slices.Contains(inside, false) {
			return err
		}
	}
	return c.admit(inside, p, c.newMixture(c.blurred(p.image, modes, smooth), noise))
}

// blurred gives each point a kernel of Silverman's width in the shape of the nearest mode, and
// draws it toward that mode's mean by as much as keeps the covariance.
func (c *call) blurred(points, modes image, smooth mixture) image {
	dim, n := len(points.mean), len(points.weights)
	share := min(math.Pow(4*vec.Dot(points.weights, points.weights)/float64(dim+2), 2/float64(dim+4)), 1)
	result := image{points.weights, c.arena.columns(dim, n), c.arena.columns(len(modes.covariance), n)}
	point := c.arena.floats(dim)
	for k := range n {
		particleOf(point, points.mean, k)
		smooth.measureFrom(point)
		mode := vec.ArgMin(smooth.squares)
		for i, centres := range modes.mean {
			result.mean[i][k] = centres[mode] + math.Sqrt(1-share)*(point[i]-centres[mode])
		}
		for entry, column := range modes.covariance {
			result.covariance[entry][k] = share * column[mode]
		}
	}
	return result
}

// modesOf returns one Gaussian for each mode of an image.
func (c *call) modesOf(im image) image {
	modes, dim := im.asMeasure(&c.arena).Modes(), len(im.mean)
	n := len(modes)
	result := image{c.arena.floats(n), c.arena.columns(dim, n), c.arena.columns(measure.Packed(dim, 0), n)}
	for k, mode := range modes {
		result.weights[k] = mode.Weight
		for i := range dim {
			result.mean[i][k] = mode.Mean[i]
			for j := range i + 1 {
				result.covariance[measure.Packed(i, j)][k] = mode.Covariance[i][j]
			}
		}
	}
	return result
}

// admit marks the readings that a predictive law puts inside the gate.
func (c *call) admit(inside []bool, p prediction, law mixture) (err error) {
	y := c.arena.floats(len(p.centre))
	for j, reading := range p.factor.Readings {
		if inside[j] {
			continue
		}
		p.residual(y, reading)
		vec.Add(y, y, p.centre)
		if inside[j], err = law.tailExceeds(c.ctx, y, 1-p.factor.Gate); err != nil {
			return err
		}
	}
	return nil
}
