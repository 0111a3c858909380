package sampler

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/density"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// forecast is what a probe says of a reading.
type forecast struct {
	// yield is the effective share of a sample's points with the aim, and blindYield without.
	yield, blindYield float64
	// aim is nil if steering would gain nothing.
	*aim
}

// shortfall returns by what factor a first draw is too small for the tolerance, or one. Steering saves
// paths, but not parents: where little is new at each row, readings go on choosing among the same
// ancestors, and the error is that of a blind sample.
func (f *forecast) shortfall(renewal []float64) float64 {
	fresh := min(slices.Min(renewal)/fullRenewal, 1)
	return max(1, math.Pow(f.yield, -fresh)*math.Pow(f.blindYield, fresh-1)/firstDraw)
}

// aim is a few linear readings, with noises of variance one, that stand in for a likelihood. Each sees
// a path's whitened parent, and one component of its tape.
type aim struct {
	frame *density.Frame
	// ofParent has each reading's slopes in the parent, and slopes its slope in its component, the steepest first.
	ofParent       [][]float64
	values, slopes []float64
	// directions is as in steering.
	directions []float64
}

// forecast finds how to steer toward a likelihood, and what that would yield. If the probe is too small
// to show the posterior, it aims at a power of the likelihood, and probes again from there.
func (p *probe) forecast(r *run, likelihood *sde.Likelihood) (forecast, error) {
	weighed, err := r.weigh(p.sample, likelihood)
	if err != nil {
		return forecast{}, err
	}
	yield := weighed.size() / float64(p.drawn)
	f := forecast{yield, yield, nil}
	if yield == 0 || yield > fullYield {
		return f, nil
	}
	effects := p.effects(r)
	for round, power := 1, 0.0; ; round++ {
		readings, raised := p.standIns(effects, weighed, power)
		if readings == nil {
			return f, nil
		}
		a, squares := p.aimBy(effects, readings)
		p.judge(&f, a, squares, weighed)
		if raised == 1 || raised < 1.3*power || round == mostProbes || r.job.Allowance > 0 {
			return f, nil
		}
		if p, err = p.along(r, r.steered(&parents{p.parents, p.parents.Weights()}, p.rows, a)); err != nil {
			return f, err
		}
		if weighed, err = r.weigh(p.sample, likelihood); err != nil {
			return f, err
		}
		f.yield, f.aim, power = weighed.size()/float64(p.drawn), a, raised
	}
}

// judge gives a forecast an aim, if the weighed probe shows that it yields more. squares has each
// point's squared misses, and is overwritten.
func (p *probe) judge(f *forecast, a *aim, squares []float64, weighed *sample) {
	_, favour, logScale := a.favour(p.parents)
	evidence := vec.Sum(favour) / float64(len(favour))
	// The squares become the steered route's density over the blind one's.
	vec.Affine(squares, squares, -0.5, -logScale)
	vec.Exp(squares, squares)
	vec.Affine(squares, squares, (1-blindShare)/evidence, blindShare)
	posterior := weighed.Weights()
	vec.Div(squares, posterior, squares)
	prior := p.Weights()
	vec.Affine(prior, prior, 1, 1e-300)
	vec.Div(squares, squares, prior)
	if yield := 1 / vec.Dot(squares, posterior); yield > f.yield {
		f.yield, f.aim = yield, a
	}
}

// standIns returns linear readings of the causes, with noise of variance one, under which their effects
// have about the mean and the covariance of the weighed probe. A row has the slopes and then the value.
// It also returns the power of the likelihood that they stand for, which is no less than least.
func (p *probe) standIns(effects []float64, weighed *sample, least float64) (readings []float64, power float64) {
	if len(effects) == 0 || weighed.sum == 0 {
		return nil, 0
	}
	size := p.causes.Rows
	rank := len(effects) / size
	seen := measure.NewPoints(rank, p.Len())
	for j, column := range seen.Mean {
		batch.View(column, 1, 1, p.Len()).Apply(effects[j*size:][:size], p.causes)
	}
	// A power of the likelihood leaves enough points to have a covariance.
	sizeAt := func(power float64) float64 {
		var sum tally
		vec.Affine(seen.LogWeight, p.LogWeight, 1-power, 0)
		if power == 1 {
			clear(seen.LogWeight)
		}
		vec.AddScaled(seen.LogWeight, seen.LogWeight, power, weighed.LogWeight)
		sum.add(seen.LogWeight, nil)
		return sum.size()
	}
	enough := min(float64(steerFloor*(rank+2)), 0.9*sizeAt(max(least, 1e-300)))
	if power = strongest(least, func(power float64) bool { return sizeAt(power) >= enough }); sizeAt(power) < float64(2*rank+2) {
		return nil, 0
	}
	mean, covariance := seen.Moments()
	axes, variances := eigen(slices.Concat(covariance...), rank)
	for j, variance := range variances {
		axis := axes[j*rank:][:rank]
		centre := vec.Dot(axis, mean)
		if variance = max(variance*steerWidth, 1e-6); variance > widest && math.Abs(centre) < leastShift {
			continue
		}
		variance = min(variance, widest)
		row, gain := make([]float64, size+1), math.Sqrt((1-variance)/variance)
		batch.View(row, 1, 1, size).Apply(axis, batch.View(effects, rank, 1, size))
		row[size] = centre / (1 - variance)
		vec.Affine(row, row, gain, 0)
		readings = append(readings, row...)
	}
	return readings, power
}

// aimBy rotates the stand-ins so that their components are orthogonal. It also returns each point's
// sum of squared misses.
func (p *probe) aimBy(effects, readings []float64) (*aim, []float64) {
	size, free := p.causes.Rows, len(p.frame.Free)
	taped, a := size-free, &aim{frame: &p.frame}
	squares, miss := make([]float64, p.Len()), make([]float64, p.Len())
	for row := range slices.Chunk(readings, size+1) {
		batch.View(miss, 1, 1, p.Len()).Apply(row[:size], p.causes)
		vec.Affine(miss, miss, -1, row[size])
		vec.MulAdd(squares, miss, miss, squares)
		copy(row, slices.Concat(row[free:size], row[:free]))
	}
	readings, a.slopes = principal(readings, size+1, taped)
	for j, slope := range a.slopes {
		row := readings[j*(size+1):][:size+1]
		if a.ofParent, a.values = append(a.ofParent, row[taped:size]), append(a.values, row[size]); slope > leastEffect {
			a.directions = extendBasis(a.directions, row[:taped], 0)
		}
	}
	for at := 0; at < len(effects) && taped > 0; at += size {
		a.directions = extendBasis(a.directions, effects[at+free:at+size], leastEffect)
	}
	return a, squares
}

// favour returns by how much each particle of a law misses each reading, and its likelihood of them
// all over exp(logScale), which is at most one.
func (a *aim) favour(law *measure.Measure) (misses [][]float64, favour []float64, logScale float64) {
	columns := measure.NewPoints(len(a.slopes)+1, law.Len())
	misses, favour, spare := columns.Mean[1:], columns.LogWeight, columns.Mean[0]
	for j, slope := range a.slopes {
		a.frame.Project(misses[j], a.ofParent[j], law.Mean)
		vec.Affine(misses[j], misses[j], -1, a.values[j])
		vec.Affine(spare, misses[j], -0.5/(1+slope*slope), 0)
		vec.MulAdd(favour, spare, misses[j], favour)
		logScale -= math.Log1p(slope*slope) / 2
	}
	top := vec.MaxOf(favour)
	vec.Affine(favour, favour, 1, -top)
	vec.Exp(favour, favour)
	return misses, favour, logScale + top
}

// steered returns the route that takes some parents along a row toward an aim.
func (r *run) steered(from *parents, rows []row, a *aim) *route {
	r.charge(from.law.Len(), handling(from.law.Dim())/2)
	misses, favour, _ := a.favour(from.law)
	spare := from.law.Weights()
	vec.Affine(favour, favour, (1-blindShare)/max(vec.Dot(spare, favour), 1e-200), blindShare)
	vec.Mul(spare, from.importance, favour)
	t := &route{source: newSource(from.law, spare), rows: rows, power: 1, steering: &steering{directions: a.directions, blind: favour}}
	vec.Fill(spare, blindShare)
	vec.Div(t.steering.blind, spare, favour)
	for j, slope := range a.slopes {
		if slope > leastEffect {
			t.steering.slopes, t.steering.misses = a.slopes[:j+1], misses[:j+1]
		}
	}
	return t
}

// extendBasis appends to orthonormal rows the part of a row that they miss, if that is longer than least.
func extendBasis(basis, row []float64, least float64) []float64 {
	row = slices.Clone(row)
	for known := range slices.Chunk(basis, len(row)) {
		vec.AddScaled(row, row, -vec.Dot(row, known), known)
	}
	if length := math.Sqrt(vec.Dot(row, row)); length > least {
		vec.Affine(row, row, 1/length, 0)
		return append(basis, row...)
	}
	return basis
}
