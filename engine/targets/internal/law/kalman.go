package law

import (
	"math"

	"github.com/appf/appf/engine/internal/linalg"
	"github.com/appf/appf/engine/internal/normal"
	"github.com/appf/appf/engine/internal/sde"
)

// smallMatrix is the number of entries that a matrix may have and stay on the stack.
const smallMatrix = 100

// matrix is row-major.
type matrix struct {
	entries []float64
	cols    int
}

// matrixIn returns a matrix of zeros, in the buffer if it fits.
func matrixIn(buffer []float64, rows, cols int) matrix {
	if rows*cols > len(buffer) {
		return matrix{make([]float64, rows*cols), cols}
	}
	clear(buffer[:rows*cols])
	return matrix{buffer[:rows*cols], cols}
}

func (a matrix) row(i int) []float64 { return a.entries[i*a.cols : (i+1)*a.cols] }

// triangularize makes a matrix that is no taller than it is wide lower triangular, with no negative
// diagonal entry, by Givens rotations that keep a·aᵀ.
func (a matrix) triangularize() {
	for i := 0; i*a.cols < len(a.entries); i++ {
		row := a.row(i)
		for j := a.cols - 1; j > i; j-- {
			if row[j] == 0 {
				continue
			}
			length := math.Sqrt(row[i]*row[i] + row[j]*row[j])
			if !(length > 1e-150 && length < 1e150) {
				length = math.Hypot(row[i], row[j])
			}
			cos, sin := row[i]/length, row[j]/length
			row[i], row[j] = length, 0
			for at := (i + 1) * a.cols; at < len(a.entries); at += a.cols {
				x, y := a.entries[at+i], a.entries[at+j]
				a.entries[at+i], a.entries[at+j] = cos*x+sin*y, cos*y-sin*x
			}
		}
		if row[i] < 0 {
			for at := i*a.cols + i; at < len(a.entries); at += a.cols {
				a.entries[at] = -a.entries[at]
			}
		}
	}
}

// pack fills a packed triangle with the one whose corner is entry (first, first).
func (a matrix) pack(dst []float64, first int) {
	for i := first; len(dst) > 0; i++ {
		dst = dst[copy(dst, a.row(i)[first:i+1]):]
	}
}

// affine is the random map x → slope·x + offset + root·Z: linear dynamics, or an affine sensor.
type affine struct {
	slope        matrix
	offset, root []float64
}

// affineSensor returns a factor's map, or nil if it is not affine with plain Gaussian noise.
func affineSensor(f *sde.Factor, dim int, env sde.Env) *affine {
	if f.Pointwise || len(f.Sensor.Curved) > 0 || f.Logarithmic != nil {
		return nil
	}
	for i, period := range f.Periods {
		if period != 0 || f.Dof[i] != 0 {
			return nil
		}
	}
	a := &affine{matrixIn(nil, f.Sensor.Len, dim), make([]float64, f.Sensor.Len), f.NoiseRoot}
	origin, scratch := columnsOf(make([]float64, dim)), new(sde.Scratch)
	f.Sensor.Eval(columnsOf(a.offset), origin, env, scratch)
	f.Sensor.Jacobian.Eval(columnsOf(a.slope.entries), origin, env, scratch)
	return a
}

// columnsOf views a vector as the columns of one particle.
func columnsOf(vector []float64) [][]float64 {
	columns := make([][]float64, len(vector))
	for i := range columns {
		columns[i] = vector[i : i+1]
	}
	return columns
}

// spread writes [root, slope·L] to the top rows of dst, for the root L of a Gaussian.
func (a *affine) spread(dst matrix, l Law) {
	for i := range a.offset {
		row := dst.row(i)
		copy(row, normal.Row(a.root, i))
		row = row[len(a.offset):]
		for k, slope := range a.slope.row(i) {
			if slope != 0 {
				for j, entry := range normal.Row(l.Root, k) {
					row[j] += slope * entry
				}
			}
		}
	}
}

// image sets dst to the law of the map's output.
func (a *affine) image(dst, l Law) {
	var buffer [smallMatrix]float64
	wide := matrixIn(buffer[:], len(a.offset), len(a.offset)+len(l.Mean))
	a.spread(wide, l)
	wide.triangularize()
	wide.pack(dst.Root, 0)
	for i, offset := range a.offset {
		dst.Mean[i] = offset + linalg.Dot(a.slope.row(i), l.Mean)
	}
}

// condition returns a Gaussian's posterior given the map's output, and that output's log-density.
func (a *affine) condition(l Law, reading []float64) (posterior Law, logDensity float64) {
	m, n := len(a.offset), len(l.Mean)
	var buffer [smallMatrix]float64
	joint := matrixIn(buffer[:], m+n+1, m+n)
	innovation := joint.row(m + n)[:m]
	joint.entries = joint.entries[:(m+n)*(m+n)]
	a.spread(joint, l)
	for i := range n {
		copy(joint.row(m + i)[m:], normal.Row(l.Root, i))
	}
	joint.triangularize()
	for i := range innovation {
		row := joint.row(i)
		innovation[i] = (reading[i] - a.offset[i] - linalg.Dot(a.slope.row(i), l.Mean) - linalg.Dot(row, innovation[:i])) / row[i]
		logDensity -= innovation[i]*innovation[i]/2 + math.Log(row[i]*math.Sqrt2*math.SqrtPi)
	}
	posterior = newGaussian(n)
	for i, mean := range l.Mean {
		posterior.Mean[i] = mean + linalg.Dot(joint.row(m+i), innovation)
	}
	joint.pack(posterior.Root, m)
	return posterior, logDensity
}
