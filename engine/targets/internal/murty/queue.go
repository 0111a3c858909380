package murty

import "math"

// Queue is a binary heap of items by cost. Unlike container/heap it does not allocate for each.
type Queue[T any] []struct {
	cost float64
	item T
}

// Least returns the least cost, or +Inf if the queue is empty.
func (q Queue[T]) Least() float64 {
	if len(q) == 0 {
		return math.Inf(1)
	}
	return q[0].cost
}

// Push adds an item.
func (q *Queue[T]) Push(cost float64, item T) {
	*q = append(*q, Queue[T]{{cost, item}}...)
	for h, at := *q, len(*q)-1; at > 0 && h[at].cost < h[(at-1)/2].cost; at = (at - 1) / 2 {
		h[at], h[(at-1)/2] = h[(at-1)/2], h[at]
	}
}

// Pop removes the item of least cost.
func (q *Queue[T]) Pop() (cost float64, item T) {
	h := *q
	front := h[0]
	h[0], h = h[len(h)-1], h[:len(h)-1]
	for at, child := 0, 1; child < len(h); at, child = child, 2*child+1 {
		if child+1 < len(h) && h[child+1].cost < h[child].cost {
			child++
		}
		if h[at].cost <= h[child].cost {
			break
		}
		h[at], h[child] = h[child], h[at]
	}
	*q = h
	return front.cost, front.item
}
