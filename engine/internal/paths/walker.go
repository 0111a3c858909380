// Package paths draws random solutions of a stochastic differential equation, a block at a time.
//
// A Plan is a list of stages, each either a deterministic move or a push by one normal number.
// Linear dynamics with constant noise take their exact transition. Others alternate the flow of
// the Stratonovich drift with the flows of the noise fields, which has weak order 2.
package paths

import (
	"context"
	"math"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// Block is a set of columns of one length that lie one after another in memory.
type Block struct {
	Columns [][]float64
	flat    []float64
}

func (b Block) size() int { return len(b.Columns[0]) }

// Walker is a generator with working memory. It serves one goroutine at a time.
type Walker struct {
	Random  Random
	scratch sde.Scratch
	// memory and headers are stacks, in use up to top.
	memory  []float64
	headers [][]float64
	top     level
	// splits counts the halvings in the present stage.
	splits int
}

type level struct{ memory, headers int }

func (w *Walker) mark() level      { return w.top }
func (w *Walker) release(to level) { w.top = to }

// Reset frees every block, and starts a new stream of random numbers.
func (w *Walker) Reset(random Random) { w.Random, w.top = random, level{} }

// take returns the next n entries of a stack. A stack that grows leaves earlier slices where they are.
func take[T any](stack *[]T, top *int, n int) []T {
	if *top += n; *top > len(*stack) {
		*stack = make([]T, 2**top)
	}
	return (*stack)[*top-n : *top : *top]
}

func (w *Walker) floats(n int) []float64 { return take(&w.memory, &w.top.memory, n) }

// Block returns count columns of n numbers of any value, which last until Reset.
func (w *Walker) Block(count, n int) Block {
	b := Block{take(&w.headers, &w.top.headers, count), w.floats(count * n)}
	for i := range b.Columns {
		b.Columns[i] = b.flat[i*n : (i+1)*n : (i+1)*n]
	}
	return b
}

func (w *Walker) clone(b Block) Block {
	c := w.Block(len(b.Columns), b.size())
	copy(c.flat, b.flat)
	return c
}

// Cloud is a block of particles on their way.
type Cloud struct {
	State Block
	// Root holds the packed roots of the particles' kernels, if the plan starts by drawing from them.
	Root [][]float64
}

// Walk moves each particle along its own random path. One that blows up, or leaves the domain
// of the dynamics, ends with a coordinate that is not finite.
func (w *Walker) Walk(ctx context.Context, p *Plan, c Cloud) error {
	return w.walk(ctx, p.system, p.stages, c)
}

func (w *Walker) walk(ctx context.Context, system *sde.System, stages []stage, c Cloud) error {
	defer w.release(w.mark())
	noise := w.floats(c.State.size())
	for i := range stages {
		if err := ctx.Err(); err != nil {
			return err
		}
		if stages[i].random() {
			w.Normal(noise)
		}
		w.apply(system, &stages[i], c, noise)
	}
	return nil
}

// apply takes a cloud through one stage, with the given standard normal numbers if it is random.
func (w *Walker) apply(system *sde.System, s *stage, c Cloud, noise []float64) {
	defer w.release(w.mark())
	x := c.State
	w.splits = 0
	switch s.kind {
	case drift:
		w.flow(motion{field: system.Stratonovich, env: s.env, timed: true, scale: s.scale}, x, s.span, 0)
	case swirl:
		w.flow(motion{field: system.Noise[s.noise], env: s.env, speed: noise, scale: s.scale}, x, s.span, 0)
	case affine:
		before := w.clone(x)
		for i, column := range x.Columns {
			vec.Fill(column, s.vector[i])
			combine(column, s.matrix[i*system.Dim:], before.Columns)
		}
	case push:
		for i, effect := range s.vector {
			if effect != 0 {
				vec.AddScaled(x.Columns[i], x.Columns[i], effect, noise)
			}
		}
	case kernel:
		for i := s.noise; i < system.Dim; i++ {
			vec.MulAdd(x.Columns[i], c.Root[measure.Packed(i, s.noise)], noise, x.Columns[i])
		}
	}
}

// combine adds Σ weights[j]·columns[j] to dst.
func combine(dst, weights []float64, columns [][]float64) {
	for j, column := range columns {
		if weights[j] != 0 {
			vec.AddScaled(dst, dst, weights[j], column)
		}
	}
}

// Finite reports whether particle k has only finite coordinates.
func Finite(columns [][]float64, k int) bool {
	for _, column := range columns {
		if !(math.Abs(column[k]) <= math.MaxFloat64) {
			return false
		}
	}
	return true
}

// AllFinite reports whether every entry of a block is finite, and far from overflow.
func (b Block) AllFinite() bool { return vec.Dot(b.flat, b.flat) <= math.MaxFloat64 }
