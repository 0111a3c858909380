package cubature

import (
	"math"
	"slices"
	"testing"

	"github.com/appf/appf/engine/cubature/internal/tensor"
)

func TestFormulasMatchTheBrownianSignatureOnEveryWord(t *testing.T) {
	for _, c := range []struct {
		level          string
		build          func(noises, degree int) (Formula, error)
		degree, noises int
	}{
		{"path", Paths, 3, 12}, {"path", Paths, 5, 5}, {"path", Paths, 7, 3},
		{"flow", Flows, 3, 4}, {"flow", Flows, 5, 5},
	} {
		for noises := range c.noises + 1 {
			f, err := c.build(noises, c.degree)
			if err != nil {
				t.Fatal(err)
			}
			if defect := f.Defect(c.degree); !(defect < 2e-14) || slices.Min(f.Weights) <= 0 {
				t.Errorf("%s level, degree %d, %d noises: defect %g, least weight %g",
					c.level, c.degree, noises, defect, slices.Min(f.Weights))
			}
			if noises == 1 && f.Defect(c.degree+1) < 1e-5 {
				t.Errorf("%s level, degree %d: the check does not see the next degree fail", c.level, c.degree)
			}
		}
	}
}

func TestDegree7HasTheDocumentedSizes(t *testing.T) {
	for noises, want := range map[int]int{1: 6, 2: 32, 3: 120} {
		if f, _ := Paths(noises, 7); len(f.Weights) != want {
			t.Errorf("%d noises: %d paths, want %d", noises, len(f.Weights), want)
		}
	}
	if words := len(tensor.New(3, 7).Words); words != 5632 {
		t.Errorf("the check covers %d words, want 5632", words)
	}
}

func TestBrownianSignatureHasItsKnownTerms(t *testing.T) {
	algebra := tensor.New(2, 6)
	brownian := algebra.Brownian()
	for want, word := range map[float64][]int{
		1: {0}, 0.5: {2, 2}, 0: {1, 2, 1, 2}, 0.25: {0, 1, 1}, 3.0 / 24: {1, 1, 1, 1}, 1.0 / 24: {1, 1, 0, 2, 2},
	} {
		if got := brownian[algebra.Index(word)]; math.Abs(got-want) > 1e-15 {
			t.Errorf("word %v: %v, want %v", word, got, want)
		}
	}
}

func TestFormulasRefuseWhatTheyLack(t *testing.T) {
	if _, err := Paths(4, 7); err == nil {
		t.Error("degree 7 for 4 noises: no error")
	}
	if _, err := Paths(2, 6); err == nil {
		t.Error("degree 6: no error")
	}
	if _, err := Flows(1, 7); err == nil {
		t.Error("degree 7 at flow level: no error")
	}
}
