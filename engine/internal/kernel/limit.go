package kernel

import "math"

// limit turns the tolerance into the bound for one kind of error: factor · tolerance · Nᵖ for N particles.
//
// The estimates take each particle's error at its worst. In a crowd, most of those errors cancel
// between neighbours, so the bound grows with the count. It grows slower than the count that it
// saves, so that the error still falls with the tolerance.
type limit struct {
	factor, power float64
	// fades says that a wholly wrong image loses mass but does not spread it.
	fades bool
}

// The limits are calibrated so that the error of the mean is near the tolerance on a wide range of
// models, at the least cost.
var (
	driftLimit  = limit{factor: flowBound, power: crowdFlow}
	kickLimit   = limit{factor: diffBound, power: knob("CD", 0.3)}
	sensorLimit = limit{factor: sensorBound, power: crowdSensor, fades: true}
	mergeLimit  = limit{factor: mergeBound, power: crowdMerge}
	// cutLimit bounds the difference between a kernel and the sum of its children.
	cutLimit  = limit{factor: splitBound, power: crowdSplit}
	stepLimit = limit{factor: stepBound, power: crowdStep}
)

func (r *run) bound(l limit, particles int) float64 {
	if particles == 1 {
		return l.factor * r.settings.Tolerance
	}
	return l.factor * r.settings.Tolerance * math.Pow(float64(particles), l.power)
}

// worst returns the most that a defect counts for. A sensor's poorly resolved kernels are weighted
// by exact importance weights, so that many of them average out as in Monte Carlo.
func (l limit) worst(particles int, bound float64) float64 {
	if l.fades {
		return max(math.Pow(float64(particles), -crowdWorst), 3*bound)
	}
	return max(flowWorst, 10*bound)
}

// noticeableStrain is the loosening of the bounds from which a call reports that the budget binds.
const noticeableStrain = 2

// strain returns the factor by which the bounds give way as the particles near the budget. Giving
// way early and everywhere costs far less accuracy than refusing to branch at the end.
func (r *run) strain(particles int) float64 {
	used := strainAt * float64(particles) / float64(r.settings.Budget)
	return 1 + used*used
}
