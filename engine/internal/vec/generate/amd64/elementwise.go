package main

import "github.com/appf/appf/engine/internal/vec/generate/formula"

func elementwiseKernels() {
	for _, k := range formula.Elementwise[vector, condition]() {
		elementwise(k)
	}
}

func elementwise(k formula.Kernel[vector, condition]) {
	var n, dst integer
	bases := map[string]integer{}
	kernel(k.Name, k.Signature(), func(unfit label) {
		n, dst = lengthOf(unfit, "dst", k.Slices()...), base("dst")
		for _, slice := range k.Slices() {
			bases[slice] = base(slice)
		}
	}, func(x isa) {
		scalars := map[string]vector{}
		for _, name := range k.Inputs() {
			if bases[name] == nil {
				scalars[name] = x.broadcast(inMemory(asm.Param(name)))
			}
		}
		sweep(x, n, func(x isa, i integer) {
			var in []vector
			for _, name := range k.Inputs() {
				if bases[name] == nil {
					in = append(in, x.view(scalars[name]))
				} else {
					in = append(in, x.load(element(bases[name], i)))
				}
			}
			x.store(element(dst, i), k.Formula(x.formulas(), in...))
		})
	})
}
