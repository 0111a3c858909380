package main

import (
	"strings"

	"github.com/mmcloughlin/avo/operand"
)

// elementwise emits dst[i] = formula(inputs…). parameters is a Go parameter list after dst, with
// a type on every name. A float64 among them is the same input to every element.
func elementwise(name, parameters string, formula func(x isa, in []vector) vector) {
	var names, slices []string
	for parameter := range strings.SplitSeq(parameters, ", ") {
		name, kind, _ := strings.Cut(parameter, " ")
		if names = append(names, name); kind != "float64" {
			slices = append(slices, name)
		}
	}
	var n, dst integer
	bases := map[string]integer{}
	kernel(name, "func(dst []float64, "+parameters+")", func(unfit label) {
		n, dst = lengthOf(unfit, "dst", slices...), base("dst")
		for _, slice := range slices {
			bases[slice] = base(slice)
		}
	}, func(x isa) {
		scalars := map[string]vector{}
		for _, name := range names {
			if bases[name] == nil {
				scalars[name] = x.broadcast(inMemory(asm.Param(name)))
			}
		}
		sweep(x, n, func(x isa, i integer) {
			var in []vector
			for _, name := range names {
				if bases[name] == nil {
					in = append(in, x.view(scalars[name]))
				} else {
					in = append(in, x.load(element(bases[name], i)))
				}
			}
			x.store(element(dst, i), formula(x, in))
		})
	})
}

func elementwiseKernels() {
	binary := func(name string, formula func(x isa, a, b vector) vector) {
		elementwise(name, "a []float64, b []float64", func(x isa, in []vector) vector { return formula(x, in[0], in[1]) })
	}
	binary("add", isa.add)
	binary("sub", isa.sub)
	binary("mul", isa.mul)
	binary("div", isa.div)
	binary("minimum", isa.minimum)
	binary("maximum", isa.maximum)
	elementwise("mulAdd", "a []float64, b []float64, c []float64", func(_ isa, in []vector) vector {
		return accumulate(in[2], in[0], in[1])
	})
	elementwise("addScaled", "a []float64, scale float64, b []float64", func(_ isa, in []vector) vector {
		return accumulate(in[0], in[1], in[2])
	})
	elementwise("affine", "a []float64, scale float64, shift float64", func(_ isa, in []vector) vector {
		asm.VFMADD213PD(in[2], in[1], in[0])
		return in[0]
	})
	elementwise("fill", "value float64", func(_ isa, in []vector) vector { return in[0] })
	elementwise("abs", "a []float64", func(x isa, in []vector) vector { return x.abs(in[0]) })
	elementwise("sqrt", "a []float64", func(_ isa, in []vector) vector {
		asm.VSQRTPD(in[0], in[0])
		return in[0]
	})
}

func rowKernels() {
	dotRows()
	scaleRows("scaleRows", "func(dst, scale, b []float64)", "b")
	scaleRows("addScaledRows", "func(dst, a, scale, b []float64)", "b", "a")
}

// columnBlocks runs body on blocks of count vectors that cover the columns [0, n), and starts
// with blocks of most vectors.
func columnBlocks(x isa, n integer, most int, body func(x isa, count int, p integer)) {
	p := copyOf(number(0))
	if most > 1 {
		steps(p, n, most*x.lanes, func() { body(x, most, p) })
	}
	steps(p, n, x.lanes, func() { body(x, 1, p) })
	narrow := func() { halving(x, p, n, func(x isa) { body(x, 1, p) }) }
	if !x.evex {
		narrow()
		return
	}
	// One masked pass down the rows is quicker than two or three narrow ones.
	rest, below := remaining(p, n), asm.GP64()
	asm.LEAQ(operand.Mem{Base: rest, Disp: -1}, below)
	asm.TESTQ(rest, below)
	either(asm.JNE, narrow, func() { body(x.masked(rest), 1, p) })
}

// downRows runs body with the index of column p in each whole row, of n columns, of a slice of the given length.
func downRows(p, n, length integer, body func(at integer)) {
	at, last := copyOf(p), remaining(n, length)
	asm.ADDQ(p, last)
	through(at, last, n, func() { body(at) })
}

func dotRows() {
	var n, length, dst, a, b integer
	kernel("dotRows", "func(dst, a, b []float64)", func(unfit label) {
		n, length = lengthOf(unfit, "dst"), lengthOf(unfit, "a", "b")
		dst, a, b = base("dst"), base("a"), base("b")
	}, func(x isa) {
		columnBlocks(x, n, 4, func(x isa, count int, p integer) {
			sums := x.zeros(count)
			downRows(p, n, length, func(at integer) {
				for v, sum := range sums {
					accumulate(sum, x.load(x.nth(element(a, at), v)), x.load(x.nth(element(b, at), v)))
				}
			})
			for v, sum := range sums {
				x.store(x.nth(element(dst, p), v), sum)
			}
		})
	})
}

// scaleRows emits dst = scale·inputs[0], plus inputs[1] if there is one.
func scaleRows(name, signature string, inputs ...string) {
	var n, length, dst, scale integer
	var bases []integer
	kernel(name, signature, func(unfit label) {
		n, length, dst, scale = lengthOf(unfit, "scale"), lengthOf(unfit, "dst", inputs...), base("dst"), base("scale")
		for _, input := range inputs {
			bases = append(bases, base(input))
		}
	}, func(x isa) {
		apply := func(x isa, factor vector, at integer, v int) {
			result := x.load(x.nth(element(bases[0], at), v))
			if len(bases) == 1 {
				result = x.mul(result, factor)
			} else {
				result = accumulate(x.load(x.nth(element(bases[1], at), v)), result, factor)
			}
			x.store(x.nth(element(dst, at), v), result)
		}
		asm.CMPQ(n, number(1))
		unless(asm.JNE, func() {
			factor := x.broadcast(operand.Mem{Base: scale})
			sweep(x, length, func(x isa, i integer) { apply(x, x.view(factor), i, 0) })
			leave()
		})
		columnBlocks(x, n, 2, func(x isa, count int, p integer) {
			var factors []vector
			for v := range count {
				factors = append(factors, x.load(x.nth(element(scale, p), v)))
			}
			downRows(p, n, length, func(at integer) {
				for v, factor := range factors {
					apply(x, factor, at, v)
				}
			})
		})
	})
}

// nth addresses the vector that lies v vectors after the given address.
func (x isa) nth(address operand.Mem, v int) operand.Mem { return address.Offset(8 * x.lanes * v) }

func (x isa) zeros(count int) []vector {
	vectors := make([]vector, count)
	for i := range vectors {
		vectors[i] = x.zero()
	}
	return vectors
}
