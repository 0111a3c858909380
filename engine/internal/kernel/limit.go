package kernel

import "math"

// limit turns the tolerance into the bound for one kind of error: factor · tolerance · Nᵖ for N particles.
//
// The estimates take each particle's error at its worst. In a crowd, most of those errors cancel
// between neighbours, so the bound grows with the count. It grows slower than the count that it
// saves, so that the error still falls with the tolerance.
type limit struct {
	factor, power float64
	// blur is the share of the cloud's covariance below which a recombination's errors are not seen.
	blur float64
	// fades says that a wholly wrong image loses mass but does not spread it.
	fades bool
}

// The limits are calibrated so that the error of the mean is near the tolerance on a wide range of
// models, at the least cost.
var (
	driftLimit  = limit{factor: 3, power: 0.33}
	kickLimit   = limit{factor: 2.5, power: 0.5}
	sensorLimit = limit{factor: 2.2, power: 0.06, fades: true}
	// movingLimit bounds a recombination between observations. stillLimit bounds that of a posterior,
	// which the next sensor may look at as sharply as the last, and which is remembered for longer.
	movingLimit = limit{factor: 0.8, power: 0.38, blur: 0.002}
	stillLimit  = limit{factor: 1.2, power: 0.28, blur: 1e-5}
	// partLimit bounds a recombination between the parts of one likelihood.
	partLimit = limit{factor: 0.5, power: 0.27, blur: 1e-10}
	// cutLimit bounds the difference between a kernel and the sum of its children.
	cutLimit  = limit{factor: 0.2, power: 0.35}
	stepLimit = limit{factor: 0.1, power: 0.45}
)

// An error is measured in a kernel's own covariance plus a share of the cloud's. Without that blur,
// thin kernels would branch for ever. With much more, a cloud of several modes would hide the
// errors within each.
//
// In a flow, widthBlur applies to the directions that cause a skew, and bendBlur to the one that it
// appears in. A sensor's skew has the same sign at every observation, so it is blurred least.
const widthBlur, bendBlur, sensorBlur = 0.015, 0.003, 0.002

// memory is the most observations over which the errors of a weak sensor or a weak noise are taken to add up.
const memory = 10

func (r *run) bound(l limit, particles int) float64 {
	// With one or two states there are few neighbours to cancel against, and particles are cheap.
	crowding := min(1, 0.35+0.25*float64(r.system.Dim))
	bound := l.factor * r.tolerance * crowding
	if particles == 1 {
		return bound
	}
	return bound * math.Pow(float64(particles), l.power*crowding)
}

// worst returns the most that a defect counts for. A sensor's poorly resolved kernels are weighted
// by exact importance weights, so that many of them average out as in Monte Carlo.
func (l limit) worst(particles int, bound float64) float64 {
	if l.fades {
		return max(math.Pow(float64(particles), -0.25), 3*bound)
	}
	return max(10, 10*bound)
}

// noticeableStrain is the loosening of the bounds from which a call reports that the budget binds.
const noticeableStrain = 2

// strain returns the factor by which the bounds give way as the particles near the budget. Giving
// way early and everywhere costs far less accuracy than refusing to branch at the end.
func (r *run) strain(particles int) float64 {
	used := 3 * float64(particles) / float64(r.settings.Budget)
	return 1 + used*used
}
