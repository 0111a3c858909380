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
	particle int
	variance float64
	// The children's means are count points, spacing apart, from first on. With no spacing they
	// are the nodes of the Gauss-Hermite rule.
	count          int
	first, spacing float64
}

const (
	// worstDefect caps a defect: an image can be no more than wholly wrong.
	worstDefect = 1
	// The children's variance lies between these shares of their parent's.
	leastNarrowing, mostNarrowing = 0.6, 0.02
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
		shrink := min(v.shrinkFor(aimKnob*bound/v.defect), leastKnob)
		p.variance = 1 / (1 + (1/shrink-1)/v.reach)
	}
	if !(p.variance > mostKnob) {
		p.variance = mostKnob
	}
	// The children's means stand for a Gaussian of variance 1 − p.variance, which is the share
	// seen of the scale. A rule of J points misses it by about (seen / (2 − seen))^J.
	logError := math.Log(min(tolerance, 0.1))
	seen := (1 - p.variance) * min(max(v.share, 0.01), 1)
	p.count = max(2, int(math.Ceil(logError/math.Log(seen/(2-seen)))))
	if p.count < len(hermiteRules) && math.Abs(v.shift) < 1.5 {
		return p
	}
	// A lattice misses it by its aliasing, 2·exp(−2π²·(1 − seen)/spacing²) in standard units.
	spread := math.Sqrt(1 - p.variance)
	p.spacing = spread * min(math.Pi*math.Sqrt(2*(1-seen)/(math.Ln2-logError)), 1.5)
	radius := spread * math.Sqrt(-2*logError+radiusKnob)
	reach := radius
	shift := max(-farthestShift, min(v.shift, farthestShift))
	if v.narrowing > 0 {
		// The observation may have another explanation, as far out on the other side.
		radius = max(radius, math.Sqrt(radius*radius+shift*shift))
	}
	below := math.Floor(max(radius, reach-shift-1) / p.spacing)
	above := math.Floor(max(radius, reach+shift-1) / p.spacing)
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

// hermiteRules[J] holds the nodes and the weights of the J-point rule for the standard normal.
var hermiteRules = [...][2][]float64{
	2: {{-1, 1}, {0.5, 0.5}},
	3: {{-1.7320508075688772, 0, 1.7320508075688772}, {1. / 6, 2. / 3, 1. / 6}},
	4: {
		{-2.3344142183389773, -0.7419637843027259, 0.7419637843027259, 2.3344142183389773},
		{0.04587585476806849, 0.4541241452319315, 0.4541241452319315, 0.04587585476806849},
	},
	5: {
		{-2.8569700138728056, -1.355626179974266, 0, 1.355626179974266, 2.8569700138728056},
		{0.011257411327720689, 0.22207592200561266, 8. / 15, 0.22207592200561266, 0.011257411327720689},
	},
}

// children sets the children's offsets along the axis and their log weights. With the children's
// own variance, they have exactly the parent's mass, mean and variance.
func (p *plan) children(offsets, logWeights []float64) {
	var mass, mean, square float64
	between := 1 - p.variance
	for j := range offsets {
		weight := 0.0
		if p.spacing == 0 {
			offsets[j], weight = hermiteRules[p.count][0][j], hermiteRules[p.count][1][j]
			logWeights[j] = math.Log(weight)
		} else {
			offsets[j] = p.first + float64(j)*p.spacing
			logWeights[j] = -offsets[j] * offsets[j] / (2 * between)
			weight = math.Exp(logWeights[j])
		}
		mass, mean, square = mass+weight, mean+weight*offsets[j], square+weight*offsets[j]*offsets[j]
	}
	mean /= mass
	stretch, logMass := math.Sqrt(between/(square/mass-mean*mean)), math.Log(mass)
	for j := range offsets {
		offsets[j], logWeights[j] = (offsets[j]-mean)*stretch, logWeights[j]-logMass
	}
}

// branch carries out the plans: it appends the children to source and takes their parents' weight
// away. It returns how many particles were gained.
func (r *run) branch(source, image *cloud) int {
	n, before := source.dim, source.len()
	for i := range r.plans {
		p, mark := &r.plans[i], r.Mark()
		axis := r.axes[p.particle*n : (p.particle+1)*n]
		child, along, centre := r.Floats(n*(1+n)), r.Floats(n), r.Floats(n)
		copy(child, source.kernel(p.particle))
		squeeze := 1 - math.Sqrt(p.variance)
		for i := range n {
			row := child[i*(1+n) : (i+1)*(1+n)]
			centre[i], along[i] = row[0], dot(row[1:], axis)
			for j, u := range axis {
				row[1+j] -= squeeze * along[i] * u
			}
		}
		offsets, logWeights := r.Floats(p.count), r.Floats(p.count)
		p.children(offsets, logWeights)
		for j, offset := range offsets {
			for i := range n {
				child[i*(1+n)] = centre[i] + offset*along[i]
			}
			source.add(source.logWeight[p.particle]+logWeights[j], child)
		}
		source.logWeight[p.particle], image.logWeight[p.particle] = math.Inf(-1), math.Inf(-1)
		r.verdicts[p.particle] = verdict{}
		r.Release(mark)
	}
	r.job.Stats.Branches += len(r.plans)
	return source.len() - before - len(r.plans)
}
