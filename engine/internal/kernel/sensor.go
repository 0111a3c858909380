package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// sensor is the operator that multiplies by the Gaussian density of some of a factor's measures.
type sensor struct {
	factor  *sde.Factor
	env     sde.Env
	reading []float64
	// channels lists the measures in use, and reads the states that each depends on.
	channels []int
	reads    [][]int
	// whitening is the row-major inverse of their noise's root, and logPeak the density at zero.
	whitening []float64
	logPeak   float64
	pivot     pivot
	// expansion is nil for an affine sensor, whose slope is the whitened Jacobian on the pivot's states.
	expansion *expansion
	slope     []float64
	// settled is the squared move of a posterior below which linearising again changes nothing.
	settled  float64
	cautious bool
}

// applyGaussian multiplies c by the density of some measures, taken as Gaussian with their noise
// scaled. It returns the surprise.
func (r *run) applyGaussian(c *cloud, factor *sde.Factor, reading []float64, channels []int, scale float64) (float64, error) {
	defer r.Release(r.Mark())
	s, logMass, surprise := &r.sensor, 0.0, 0.0
	if err := r.setSensor(factor, reading, channels, scale); err != nil {
		return 0, err
	}
	for left, stage := 1.0, 1; ; stage++ {
		power := left
		if s.expansion != nil && !r.settings.Single && stage < mostStages {
			if gentle := temperKnob * temperKnob / r.roughness(c); gentle < left/4 {
				power = gentle
			}
		}
		s.raise(power)
		result, err := r.resolve(s, c, sensorLimit)
		if err != nil {
			return 0, err
		}
		Work += c.len()
		if surprise = max(surprise, result.surprise); power == left || c.len() == 0 {
			vec.Affine(c.logWeight, c.logWeight, 1, logMass)
			return surprise, nil
		}
		s.raise(1 / power)
		left -= power
		logMass += c.normalize(math.Inf(-1), &r.Arena)
		if err := r.reduce(c, temperShare); err != nil {
			return 0, err
		}
	}
}

// mostStages bounds the number of parts in which one likelihood is applied.
const mostStages = 8

// raise raises the likelihood to a power.
func (s *sensor) raise(power float64) {
	if power != 1 {
		vec.Affine(s.whitening, s.whitening, math.Sqrt(power), 0)
		s.logPeak *= power
	}
}

// roughness returns the variance of the sensor's curved part across a typical kernel, over the noise's.
func (r *run) roughness(c *cloud) float64 {
	defer r.Release(r.Mark())
	s, few := &r.sensor, r.newCloud()
	defer r.recycle(few)
	c.sample(few, lanes, &r.Arena)
	kernels := few.load(0, few.len(), &r.Arena)
	s.pivot.arrange(&r.worker, kernels)
	l := s.linearize(&r.worker, s.pivot.marginal(&r.worker, kernels), s.expansion.centre)
	squares, weights := r.squares(l.coefficients.Columns(s.expansion.quadratics, s.expansion.cubics)), r.Floats(few.len())
	relativeWeights(weights, few.logWeight)
	vec.Affine(squares, squares, 1, 1e-3)
	vec.Log(squares, squares)
	return math.Exp(vec.Dot(weights, squares) / vec.Sum(weights))
}

func (r *run) setSensor(factor *sde.Factor, reading []float64, channels []int, scale float64) (err error) {
	s := &r.sensor
	s.factor, s.env, s.reading, s.expansion = factor, r.job.Likelihood.Env, reading, nil
	s.channels, s.reads, s.settled = channels, s.reads[:0], 0.1*math.Sqrt(r.settings.Tolerance)
	curved := len(factor.Sensor.Curved) > 0
	for _, i := range channels {
		s.reads = append(s.reads, factor.Sensor.Reads[i])
		curved = curved || periodOf(factor, i) > 0
	}
	s.cautious = r.settings.Budget < 64
	s.pivot.set(r.system.Dim, s.reads...)
	s.setNoise(&r.worker, scale)
	if !curved {
		s.setSlope(&r.worker, r.system.Dim)
		return nil
	}
	s.expansion, err = sensorExpansion(s.pivot.curved)
	return err
}

// sensorExpansion returns the expansion for importance weights in k dimensions.
func sensorExpansion(k int) (*expansion, error) {
	if k <= 3 {
		return expansionFor(k, k, 7)
	}
	return expansionFor(k, k, 5)
}

func (s *sensor) setNoise(w *worker, scale float64) {
	m := len(s.channels)
	root := w.Zeros(m * m)
	s.logPeak = 0
	for a, i := range s.channels {
		for b, j := range s.channels[:a+1] {
			root[a*m+b] = scale * s.factor.NoiseRoot[packed(i, j)]
		}
		s.logPeak -= math.Log(root[a*m+a] * math.Sqrt2 * math.SqrtPi)
	}
	s.whitening = w.Floats(m * m)
	inverse := batch.View(s.whitening, m, m, 1)
	inverse.Identity()
	inverse.SolveLower(batch.View(root, m, m, 1), &w.Arena)
}

func (s *sensor) setSlope(w *worker, n int) {
	m, k := len(s.channels), s.pivot.curved
	jacobian, used := w.Matrix(s.factor.Sensor.Len*n, 1, 1), w.Floats(m*k)
	w.evaluate(s.factor.Sensor.Jacobian, s.env, jacobian, batch.View(w.Zeros(n), n, 1, 1), n, nil)
	for a, i := range s.channels {
		for b, j := range s.pivot.states() {
			used[a*k+b] = jacobian.Flat()[i*n+j]
		}
	}
	s.slope = w.Floats(m * k)
	batch.View(s.slope, m, k, 1).Apply(s.whitening, batch.View(used, m, k, 1))
}

func (s *sensor) transform(w *worker, b *block) error {
	s.pivot.arrange(w, b.kernels)
	marginal := s.pivot.marginal(w, b.kernels)
	if s.expansion != nil {
		s.transformCurved(w, b, marginal)
		return nil
	}
	linear := w.Matrix(len(s.channels), marginal.Cols, marginal.Lanes)
	rootOf(linear).Apply(s.slope, rootOf(marginal))
	meanOf(linear).Apply(s.whitening, s.residuals(w, meanOf(marginal), -1))
	f := w.priorFit(marginal.Rows, marginal.Lanes)
	f.update(w, linear)
	f.apply(w, b)
	for lane, distance := range f.distance {
		b.verdicts[lane].surprise = distance * distance
		b.logWeight[lane] += s.logPeak + f.logVolume[lane] - distance*distance/2
	}
	return nil
}

// residuals returns the sensor less the reading, at points in the pivot's states. An angle is
// wrapped; if centre is a column, then so that it is continuous around that column.
func (s *sensor) residuals(w *worker, points batch.Matrix, centre int) batch.Matrix {
	values := w.Matrix(s.factor.Sensor.Len, points.Cols, points.Lanes)
	w.evaluate(s.factor.Sensor, s.env, values, points, len(s.pivot.order), s.pivot.states())
	for a, i := range s.channels {
		row, period := values.Row(a), periodOf(s.factor, i)
		vec.Affine(row, values.Row(i), 1, -s.reading[i])
		if period == 0 || vec.Dot(row, row) < period*period/16 {
			continue
		}
		for lane := range points.Lanes {
			around := 0.0
			if centre >= 0 {
				around = wrap(row[centre*points.Lanes+lane], period)
			}
			for at := lane; at < len(row); at += points.Lanes {
				if !(math.Abs(row[at]-around) < period/2) {
					row[at] = around + wrap(row[at]-around, period)
				}
			}
		}
	}
	return values.Band(0, len(s.channels))
}

func periodOf(factor *sde.Factor, channel int) float64 {
	if len(factor.Periods) == 0 {
		return 0
	}
	return factor.Periods[channel]
}

func wrap(difference, period float64) float64 {
	if period == 0 {
		return difference
	}
	return difference - period*math.RoundToEven(difference/period)
}
