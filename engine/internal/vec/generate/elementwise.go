package main

import "strings"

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
