package cubature

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

// A rule is exact on all polynomials if it is on the powers of generic linear forms, whose
// Gaussian moments are 1, 0, 1, 0, 3, 0, 15, 0.
func TestGaussianRulesAreExactAndPositive(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	moments := []float64{1, 0, 1, 0, 3, 0, 15, 0}
	for degree, largest := range map[int]int{3: 33, 5: 33, 7: maxDimDegree7} {
		for dim := 1; dim <= largest; dim++ {
			rule, err := Gaussian(dim, degree)
			if err != nil {
				t.Fatal(err)
			}
			if slices.Min(rule.Weights) <= 0 {
				t.Errorf("degree %d, dimension %d: a weight is not positive", degree, dim)
			}
			for range 2 {
				for power, got := range momentsAlong(rule, random)[:degree+1] {
					if !(math.Abs(got-moments[power]) < 1e-11) {
						t.Fatalf("degree %d, dimension %d: moment %d is %v", degree, dim, power, got)
					}
				}
			}
		}
	}
}

func momentsAlong(rule Rule, random *rand.Rand) []float64 {
	direction := make([]float64, len(rule.Nodes))
	for i := range direction {
		direction[i] = random.NormFloat64()
	}
	moments, length := make([]float64, 8), math.Sqrt(dot(direction, direction))
	for k, term := range rule.Weights {
		along := 0.0
		for i, column := range rule.Nodes {
			along += direction[i] * column[k] / length
		}
		for power := range moments {
			moments[power] += term
			term *= along
		}
	}
	return moments
}

func TestGaussianRulesHaveTheDocumentedSizes(t *testing.T) {
	for degree, sizes := range map[int]map[int]int{
		5: {0: 1, 1: 3, 2: 7, 3: 13, 4: 22, 5: 32, 6: 44, 7: 57, 8: 144, 9: 146, 12: 280, 16: 288, 18: 548, 23: 553, 32: 2112},
		7: {1: 4, 2: 12, 3: 27, 4: 96, 5: 164, 6: 272, 7: 452, 8: 736},
	} {
		for dim, want := range sizes {
			if rule, _ := Gaussian(dim, degree); len(rule.Weights) != want {
				t.Errorf("degree %d, dimension %d: %d nodes, want %d", degree, dim, len(rule.Weights), want)
			}
		}
	}
}

func TestGaussianRefusesWhatItLacks(t *testing.T) {
	for _, key := range []ruleKey{{2, 4}, {-1, 3}, {15, 7}, {129, 5}} {
		if _, err := Gaussian(key.dim, key.degree); err == nil {
			t.Errorf("%+v: no error", key)
		}
	}
}
