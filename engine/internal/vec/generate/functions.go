package main

import (
	"math"
	"math/big"
)

// rounder, added to a number below 2⁵¹, leaves its nearest integer in the low bits.
const rounder = 0x1.8p52

// ln 2 in two parts.
const ln2High, ln2Low = 0x1.62e42fefa39efp-1, 0x1.abc9e3b39803fp-56

func functionKernels() {
	function("exp", "func(dst, a []float64)", isa.exp, "a")
	function("log", "func(dst, a []float64)", isa.log, "a")
	function("tanh", "func(dst, a []float64)", isa.tanh, "a")
	function("atan2", "func(dst, a, b []float64)", isa.atan2, "a", "b")
	circular("sin", false)
	circular("cos", true)
}

func function(name, signature string, formula func(x isa, in ...vector) vector, inputs ...string) {
	var n integer
	kernel(name, signature, func(unfit label) { n = lengthOf(unfit, "dst", inputs...) }, func(x isa) {
		mapVectors(x, n, formula, inputs...)
	})
}

// mapVectors emits a long formula once, between loads and stores that adapt to the elements left.
func mapVectors(x isa, n integer, formula func(x isa, in ...vector) vector, inputs ...string) {
	dst, i := base("dst"), copyOf(number(0))
	var bases []integer
	var in []vector
	for _, input := range inputs {
		bases, in = append(bases, base(input)), append(in, x.zero())
	}
	adapt := func(move func(x isa)) {
		rest := remaining(i, n)
		asm.CMPQ(rest, number(x.lanes))
		either(asm.JGE, func() {
			asm.CMPQ(rest, number(1))
			either(asm.JEQ, func() { move(x.masked(rest)) }, func() { move(x.withLanes(1)) })
		}, func() { move(x) })
	}
	last := copyOf(n)
	asm.DECQ(last)
	through(i, last, number(x.lanes), func() {
		adapt(func(x isa) {
			for k, v := range in {
				x.loadInto(v, element(bases[k], i))
			}
		})
		result := formula(x, in...)
		adapt(func(x isa) { x.store(element(dst, i), result) })
	})
}

// nearest returns the integer k nearest to scale·a, and k + rounder.
func (x isa) nearest(a vector, scale float64) (k, bits vector) {
	bits = accumulate(x.constant(rounder), a, x.constant(scale))
	return x.sub(bits, x.constant(rounder)), bits
}

// reduce returns a − k·(the sum of the parts).
func (x isa) reduce(a, k vector, parts ...float64) vector {
	r := x.copyOf(a)
	for _, part := range parts {
		accumulate(r, k, x.constant(-part))
	}
	return r
}

// twoTo returns 2ᵏ, given k + rounder.
func (x isa) twoTo(bits vector) vector { return x.addBits(x.shiftLeft(bits, 52), x.constant(1)) }

// expParts returns q, k and k + rounder such that eᵃ = (1 + q)·2ᵏ.
func (x isa) expParts(a vector) (q, k, bits vector) {
	k, bits = x.nearest(a, math.Log2E)
	r := x.reduce(a, k, ln2High, ln2Low)
	series := economise(func(i int) *big.Rat { return overFactorial(1, i+2) }, -0.347, 0.347, 10)
	return accumulate(r, x.mul(r, r), x.polynomial(r, series)), k, bits
}

func (x isa) exp(in ...vector) vector {
	q, k, _ := x.expParts(x.greater(x.constant(-750), x.lesser(x.constant(710), in[0])))
	result := x.add(q, x.constant(1))
	if x.evex {
		return x.binary(asm.VSCALEFPD, result, k)
	}
	// 2ᵏ may be out of range when its halves are not.
	half, bits := x.nearest(k, 0.5)
	return x.mul(x.mul(result, x.twoTo(bits)), x.twoTo(x.add(x.sub(k, half), x.constant(rounder))))
}

// tanh is t/(t + 2) for t = exp(2|a|) − 1.
func (x isa) tanh(in ...vector) vector {
	size := x.lesser(x.constant(20), x.abs(in[0]))
	q, _, bits := x.expParts(x.add(size, size))
	scale := x.twoTo(bits)
	t := accumulate(x.sub(scale, x.constant(1)), scale, q)
	return x.or(x.div(t, x.add(t, x.constant(2))), x.sign(in[0]))
}

// log writes a as 2ᵉ(1 + f) with 1 + f in [√½, √2), and uses ln(1 + f) = 2 atanh(f/(2 + f)).
func (x isa) log(in ...vector) vector {
	a := in[0]
	subnormal := x.compare(a, less, x.constant(0x1p-1022))
	normal := x.choose(subnormal, x.mul(a, x.constant(0x1p54)), a)
	shifted := x.addBits(normal, x.pattern(math.Float64bits(1)-math.Float64bits(math.Sqrt2/2)))
	bias := x.choose(subnormal, x.constant(0x1p52+1023+54), x.constant(0x1p52+1023))
	e := x.sub(x.or(x.shiftRight(shifted, 52), x.constant(0x1p52)), bias)
	f := x.sub(x.addBits(x.and(shifted, x.pattern(1<<52-1)), x.constant(math.Sqrt2/2)), x.constant(1))

	s := x.div(f, x.add(f, x.constant(2)))
	z := x.mul(s, s)
	series := economise(func(i int) *big.Rat { return big.NewRat(-2, int64(2*i+3)) }, 0, 0.0296, 7)
	excess := accumulate(x.mul(e, x.constant(-ln2Low)), s, x.mulAdd(z, x.polynomial(z, series), f))
	result := accumulate(x.sub(f, excess), e, x.constant(ln2High))

	result = x.choose(x.compare(a, less, x.constant(math.Inf(1))), result, a)
	result = x.choose(x.compare(a, equal, x.zero()), x.constant(math.Inf(-1)), result)
	return x.choose(x.compare(a, less, x.zero()), x.constant(math.NaN()), result)
}

// circular emits sin or cos. It leaves an element beyond ±2³⁰ as it is, and reports whether it met one.
func circular(name string, cosine bool) {
	var n integer
	kernel(name, "func(dst, a []float64) bool", func(unfit label) { n = lengthOf(unfit, "dst", "a") }, func(x isa) {
		missed := copyOf(number(0))
		mapVectors(x, n, func(x isa, in ...vector) vector {
			huge := x.compare(x.constant(0x1p30), less, x.abs(in[0]))
			asm.ORQ(x.laneBits(huge), missed)
			return x.choose(huge, in[0], x.circular(in[0], cosine))
		}, "a")
		asm.TESTQ(missed, missed)
		asm.SETNE(inMemory(asm.ReturnIndex(0)))
	})
}

func (x isa) circular(a vector, cosine bool) vector {
	size := x.abs(a)
	k, quadrant := x.nearest(size, 2/math.Pi)
	r := x.reduce(size, k, 0x1.921fb54442d18p0, 0x1.1a62633145c07p-54, -0x1.f1976b7ed8fbcp-110)
	z := x.mul(r, r)
	sinSeries := economise(func(i int) *big.Rat { return overFactorial(alternate(i), 2*i+3) }, 0, 0.618, 6)
	cosSeries := economise(func(i int) *big.Rat { return overFactorial(alternate(i), 2*i+2) }, 0, 0.618, 7)
	sin := accumulate(r, x.mul(r, z), x.polynomial(z, sinSeries))
	cos := accumulate(x.constant(1), z, x.polynomial(z, cosSeries))
	if cosine {
		quadrant = x.addBits(quadrant, x.pattern(1))
	}
	flip := x.shiftLeft(quadrant, 62)
	if !cosine {
		flip = x.xor(flip, a)
	}
	return x.xor(x.choose(x.isNegative(x.shiftLeft(quadrant, 63)), cos, sin), x.sign(flip))
}

// atan2 folds the point into the first half quadrant, and turns it back by π/4 if it is past π/8.
func (x isa) atan2(in ...vector) vector {
	rise, run := x.abs(in[0]), x.abs(in[1])
	steep := x.compare(run, less, rise)
	low, high := x.lesser(rise, run), x.greater(rise, run)
	// Move away from overflow and from subnormals, and give 0/0 and ∞/∞ their conventional values.
	scale := x.choose(x.compare(high, less, x.constant(0x1p500)), x.constant(0x1p100), x.constant(0.25))
	infinite := x.compare(low, equal, x.constant(math.Inf(1)))
	low = x.choose(infinite, scale, x.mul(low, scale))
	high = x.choose(infinite, scale, x.greater(x.mul(high, scale), x.constant(0x1p-1000)))

	turned := x.compare(x.mul(high, x.constant(math.Sqrt2-1)), less, low)
	t := x.div(x.choose(turned, x.sub(low, high), low), x.choose(turned, x.add(low, high), high))
	z := x.mul(t, t)
	series := economise(func(i int) *big.Rat { return big.NewRat(alternate(i), int64(2*i+3)) }, 0, 0.172, 11)
	angle := accumulate(t, x.mul(t, z), x.polynomial(z, series))
	angle = x.choose(turned, x.add(angle, x.constant(math.Pi/4)), angle)
	angle = x.choose(steep, x.sub(x.constant(math.Pi/2), angle), angle)
	angle = x.choose(x.isNegative(in[1]), x.sub(x.constant(math.Pi), angle), angle)
	return x.choose(x.compare(in[0], unordered, in[1]), x.constant(math.NaN()), x.or(angle, x.sign(in[0])))
}
