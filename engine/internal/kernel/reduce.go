package kernel

import (
	"math"
	"time"

	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/patch"
)

// reduction is the working memory of reduce.
type reduction struct {
	// frame is the extent in whose whitened coordinates white holds the cloud's kernels.
	frame extent
	// blur is the share of the frame's covariance below which no later observation is expected to see.
	blur  float64
	white cloud
	// weights are the particles' weights, and allowances those times their slack.
	weights, allowances []float64
	// places has a column for each coordinate by which morton sorts the particles.
	places  [][]float64
	morton  patch.Order
	order   []int
	patches [][]int
	results []cloud
}

// patchSize is the most particles in a patch. Larger ones merge little more.
const patchSize = 256

// reduce normalises c and recombines it patch by patch, within a share of the limit.
// It leaves room in the budget for the branching to come, at the cost of accuracy if need be.
func (r *run) reduce(c *cloud, limit limit, share float64) error {
	if c.len() == 1 {
		c.logWeight[0] = 0
		return nil
	}
	started, before := r.job.Clock(), c.len()
	var spent []time.Duration
	r.blur = limit.blur
	target, bound := max(1, r.settings.Budget/3), share*r.bound(limit, before)*r.strain(before)
	if target == 1 {
		bound = math.Inf(1)
	}
	for {
		c.normalize(negligibleLog(r.settings.Tolerance)-math.Log(float64(c.len())), &r.Arena)
		times, err := r.recombine(c, bound)
		if err != nil {
			return err
		}
		if spent = append(spent, times...); c.len() <= target {
			break
		}
		bound *= max(1.5, float64(c.len())/float64(target))
		r.job.Stats.BudgetBound = true
	}
	r.job.Stats.Reductions = append(r.job.Stats.Reductions,
		step.Reduction{Before: before, After: c.len(), Elapsed: r.job.Clock() - started, Patches: spent})
	return nil
}

// recombine runs one task per patch, and returns the time that each took.
func (r *run) recombine(c *cloud, bound float64) ([]time.Duration, error) {
	defer r.Release(r.Mark())
	n, count := c.dim, c.len()
	r.setExtent(&r.frame, c)
	r.weights, r.allowances = resized(r.weights, count), resized(r.allowances, count)
	vec.Exp(r.weights, c.logWeight)
	r.stakes = resized(r.stakes, count)
	r.white.dim = n
	r.white.resize(count)
	r.places = resized(r.places, n)
	for i := range r.places {
		r.places[i] = r.Floats(count)
	}
	if err := r.eachBlock(0, count, func(w *worker, from, to int) error {
		kernels, white := c.load(from, to, &w.Arena), w.Matrix(n, 1+n, to-from)
		for i, mean := range r.frame.mean {
			vec.Affine(kernels.At(i, 0), kernels.At(i, 0), 1, -mean)
		}
		white.Apply(r.frame.inverse, kernels)
		w.setLeverage(r.stakes[from:to], meanOf(white))
		vec.Add(r.stakes[from:to], r.stakes[from:to], c.logWeight[from:to])
		r.white.store(from, white)
		for i, place := range r.places {
			// Squeezing the tails keeps a far particle from deciding where the cuts fall.
			vec.Abs(place[from:to], white.At(i, 0))
			vec.Affine(place[from:to], place[from:to], 1, 3)
			vec.Div(place[from:to], white.At(i, 0), place[from:to])
		}
		return nil
	}); err != nil {
		return nil, err
	}
	r.slack.set(r.stakes, &r.Arena)
	for p, weight := range r.weights {
		r.allowances[p] = weight * bound * r.slack.of(r.stakes[p])
	}
	if err := r.cutPatches(bound); err != nil {
		return nil, err
	}

	times := make([]time.Duration, len(r.patches))
	r.results = resized(r.results, len(r.patches))
	err := r.each(len(r.patches), func(w *worker, i int) error {
		if err := r.meter.check(0); err != nil {
			return err
		}
		started := r.job.Clock()
		result := &r.results[i]
		result.dim = n
		result.resize(0)
		(&merger{worker: w, reduction: &r.reduction, source: c, result: result}).reduce(r.patches[i])
		times[i] = r.job.Clock() - started
		return nil
	})
	if err != nil {
		return nil, err
	}
	c.resize(0)
	for i := range r.results {
		c.addAll(&r.results[i], 0)
	}
	return times, nil
}

// cutPatches divides the particles into runs of their Morton order that each make a fair task.
func (r *run) cutPatches(bound float64) error {
	count := r.white.len()
	r.order, r.patches = resized(r.order, count), r.patches[:0]
	if count <= patchSize || math.IsInf(bound, 1) {
		for p := range r.order {
			r.order[p] = p
		}
		r.patches = append(r.patches, r.order)
		return nil
	}
	if err := r.morton.Sort(r.places); err != nil {
		return err
	}
	copy(r.order, r.morton.Index())
	r.cut(r.morton.All())
	return nil
}

func (r *run) cut(p patch.Patch) {
	if p.Len() > patchSize {
		if left, right, ok := r.morton.Split(p); ok {
			r.cut(left)
			r.cut(right)
			return
		}
	}
	r.patches = append(r.patches, r.order[p.Lo:p.Hi])
}

// negligibleLog returns the log of the share of the mass that a particle may have and be dropped.
func negligibleLog(tolerance float64) float64 { return math.Log(tolerance) - 28 }
