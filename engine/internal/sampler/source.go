package sampler

import (
	"math"
	"sort"
	"sync"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/density"
	"github.com/appf/appf/engine/internal/paths"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/patch"
)

// source is a law laid out for systematic sampling, with neighbours next to each other.
type source struct {
	law *measure.Measure
	// order lists the particles, or is nil to take them as they stand. In that order, ends holds the
	// running sum of their chances of being drawn, and logRatio the log of each weight over its chance.
	order          []int
	ends, logRatio []float64
	// With no ends each particle is drawn once, and resampled is the source from which to draw more.
	resampled *source
}

var mortons = sync.Pool{New: func() any { return new(patch.Order) }}

// newSource lays out a law of mass one, given each particle's importance. It sorts the particles by
// their places, unless those are nil.
func newSource(law *measure.Measure, importance []float64, places [][]float64) (*source, error) {
	n := law.Len()
	s := &source{law: law, order: make([]int, n), ends: make([]float64, n), logRatio: make([]float64, n)}
	for k := range s.order {
		s.order[k] = k
	}
	if len(places) > 0 {
		morton := mortons.Get().(*patch.Order)
		defer mortons.Put(morton)
		if err := morton.Sort(places); err != nil {
			return nil, err
		}
		copy(s.order, morton.Index())
	}
	paths.Gather(s.logRatio, importance, s.order)
	vec.Affine(s.logRatio, s.logRatio, 1/vec.Sum(importance), 1e-300)
	sum := 0.0
	for k, chance := range s.logRatio {
		sum += chance
		s.ends[k] = sum
	}
	s.ends[n-1] = math.Inf(1)
	vec.Log(s.logRatio, s.logRatio)
	for k, particle := range s.order {
		s.logRatio[k] = law.LogWeight[particle] - s.logRatio[k]
	}
	return s, nil
}

// pick sets chosen to the particles behind the points from first on, out of count, and logWeight to
// the points' log weights.
func (s *source) pick(chosen []int, logWeight []float64, first, count int, offset float64) {
	if s.ends == nil {
		for k := range chosen {
			chosen[k] = first + k
		}
		if s.order != nil {
			copy(chosen, s.order[first:])
		}
		paths.Gather(logWeight, s.law.LogWeight, chosen)
		return
	}
	spacing := 1 / float64(count)
	at := sort.SearchFloat64s(s.ends, (float64(first)+offset)*spacing)
	for k := range chosen {
		for place := (float64(first+k) + offset) * spacing; s.ends[at] < place; {
			at++
		}
		chosen[k], logWeight[k] = s.order[at], s.logRatio[at]
	}
	vec.Affine(logWeight, logWeight, 1, math.Log(spacing))
}

// place sets x to a draw from each chosen particle, and corrects the log weights for how it drew.
func (s *source) place(x [][]float64, logWeight []float64, chosen []int, noise *noise, arena *batch.Arena) {
	defer arena.Release(arena.Mark())
	for i, column := range x {
		paths.Gather(column, s.law.Mean[i], chosen)
	}
	z, root := arena.Floats(len(chosen)), arena.Floats(len(chosen))
	for j := 0; j < len(x) && s.law.Root != nil; j++ {
		noise.nextWide(z, logWeight)
		for i := j; i < len(x); i++ {
			paths.Gather(root, s.law.Root[measure.Packed(i, j)], chosen)
			vec.MulAdd(x[i], root, z, x[i])
		}
	}
}

// survey whitens a law's particles. It returns their importance, and places by which to sort them.
func survey(law *measure.Measure, frame *density.Frame) (importance []float64, places [][]float64) {
	importance, places = law.Weights(), measure.NewPoints(len(frame.Free), law.Len()).Mean
	u, spare := make([][]float64, len(places)), make([]float64, blockSize)
	for first := 0; first < law.Len(); first += blockSize {
		end := min(first+blockSize, law.Len())
		for i := range u {
			u[i] = places[i][first:end]
		}
		spare = spare[:end-first]
		frame.Whiten(u, law.Mean, first)
		setLeverage(spare, u)
		vec.Mul(importance[first:end], importance[first:end], spare)
		for _, column := range u {
			// Squeezing the tails keeps a far particle from deciding where the cuts fall.
			vec.Abs(spare, column)
			vec.Affine(spare, spare, 1, 2)
			vec.Div(column, column, spare)
		}
	}
	return importance, places
}

// setLeverage sets dst to how much more than its weight each whitened point counts in the mean and
// the covariance. Sampling in proportion keeps light, far modes and tails, which later readings may favour.
func setLeverage(dst []float64, u [][]float64) {
	clear(dst)
	for _, column := range u {
		vec.MulAdd(dst, column, column, dst)
	}
	vec.Affine(dst, dst, 1/float64(len(u)+2), 0)
	vec.Mul(dst, dst, dst)
	vec.Affine(dst, dst, 1, 1)
	vec.Sqrt(dst, dst)
	if !(vec.MaxOf(dst) <= mostLeverage) {
		for k, value := range dst {
			if !(value <= mostLeverage) {
				dst[k] = mostLeverage
			}
		}
	}
}

// sift keeps each point with the given chance, if that is below one, and raises its weight to match.
// It appends the survivors' positions to kept. left is a uniform number that it passes on.
func sift(kept []int, logWeight, chances []float64, left *float64) []int {
	for k, chance := range chances {
		if chance < 1 {
			if *left -= chance; *left >= 0 {
				continue
			}
			*left++
			logWeight[k] -= math.Log(chance)
		}
		kept = append(kept, k)
	}
	return kept
}

// thinned returns at most count of the points, with weights that keep every expectation on average.
func (r *run) thinned(points *measure.Measure, count int) *measure.Measure {
	frame := density.FrameOf(points)
	chances, _ := survey(points, &frame)
	r.charge(points.Len(), handling(points.Dim()))
	vec.Affine(chances, chances, float64(count)/vec.Sum(chances), 0)
	logWeight, left := append([]float64(nil), points.LogWeight...), r.random.Uniform()
	kept := sift(make([]int, 0, count), logWeight, chances, &left)
	few := measure.NewPoints(points.Dim(), len(kept))
	paths.Gather(few.LogWeight, logWeight, kept)
	for i, column := range few.Mean {
		paths.Gather(column, points.Mean[i], kept)
	}
	normalise(few)
	return few
}

// normalise gives a new measure mass one, and returns the log of the mass that it had.
func normalise(m *measure.Measure) (logMass float64) {
	var t tally
	t.add(m.LogWeight, nil)
	if logMass = t.logMass(); logMass > math.Inf(-1) {
		vec.Affine(m.LogWeight, m.LogWeight, 1, -t.top)
		vec.Affine(m.LogWeight, m.LogWeight, 1, -math.Log(t.sum))
	}
	return logMass
}
