package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
)

// sensor is the Gaussian density of some of a factor's measures. If they are curved, it is the
// operator that multiplies by that density.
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
	expansion *expansion
	// settled is the squared move of a posterior below which linearising again changes nothing.
	settled float64
	// cautious is set when there are too few particles for an unresolved one to be let fade.
	cautious bool
}

// applyGaussian multiplies c by the density of some measures, taken as Gaussian with their noise
// scaled. It returns the surprise.
func (r *run) applyGaussian(c *cloud, factor *sde.Factor, reading []float64, channels []int, scale float64) (float64, error) {
	defer r.Release(r.Mark())
	s := &r.sensor
	s.factor, s.env, s.reading, s.channels = factor, r.likelihood.Env, reading, channels
	s.setNoise(&r.worker, scale)
	if len(factor.Sensor.Curved) == 0 && !slices.ContainsFunc(channels, func(i int) bool { return periodOf(factor, i) > 0 }) {
		return r.applyAffine(c)
	}
	s.reads = s.reads[:0]
	for _, i := range channels {
		s.reads = append(s.reads, factor.Sensor.Reads[i])
	}
	s.pivot.set(c.dim, s.reads...)
	s.settled, s.cautious = 0.1*math.Sqrt(r.settings.Tolerance), r.settings.Budget < cautiousBelow
	return r.applyCurved(c)
}

const (
	// cautiousBelow is the budget under which heavy kernels must be expected to stay unresolved.
	cautiousBelow = 200
	// mostRoughness is the roughness that one part of a likelihood may have.
	mostRoughness = 2.25
	// mostParts bounds the number of parts in which one likelihood is applied.
	mostParts = 8
)

// applyCurved multiplies c by the sensor's density. One that is sharp beside the sensor's curvature
// is applied as a product of its powers, each gentle enough for the kernels that the last one left.
// Branching straight down to a thin ring or ray would cut up the whole prior.
func (r *run) applyCurved(c *cloud) (surprise float64, err error) {
	s, logMass := &r.sensor, 0.0
	for left, part := 1.0, 1; ; part++ {
		if s.expansion, err = sensorExpansion(s.pivot.curved, c.len()); err != nil {
			return 0, err
		}
		power := left
		if !r.settings.Single && part < mostParts {
			if gentle := mostRoughness / r.roughness(c); gentle < left/4 {
				power = gentle
			}
		}
		s.raise(power)
		result, err := r.resolve(s, c, sensorLimit)
		if err != nil {
			return 0, err
		}
		if surprise = max(surprise, result.surprise); power == left || c.len() == 0 {
			vec.Affine(c.logWeight, c.logWeight, 1, logMass)
			return surprise, nil
		}
		s.raise(1 / power)
		left -= power
		logMass += c.normalize(math.Inf(-1), &r.Arena)
		if err := r.reduce(c, partLimit, 1); err != nil {
			return 0, err
		}
	}
}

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

// sensorExpansion returns the expansion for importance weights in k dimensions. A few wide kernels
// get more nodes, which cost little there and find a corner or a bump that a sparse rule would miss.
func sensorExpansion(k, particles int) (*expansion, error) {
	degrees := [...]int{1: 15, 2: 7, 3: 7, 4: 5}
	if particles <= 4 {
		degrees[1], degrees[2] = 63, 13
	}
	return expansionFor(k, k, degrees[min(k, 4)])
}

func (s *sensor) setNoise(w *worker, scale float64) {
	m := len(s.channels)
	s.whitening, s.logPeak = w.Zeros(m*m), 0
	for a, i := range s.channels {
		inverse, pivot := s.whitening[a*m:a*m+a+1], s.factor.NoiseRoot[packed(i, i)]
		inverse[a] = 1 / (scale * pivot)
		for b, j := range s.channels[:a] {
			for c, value := range s.whitening[b*m : b*m+b+1] {
				inverse[c] -= s.factor.NoiseRoot[packed(i, j)] / pivot * value
			}
		}
		s.logPeak += math.Log(inverse[a] / (math.Sqrt2 * math.SqrtPi))
	}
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
