package kernel

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// operator maps kernels to the Gaussians that stand for their images, and judges each one.
type operator interface {
	transform(w *worker, b *block) error
}

// block is an operator's input and output for a few particles.
type block struct {
	// kernels is the input. The operator may replace each root by another of the same covariance.
	kernels batch.Matrix
	// image is the output, with lower-triangular roots. logWeight is updated in place.
	image     batch.Matrix
	logWeight []float64
	// verdicts start at zero.
	verdicts []verdict
	// axes holds, for each lane whose defect exceeds bound, the unit vector of z to branch along.
	axes  []float64
	bound float64
	// extent describes all the images. With pilot set it is not known yet.
	extent *extent
	pilot  bool
	// scouting leaves the variance of the curved terms out of the images. It depends on how a step is
	// divided, which branching will mend and a shorter step need not.
	scouting bool
}

// verdict is an operator's opinion of one image.
type verdict struct {
	// defect estimates the image's error, on the scale of the tolerance.
	defect float64
	// doubt is by how much the image's log weight may understate its importance.
	doubt float64
	// lost is the share of the kernel on which the dynamics are undefined or blow up.
	lost float64
	// surprise is the squared distance of the observation from the kernel, in standard deviations.
	surprise float64
	branching
}

// scale returns the extent against which to judge the block. The image and weights must be set.
func (b *block) scale(w *worker) *extent {
	if b.pilot {
		defer w.Release(w.Mark())
		n := b.image.Rows
		images := cloud{dim: n, logWeight: b.logWeight, kernels: w.Floats(b.image.Lanes * n * (1 + n))}
		images.store(0, b.image)
		w.setExtent(b.extent, &images)
		b.pilot = false
	}
	return b.extent
}

func (b *block) leverage(w *worker) []float64 {
	e, leverage := b.scale(w), w.Floats(b.image.Lanes)
	offsets, white := w.Clone(meanOf(b.image)), w.Matrix(b.image.Rows, 1, b.image.Lanes)
	for i, mean := range e.mean {
		vec.Affine(offsets.Row(i), offsets.Row(i), 1, -mean)
	}
	white.Apply(e.inverse, offsets)
	w.setLeverage(leverage, white)
	return leverage
}

func (b *block) axis(lane int) []float64 {
	n := b.kernels.Rows
	return b.axes[lane*n : (lane+1)*n]
}

// resolution is the working memory of resolve. Its lists run parallel to the source's particles.
type resolution struct {
	verdicts []verdict
	axes     []float64
	stakes   []float64
	extent   extent
	slack    slack
	plans    []plan
}

// outcome sums up the verdicts on the particles that resolve returned.
type outcome struct {
	// lost is the mass on which the operator was undefined.
	lost float64
	// surprise is the least squared distance of the observation from a particle, its weight included.
	surprise float64
}

// maxRounds bounds how often a kernel can branch within one operation.
const maxRounds = 24

// resolve replaces c by its image under op, branching until the defects are within the limit.
// Weights are not normalised.
func (r *run) resolve(op operator, c *cloud, limit limit) (outcome, error) {
	image := r.newCloud()
	defer r.recycle(image)
	// each is the work of one particle, as a full block has shown it.
	each := 0.0
	if c.len() > lanes {
		before := r.meter.used()
		pilot := r.newCloud()
		pilot.dim = c.dim
		c.sample(pilot, lanes, &r.Arena)
		err := r.transform(op, pilot, image, 0, math.Inf(1), true)
		if r.recycle(pilot); err != nil {
			return outcome{}, err
		}
		each = (r.meter.used() - before) / lanes
	}
	live := c.len()
	for round, done := 0, 0; done < c.len(); round++ {
		before, count := r.meter.used(), float64(c.len()-done)
		if err := r.meter.check(each * count); err != nil {
			return outcome{}, err
		}
		if err := r.transform(op, c, image, done, r.bound(limit, live), round == 0 && c.len() <= lanes); err != nil {
			return outcome{}, err
		}
		each, done = (r.meter.used()-before)/max(count, lanes), c.len()
		if round == maxRounds || r.settings.Single || round > 0 && r.lostMass(c) > 2*r.settings.Tolerance {
			break
		}
		if r.planBranches(image, limit, live); len(r.plans) > 0 {
			if round > 0 {
				r.setExtent(&r.extent, image)
			}
			gained, err := r.branch(c, image)
			if err != nil {
				return outcome{}, err
			}
			live += gained
		}
	}
	result := r.sumUp(c, image)
	*c, *image = *image, *c
	return result, nil
}

// transform applies op to the particles of source from first on.
func (r *run) transform(op operator, source, image *cloud, first int, bound float64, pilot bool) error {
	n, end := source.dim, source.len()
	r.spend(roundCost, 1, (end-first)*n*n)
	image.resize(end)
	copy(image.logWeight[first:], source.logWeight[first:])
	r.verdicts, r.axes = resized(r.verdicts, end), resized(r.axes, end*n)
	clear(r.verdicts[first:])
	clear(r.axes[first*n:])
	return r.eachBlock(first, end, func(w *worker, from, to int) error {
		b := &w.block
		*b = block{
			kernels: source.load(from, to, &w.Arena), image: w.Matrix(image.dim, 1+image.dim, to-from),
			logWeight: image.logWeight[from:to], verdicts: r.verdicts[from:to], axes: r.axes[from*n : to*n],
			bound: bound, extent: &r.extent, pilot: pilot,
		}
		if err := op.transform(w, b); err != nil {
			return err
		}
		image.store(from, b.image)
		leverage := b.leverage(w)
		for lane := range b.verdicts {
			b.verdicts[lane].doubt += leverage[lane]
			if b.verdicts[lane].defect > bound {
				b.kernels.Lane(source.kernel(from+lane), lane)
			}
		}
		return nil
	})
}

// lostMass returns the share of the source's mass that the operator lost.
func (r *run) lostMass(source *cloud) float64 {
	if !slices.ContainsFunc(r.verdicts, func(v verdict) bool { return v.lost > 0 }) {
		return 0
	}
	defer r.Release(r.Mark())
	weights, lost := r.Floats(source.len()), 0.0
	relativeWeights(weights, source.logWeight)
	for p, weight := range weights {
		lost += weight * r.verdicts[p].lost
	}
	return lost / vec.Sum(weights)
}

// sumUp removes the images that have no weight, those of branched kernels among them.
func (r *run) sumUp(source, image *cloud) outcome {
	result, kept := outcome{lost: r.lostMass(source), surprise: math.Inf(1)}, 0
	for p, logWeight := range image.logWeight {
		if logWeight > math.Inf(-1) {
			result.surprise = min(result.surprise, r.verdicts[p].surprise-2*source.logWeight[p])
			image.logWeight[kept] = logWeight
			if kept != p {
				copy(image.kernel(kept), image.kernel(p))
			}
			kept++
		}
	}
	image.resize(kept)
	return result
}
