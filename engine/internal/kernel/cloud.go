package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// cloud is a measure being worked on, stored particle by particle so that it can grow.
// A kernel is a row-major dim × (1+dim) matrix [m A], the law of m + A·z for standard normal z.
type cloud struct {
	dim       int
	logWeight []float64
	kernels   []float64
}

func (c *cloud) len() int { return len(c.logWeight) }

func (c *cloud) kernel(p int) []float64 {
	size := c.dim * (1 + c.dim)
	return c.kernels[p*size : (p+1)*size]
}

// resize keeps the first particles and leaves any new ones unspecified.
func (c *cloud) resize(n int) {
	c.logWeight = resized(c.logWeight, n)
	c.kernels = resized(c.kernels, n*c.dim*(1+c.dim))
}

func resized[T any](s []T, n int) []T {
	return slices.Grow(s, max(0, n-len(s)))[:n]
}

func (c *cloud) add(logWeight float64, kernel []float64) {
	c.logWeight = append(c.logWeight, logWeight)
	c.kernels = append(c.kernels, kernel...)
}

// addAll appends the particles of other, with their weights multiplied by exp(logScale).
func (c *cloud) addAll(other *cloud, logScale float64) {
	from := c.len()
	c.logWeight = append(c.logWeight, other.logWeight...)
	c.kernels = append(c.kernels, other.kernels...)
	vec.Affine(c.logWeight[from:], c.logWeight[from:], 1, logScale)
}

// load returns particles from to to−1 as the lanes of a matrix.
func (c *cloud) load(from, to int, arena *batch.Arena) batch.Matrix {
	m := arena.Matrix(c.dim, 1+c.dim, to-from)
	for p := from; p < to; p++ {
		m.SetLane(p-from, c.kernel(p))
	}
	return m
}

// store is the inverse of load.
func (c *cloud) store(from int, m batch.Matrix) {
	for lane := range m.Lanes {
		m.Lane(c.kernel(from+lane), lane)
	}
}

// normalize scales the weights to sum to one, removes particles whose log weight is then at or
// below floor, and returns the logarithm of the former mass.
func (c *cloud) normalize(floor float64, arena *batch.Arena) float64 {
	logMass, kept := logSum(c.logWeight, arena), 0
	for p, logWeight := range c.logWeight {
		if logWeight-logMass > floor {
			c.logWeight[kept] = logWeight - logMass
			if kept != p {
				copy(c.kernel(kept), c.kernel(p))
			}
			kept++
		}
	}
	c.resize(kept)
	return logMass
}

// logSum returns log Σ exp(logs).
func logSum(logs []float64, arena *batch.Arena) float64 {
	if len(logs) == 1 {
		return logs[0]
	}
	defer arena.Release(arena.Mark())
	weights := arena.Floats(len(logs))
	top := relativeWeights(weights, logs)
	return top + math.Log(vec.Sum(weights))
}

// relativeWeights sets dst to exp(logs − top) and returns top, the largest of the logs.
// With no finite log, dst is zero and top is −Inf.
func relativeWeights(dst, logs []float64) float64 {
	if len(logs) == 0 {
		return math.Inf(-1)
	}
	top := vec.MaxOf(logs)
	if math.IsInf(top, -1) {
		clear(dst)
		return top
	}
	vec.Affine(dst, logs, 1, -top)
	vec.Exp(dst, dst)
	return top
}

// sample appends count particles of c to dst, spaced evenly through its mass and equally weighted.
// A cloud of no more than count particles is appended whole.
func (c *cloud) sample(dst *cloud, count int, arena *batch.Arena) {
	if c.len() <= count {
		dst.addAll(c, 0)
		return
	}
	defer arena.Release(arena.Mark())
	weights := arena.Floats(c.len())
	if math.IsInf(relativeWeights(weights, c.logWeight), -1) {
		vec.Fill(weights, 1)
	}
	spacing := vec.Sum(weights) / float64(count)
	ahead := spacing / 2
	for p, weight := range weights {
		for ahead -= weight; ahead < 0 && count > 0; ahead, count = ahead+spacing, count-1 {
			dst.add(0, c.kernel(p))
		}
	}
}

func (c *cloud) setMeasure(m *measure.Measure) {
	c.resize(m.Len())
	copy(c.logWeight, m.LogWeight)
	clear(c.kernels)
	for p := range m.Len() {
		kernel := c.kernel(p)
		for i, mean := range m.Mean {
			row := kernel[i*(1+c.dim):]
			row[0] = mean[p]
			for j := 0; j <= i && m.Root != nil; j++ {
				row[1+j] = m.Root[measure.Packed(i, j)][p]
			}
		}
	}
}

// measure returns a copy of the cloud, whose roots must be lower triangular.
func (c *cloud) measure() *measure.Measure {
	m := measure.NewKernels(c.dim, c.len())
	copy(m.LogWeight, c.logWeight)
	for p := range c.len() {
		kernel := c.kernel(p)
		for i, mean := range m.Mean {
			row := kernel[i*(1+c.dim):]
			mean[p] = row[0]
			for j := 0; j <= i; j++ {
				m.Root[measure.Packed(i, j)][p] = row[1+j]
			}
		}
	}
	return m
}

// meanOf and rootOf return the two parts of a batch of kernels.
func meanOf(kernels batch.Matrix) batch.Matrix { return kernels.Columns(0, 1) }
func rootOf(kernels batch.Matrix) batch.Matrix { return kernels.Columns(1, kernels.Cols) }
