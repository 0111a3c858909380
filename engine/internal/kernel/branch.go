package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/vec"
)

// branching says how a kernel should be cut along its axis.
type branching struct {
	// share is the kernel's part of the scale on which the cut will be seen, from 0 to 1.
	// A cut that is seen only blurred needs fewer children.
	share float64
	// shift and reach are the mean and variance of z along the axis, given the observation.
	shift, reach float64
	// pure and mixed are the parts of the squared defect that fall with the square of the variance
	// along the axis and in proportion to it. That variance counts times blend, the share in which
	// the defect was measured.
	pure, mixed, blend float64
	// steep marks a defect that is mostly of second order in the curvature.
	steep bool
	// narrowing, if not zero, is the children's variance along the axis, whatever the defect.
	narrowing float64
}

// plan is a decision to replace one kernel by children of a smaller variance along its axis.
type plan struct {
	// particle is the parent, and child where its children start.
	particle, child int
	variance        float64
	// The children's means are count points, spacing apart, from first on. With no spacing they
	// are the nodes of the Gauss-Hermite rule.
	count          int
	first, spacing float64
}

const (
	// worstDefect caps a defect: an image can be no more than wholly wrong.
	worstDefect = 1
	// The children's variance lies between these shares of their parent's.
	leastNarrowing, mostNarrowing = 0.6, 0.03
	// aim is the share of their bound that the children's defects should come to.
	aim = 0.7
	// farthestShift is how many standard deviations out a kernel is followed toward an observation.
	farthestShift = 12
)

// planBranches lists the kernels whose defect is over their bound, as far as the budget allows.
func (r *run) planBranches(image *cloud, limit limit, live int) {
	r.plans = r.plans[:0]
	bound := r.bound(limit, live)
	if !slices.ContainsFunc(r.verdicts, func(v verdict) bool { return v.defect > bound }) {
		return
	}
	r.stakes = resized(r.stakes, image.len())
	for p := range r.stakes {
		r.stakes[p] = image.logWeight[p] + r.verdicts[p].doubt
	}
	r.slack.set(r.stakes, &r.Arena)
	// Some room is kept for the children that will need to branch again.
	worst, cut, room := limit.worst(live, bound), r.bound(cutLimit, live), max(r.settings.Budget-live, 0)*2/3
	for loosen := r.strain(live); ; loosen *= 1.5 {
		added := 0
		r.plans = r.plans[:0]
		for p := range r.verdicts {
			v, slack := &r.verdicts[p], r.slack.of(r.stakes[p])
			if min(v.defect, worst) > bound*slack*loosen {
				r.plans = append(r.plans, planBranch(p, v, bound*slack*loosen, cut*slack*loosen))
				added += r.plans[len(r.plans)-1].count - 1
			}
		}
		if added <= room {
			if loosen > noticeableStrain && r.stakeOver(bound*noticeableStrain, worst) > 0.05 {
				r.job.Stats.BudgetBound = true
			}
			return
		}
	}
}

// stakeOver returns the share of the stakes on kernels that are over the bound, yet will not branch.
func (r *run) stakeOver(bound, worst float64) float64 {
	defer r.Release(r.Mark())
	weights, over := r.Floats(len(r.stakes)), 0.0
	relativeWeights(weights, r.stakes)
	total := vec.Sum(weights)
	for _, p := range r.plans {
		weights[p.particle] = 0
	}
	for p, weight := range weights {
		if min(r.verdicts[p].defect, worst) > bound*r.slack.of(r.stakes[p]) {
			over += weight
		}
	}
	return over / total
}

// planBranch chooses children whose defects should be within bound, and whose sum differs from
// their parent by well under the tolerance.
func planBranch(particle int, v *verdict, bound, tolerance float64) plan {
	p := plan{particle: particle, variance: v.narrowing}
	if p.variance == 0 {
		shrink := min(v.shrinkFor(aim*bound/v.defect), leastNarrowing)
		p.variance = 1 / (1 + (1/shrink-1)/v.reach)
	}
	if !(p.variance > mostNarrowing) {
		p.variance = mostNarrowing
	}
	// The children's means stand for a Gaussian of variance 1 − p.variance, which is the share
	// seen of the scale. A rule of J points misses it by about (seen / (2 − seen))^J.
	logError := math.Log(min(tolerance, 0.15))
	seen := (1 - p.variance) * min(max(v.share, 0.01), 1)
	p.count = max(2, int(math.Ceil(logError/math.Log(seen/(2-seen)))))
	if p.count < len(hermiteRules) && math.Abs(v.shift) < 1.5 {
		return p
	}
	// A lattice misses it by its aliasing, 2·exp(−2π²·(1 − seen)/spacing²) in standard units.
	spread := math.Sqrt(1 - p.variance)
	p.spacing = spread * min(math.Pi*math.Sqrt(2*(1-seen)/(math.Ln2-logError)), 1.5)
	radius := spread * math.Sqrt(-2*logError+4)
	shift, least := max(-farthestShift, min(v.shift, farthestShift)), radius
	if v.narrowing > 0 {
		// The observation may have another explanation, as far out on the other side.
		least = math.Hypot(radius, shift)
	}
	below, above := math.Floor(max(least, radius-shift-1)/p.spacing), math.Floor(max(least, radius+shift-1)/p.spacing)
	p.first, p.count = -below*p.spacing, int(below+above)+1
	return p
}

// shrinkFor returns the factor on the variance along the axis that cuts the defect by the given ratio,
// or this axis's part of the defect if that is all that can be had.
func (b *branching) shrinkFor(ratio float64) float64 {
	if b.steep {
		ratio = math.Sqrt(ratio)
	}
	part := b.pure + b.mixed
	if !(part > 0.01) {
		return ratio
	}
	goal := max(ratio*ratio-(1-min(part, 1)), part*ratio*ratio)
	// Solve pure·s² + mixed·s = goal, and then s = q² / (q·blend + 1 − blend) for the factor q.
	s := 2 * goal / (b.mixed + math.Sqrt(b.mixed*b.mixed+4*b.pure*goal))
	half := s * b.blend / 2
	return half + math.Sqrt(half*half+s*(1-b.blend))
}
