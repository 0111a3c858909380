package main

import (
	"fmt"
	"math"

	"github.com/mmcloughlin/avo/attr"
	"github.com/mmcloughlin/avo/operand"
	"github.com/mmcloughlin/avo/reg"
)

type vector = reg.VecVirtual

// An isa is an instruction set at one width. Its arithmetic returns a new register each time.
type isa struct {
	evex  bool // AVX-512
	lanes int
	mask  reg.Register // if not nil, the only lanes that loads and stores touch
}

var avx512, avx2 = isa{evex: true, lanes: 8}, isa{lanes: 4}

func (x isa) withLanes(lanes int) isa { return isa{evex: x.evex, lanes: lanes} }

func (x isa) fresh() vector {
	switch x.lanes {
	case 8:
		return asm.ZMM()
	case 4:
		return asm.YMM()
	}
	return asm.XMM()
}

// view returns as much of v as x works on.
func (x isa) view(v vector) vector {
	switch x.lanes {
	case 8:
		return v
	case 4:
		return narrowed{v.AsY().(reg.Virtual), v}
	}
	return narrowed{v.AsX().(reg.Virtual), v}
}

type narrowed struct {
	reg.Virtual
	reg.Vec
}

// masked returns x restricted to its first count lanes, for count from 0 to x.lanes.
func (x isa) masked(count integer) isa {
	if x.evex {
		bits := copyOf(number(-1))
		asm.BZHIQ(count, bits, bits)
		x.mask = asm.K()
		asm.KMOVQ(bits, x.mask)
		return x
	}
	table, back := asm.GP64(), copyOf(count)
	asm.LEAQ(data("edge", 1<<64-1, 1<<64-1, 1<<64-1, 1<<64-1, 0, 0, 0, 0), table)
	asm.NEGQ(back)
	x.mask = x.load(element(table, back).Offset(32))
	return x
}

func (x isa) load(from operand.Mem) vector {
	v := x.fresh()
	x.loadInto(v, from)
	return v
}

// loadInto sets the lanes of v that it does not load to zero.
func (x isa) loadInto(v vector, from operand.Mem) {
	switch {
	case x.lanes == 1:
		asm.VMOVSD(from, v.AsX())
	case x.mask == nil:
		asm.VMOVUPD(from, v)
	case x.evex:
		asm.VMOVUPD_Z(from, x.mask, v)
	default:
		asm.VMASKMOVPD(from, x.mask, v)
	}
}

func (x isa) store(to operand.Mem, v vector) {
	switch {
	case x.lanes == 1:
		asm.VMOVSD(v.AsX(), to)
	case x.mask == nil:
		asm.VMOVUPD(v, to)
	case x.evex:
		asm.VMOVUPD(v, x.mask, to)
	default:
		asm.VMASKMOVPD(v, x.mask, to)
	}
}

func (x isa) broadcast(from operand.Op) vector {
	v := x.fresh()
	if x.lanes > 2 {
		asm.VBROADCASTSD(from, v)
	} else {
		asm.VMOVDDUP(from, v)
	}
	return v
}

var globals = map[string]operand.Mem{}

func data(name string, words ...uint64) operand.Mem {
	if _, ok := globals[name]; !ok {
		globals[name] = asm.StaticGlobal(name)
		asm.DataAttributes(attr.RODATA | attr.NOPTR)
		for _, word := range words {
			asm.AppendDatum(operand.U64(word))
		}
	}
	return globals[name]
}

func (x isa) pattern(bits uint64) vector { return x.broadcast(data(fmt.Sprintf("c%016x", bits), bits)) }

func (x isa) constant(value float64) vector { return x.pattern(math.Float64bits(value)) }

func (x isa) zero() vector {
	v := x.fresh()
	asm.VXORPD(v, v, v)
	return v
}

func (x isa) copyOf(a vector) vector {
	v := x.fresh()
	asm.VMOVAPD(a, v)
	return v
}

func (x isa) binary(instruction func(...operand.Op), a vector, b operand.Op) vector {
	v := x.fresh()
	instruction(b, a, v)
	return v
}

func (x isa) add(a, b vector) vector { return x.binary(asm.VADDPD, a, b) }
func (x isa) sub(a, b vector) vector { return x.binary(asm.VSUBPD, a, b) }
func (x isa) mul(a, b vector) vector { return x.binary(asm.VMULPD, a, b) }
func (x isa) div(a, b vector) vector { return x.binary(asm.VDIVPD, a, b) }
func (x isa) and(a, b vector) vector { return x.binary(asm.VANDPD, a, b) }
func (x isa) or(a, b vector) vector  { return x.binary(asm.VORPD, a, b) }
func (x isa) xor(a, b vector) vector { return x.binary(asm.VXORPD, a, b) }

// lesser and greater return b if either operand is NaN.
func (x isa) lesser(a, b vector) vector  { return x.binary(asm.VMINPD, a, b) }
func (x isa) greater(a, b vector) vector { return x.binary(asm.VMAXPD, a, b) }

// minimum and maximum are Go's min and max: NaN wins, and −0 is below +0.
func (x isa) minimum(a, b vector) vector { return x.or(x.lesser(a, b), x.lesser(b, a)) }
func (x isa) maximum(a, b vector) vector { return x.negate(x.minimum(x.negate(a), x.negate(b))) }

func (x isa) negate(a vector) vector { return x.xor(a, x.pattern(1<<63)) }
func (x isa) sign(a vector) vector   { return x.and(a, x.pattern(1<<63)) }
func (x isa) abs(a vector) vector    { return x.and(a, x.pattern(1<<63-1)) }

func (x isa) addBits(a, b vector) vector        { return x.binary(asm.VPADDQ, a, b) }
func (x isa) shiftLeft(a vector, n int) vector  { return x.binary(asm.VPSLLQ, a, operand.U8(n)) }
func (x isa) shiftRight(a vector, n int) vector { return x.binary(asm.VPSRLQ, a, operand.U8(n)) }

// accumulate adds a·b to sum, in place and with one rounding, and returns sum.
func accumulate(sum, a, b vector) vector {
	asm.VFMADD231PD(a, b, sum)
	return sum
}

// mulAdd returns a·b + c.
func (x isa) mulAdd(a, b, c vector) vector { return accumulate(x.copyOf(c), a, b) }

// Predicates of compare. All but unordered are false on NaN.
const (
	equal     = 0x00
	unordered = 0x03
	less      = 0x11
)

func (x isa) compare(a vector, predicate int, b vector) reg.Register {
	var condition reg.Register = x.fresh()
	if x.evex {
		condition = asm.K()
	}
	asm.VCMPPD(operand.U8(predicate), b, a, condition)
	return condition
}

// isNegative is the condition that the sign bit is set.
func (x isa) isNegative(a vector) reg.Register {
	if !x.evex {
		return a
	}
	condition := asm.K()
	asm.VPMOVQ2M(a, condition)
	return condition
}

func (x isa) choose(condition reg.Register, yes, no vector) vector {
	v := x.fresh()
	if x.evex {
		asm.VBLENDMPD(yes, no, condition, v)
	} else {
		asm.VBLENDVPD(condition, yes, no, v)
	}
	return v
}

// laneBits returns a condition as one bit for each lane.
func (x isa) laneBits(condition reg.Register) integer {
	bits := asm.GP64()
	if x.evex {
		asm.KMOVQ(condition, bits)
	} else {
		asm.VMOVMSKPD(condition, bits.As32())
	}
	return bits
}

// halves returns the low and the high half of v.
func (x isa) halves(v vector) (low, high vector) {
	half := x.withLanes(x.lanes / 2)
	high = half.fresh()
	switch x.lanes {
	case 8:
		asm.VEXTRACTF64X4(operand.U8(1), v, high)
	case 4:
		asm.VEXTRACTF128(operand.U8(1), v, high)
	default:
		asm.VUNPCKHPD(v, v, high)
	}
	return half.view(v), high
}
