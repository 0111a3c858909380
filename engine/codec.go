package engine

import (
	"encoding/binary"
	"math"
	"slices"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/internal/transform"
	"github.com/appf/appf/engine/measure"
)

// codec writes values to data or, if reading, fills them from it, so that one description of the
// format serves both ways. It writes nothing through its pointers unless it is reading. After a
// fault it reads zeros.
//
// Integers are zigzag varints, numbers are little-endian IEEE 754 doubles, and a list or a
// text starts with its length.
type codec struct {
	data    []byte
	reading bool
	fault   string
	// version is that of the format, and the setup is the filter's.
	version byte
	*setup
	// dim and params are the model's numbers of states and of parameters.
	dim, params int
}

// require records a fault in what is being read.
func (c *codec) require(condition bool, fault string) {
	if c.reading && !condition && c.fault == "" {
		c.fault, c.data = fault, nil
	}
}

func integer[T ~int | ~int64 | ~uint64 | ~uint8](c *codec, at *T) {
	if !c.reading {
		c.data = binary.AppendVarint(c.data, int64(*at))
		return
	}
	value, size := binary.Varint(c.data)
	c.data, *at = c.data[max(size, 0):], T(value)
	c.require(size > 0 && int64(*at) == value, "an integer is cut short or too large")
}

func (c *codec) flag(at *bool) {
	var value uint8
	if *at {
		value = 1
	}
	if integer(c, &value); c.reading {
		c.require(value <= 1, "a flag is neither set nor clear")
		*at = value == 1
	}
}

// count codes the length of a list whose items take at least itemSize bytes, so that a short
// snapshot cannot ask for much memory.
func (c *codec) count(n *int, itemSize int) {
	if integer(c, n); c.reading && (*n < 0 || *n > len(c.data)/itemSize) {
		c.require(false, "a list is longer than the data")
		*n = 0
	}
}

func list[T any](c *codec, at *[]T, item func(*T)) {
	n := len(*at)
	c.count(&n, 1)
	for i := 0; i < n && c.fault == ""; i++ {
		if c.reading {
			*at = append(*at, *new(T))
		}
		item(&(*at)[i])
	}
}

// optional codes a pointer that may be nil.
func optional[T any](c *codec, at **T, item func(*T)) {
	present := *at != nil
	if c.flag(&present); !present {
		return
	}
	if c.reading {
		*at = new(T)
	}
	item(*at)
}

func (c *codec) text(at *string) {
	n := len(*at)
	if c.count(&n, 1); c.reading {
		*at, c.data = string(c.data[:n]), c.data[n:]
	} else {
		c.data = append(c.data, *at...)
	}
}

func (c *codec) float(at *float64) {
	column := [1]float64{*at}
	if c.column(column[:], false); c.reading {
		*at = column[0]
	}
}

// floats codes n numbers without their count.
func (c *codec) floats(at *[]float64, n int) {
	if c.reading {
		*at = make([]float64, n)
	}
	c.column(*at, false)
}

// column codes finite numbers in place. Logarithms may also be −Inf.
func (c *codec) column(values []float64, logarithms bool) {
	if !c.reading {
		c.data = slices.Grow(c.data, 8*len(values))
		for _, value := range values {
			c.data = binary.LittleEndian.AppendUint64(c.data, math.Float64bits(value))
		}
		return
	}
	c.require(len(c.data) >= 8*len(values), "it is cut short")
	for i := 0; i < len(values) && c.fault == ""; i++ {
		values[i], c.data = math.Float64frombits(binary.LittleEndian.Uint64(c.data)), c.data[8:]
		c.require(transform.Finite(values[i]) || logarithms && math.IsInf(values[i], -1), "a number is not finite")
	}
}

func hasMassOne(m *measure.Measure) bool {
	return m.Len() > 0 && math.Abs(floats.LogSumExp(m.LogWeight)) < 0.1
}
