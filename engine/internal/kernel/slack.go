package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// slackBins is the number of factors of e, below the heaviest particle, that slack tells apart.
const slackBins = 64

// strictMass is the tail mass above which there is no slack. Below it the slack grows about as the
// inverse square root, no faster, since an observation may yet favour the tail.
const strictMass = 0.3

// slack is the factor by which the tolerance is relaxed for a light particle.
//
// It depends on the total mass of the particles that are no heavier, not on the particle's own
// weight. Otherwise branching would make all particles light, and let them all escape the tests.
type slack struct {
	top    float64
	factor [slackBins]float64
}

func (s *slack) set(logWeights []float64, arena *batch.Arena) {
	defer arena.Release(arena.Mark())
	weights := arena.Floats(len(logWeights))
	s.top = relativeWeights(weights, logWeights)
	var mass [slackBins]float64
	total := 0.0
	for p, weight := range weights {
		mass[s.bin(logWeights[p])] += weight
		total += weight
	}
	tail := 0.0
	for bin := slackBins - 1; bin >= 0; bin-- {
		s.factor[bin] = math.Inf(1)
		if mass[bin] > 0 {
			tail += mass[bin] / total
			s.factor[bin] = max(1, math.Pow(strictMass/tail, 0.45))
		}
	}
}

func (s *slack) bin(logWeight float64) int {
	if below := s.top - logWeight; below < slackBins {
		return int(below)
	}
	return slackBins - 1
}

// of returns the factor for one of the weights that were set.
func (s *slack) of(logWeight float64) float64 { return s.factor[s.bin(logWeight)] }

// mostLeverage bounds the factor by which distance adds to a particle's importance.
const mostLeverage = 1000

// setLeverage sets dst to the log of how much more than its weight each particle counts in the
// covariance, given its whitened offset from the cloud's mean. A rare, far mode needs accuracy too.
func (w *worker) setLeverage(dst []float64, offsets batch.Matrix) {
	defer w.Release(w.Mark())
	batch.Inner(dst, offsets, offsets, &w.Arena)
	vec.Affine(dst, dst, 0.5/float64(offsets.Rows), 1)
	most := w.Floats(len(dst))
	vec.Fill(most, mostLeverage)
	vec.Min(dst, dst, most)
	vec.Log(dst, dst)
}
