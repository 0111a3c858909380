package main

import (
	"math"
	"testing"

	"gonum.org/v1/gonum/floats"

	"github.com/appf/appf/engine/cubature/internal/tensor"
)

func TestSearchFindsAFormulaThatMatchesEveryWord(t *testing.T) {
	s := shapes[0]
	solution, err := search(s, 6)
	if err != nil {
		t.Fatal(err)
	}
	algebra := tensor.New(s.noises, 7)
	defect := algebra.Brownian()
	for o := range s.orbits {
		logWeight, increments := s.orbit(solution, o)
		paths := tensor.Orbit(s.noises, increments)
		for _, path := range paths {
			floats.AddScaled(defect, -math.Exp(logWeight)/float64(len(paths)), algebra.Signature(path))
		}
	}
	if largest := floats.Norm(defect, math.Inf(1)); !(largest < 1e-14) {
		t.Errorf("a word is off by %g", largest)
	}
}
