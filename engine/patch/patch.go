// Package patch divides points into nearby groups by their Morton order.
//
// The points are mapped into the cube [1, 2)ᵈ, where the 52 fraction bits of a float64 are a
// coordinate's binary digits. Interleaving those bits, the first axis first, orders the
// points so that each box made by halving the cube axis after axis is a contiguous run.
// One scale serves all axes, so whiten the points first if their units differ.
package patch

import "math"

// Patch is the run Order.Index()[Lo:Hi].
type Patch struct{ Lo, Hi int }

// Len returns the number of points in p.
func (p Patch) Len() int { return p.Hi - p.Lo }

// Order is the Morton order of a set of points. The zero value is empty and ready for Sort,
// which reuses its memory. The other methods only read, so they may run concurrently.
type Order struct {
	columns [][]float64
	index   []int
	// shared[i] is how many leading interleaved bits points index[i-1] and index[i] have in common.
	shared []int32

	low          []float64 // half the cube's lowest corner
	side         float64   // half its side
	items, spare []uint64
	spread       [256]uint32
}

// identical is the shared count of two points that agree in every bit.
const identical = math.MaxInt32

// Index lists the points in Morton order, equal points by their position in the input.
// It is valid until the next Sort.
func (o *Order) Index() []int { return o.index }

// All returns the patch that holds every point.
func (o *Order) All() Patch { return Patch{0, len(o.index)} }

// Split halves the smallest box that holds p. Both halves have points. It reports false when
// p has no two points that differ by more than 2⁻⁵² of the cube's side.
func (o *Order) Split(p Patch) (left, right Patch, ok bool) {
	at, least := p.Hi, int32(identical)
	for i := p.Lo + 1; i < p.Hi; i++ {
		if o.shared[i] < least {
			at, least = i, o.shared[i]
		}
	}
	return Patch{p.Lo, at}, Patch{at, p.Hi}, at < p.Hi
}

// Radius returns half the diagonal of the bounding box of p, so that a ball of that radius
// holds p. It reads the columns given to Sort, which must not have changed.
func (o *Order) Radius(p Patch) float64 {
	if p.Len() < 2 {
		return 0
	}
	radius := 0.0
	for _, column := range o.columns {
		low, high := math.Inf(1), math.Inf(-1)
		for _, i := range o.index[p.Lo:p.Hi] {
			if column[i] < low {
				low = column[i]
			}
			if column[i] > high {
				high = column[i]
			}
		}
		radius = math.Hypot(radius, high/2-low/2)
	}
	return radius
}

// Cover splits p until each part has at most the given Radius or cannot be split, and appends
// the parts to dst in order.
func (o *Order) Cover(dst []Patch, p Patch, radius float64) []Patch {
	if p.Len() == 0 {
		return dst
	}
	if o.Radius(p) > radius {
		if left, right, ok := o.Split(p); ok {
			return o.Cover(o.Cover(dst, left, radius), right, radius)
		}
	}
	return append(dst, p)
}
