package sampler

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

// forecast is what a probe says of a reading.
type forecast struct {
	// route is the best way to sample the posterior, and yield the effective share of its points.
	*route
	yield, blindYield float64
	// reach is the effective share of the parents that can explain the reading.
	reach float64
}

// forecast returns the better of the blind route and one that is steered toward a likelihood.
func (p *probe) forecast(r *run, likelihood *sde.Likelihood) (forecast, error) {
	weighed, err := r.weigh(p.Measure, likelihood)
	if err != nil {
		return forecast{}, err
	}
	yield := weighed.size() / float64(p.drawn)
	f, effects := forecast{&route{source: p.source, rows: p.rows, power: 1}, yield, yield, 1}, p.effects(r)
	if readings := p.standIns(effects, weighed); readings != nil {
		p.steer(r, &f, effects, readings, weighed)
	}
	return f, nil
}

// standIns returns linear readings of the causes, with noise of variance one, under which their effects
// have about the mean and the covariance of the weighed probe. A row has the slopes and then the value.
func (p *probe) standIns(effects []float64, weighed *sample) (readings []float64) {
	if len(effects) == 0 || weighed.sum == 0 {
		return nil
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
	enough := min(float64(steerFloor*(rank+2)), 0.9*sizeAt(1e-300))
	if sizeAt(strongest(0, func(power float64) bool { return sizeAt(power) >= enough })) < float64(2*rank+2) {
		return nil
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
	return readings
}

// steer gives a forecast the route that the stand-ins call for, if that yields more.
func (p *probe) steer(r *run, f *forecast, effects, readings []float64, weighed *sample) {
	size, free := p.causes.Rows, len(p.frame.Free)
	taped := size - free
	// Each rotated reading sees its own component of the tape, whose entries are put first for that.
	for row := range slices.Chunk(readings, size+1) {
		copy(row, slices.Concat(row[free:size], row[:free]))
	}
	readings, slopes := principal(readings, size+1, taped)
	s, ofParents, ofProbe := new(steering), make([]float64, p.law.Len()), make([]float64, p.Len())
	miss := make([]float64, max(p.law.Len(), p.Len()))
	for j, slope := range slopes {
		row := readings[j*(size+1):][:size+1]
		batch.View(miss, 1, 1, p.Len()).Apply(slices.Concat(row[taped:size], row[:taped]), p.causes)
		vec.Affine(miss[:p.Len()], miss, -1, row[size])
		vec.MulAdd(ofProbe, miss, miss, ofProbe)

		misses := make([]float64, p.law.Len())
		p.frame.Project(misses, row[taped:size], p.law.Mean)
		vec.Affine(misses, misses, -1, row[size])
		vec.Affine(miss[:p.law.Len()], misses, 1/(1+slope*slope), 0)
		vec.MulAdd(ofParents, miss, misses, ofParents)
		vec.Affine(ofProbe, ofProbe, 1, -math.Log1p(slope*slope))
		if slope > leastEffect {
			s.slopes, s.misses, s.directions = append(s.slopes, slope), append(s.misses, misses), extendBasis(s.directions, row[:taped], 0)
		}
	}
	for at := 0; at < len(effects) && taped > 0; at += size {
		s.directions = extendBasis(s.directions, effects[at+free:at+size], leastEffect)
	}
	r.charge(p.law.Len(), handling(p.law.Dim())/2)

	// The squared misses become the stand-ins' likelihoods, and then the steered route's density over the blind one's.
	least, weights := vec.MinOf(ofParents), p.law.Weights()
	for _, squares := range [...][]float64{ofParents, ofProbe} {
		vec.Affine(squares, squares, -0.5, least/2)
		vec.Exp(squares, squares)
	}
	vec.Mul(weights, weights, ofParents)
	evidence := vec.Sum(weights)
	if !(evidence > 1e-100) {
		return
	}
	if p.law.Root == nil {
		f.reach = evidence * evidence / vec.Dot(weights, ofParents)
	}
	for _, likelihoods := range [...][]float64{ofParents, ofProbe} {
		vec.Affine(likelihoods, likelihoods, (1-blindShare)/evidence, blindShare)
	}
	posterior := weighed.Weights()
	vec.Div(ofProbe, posterior, ofProbe)
	yield := 1 / (vec.Dot(ofProbe, posterior) * float64(p.drawn))
	if !(yield > f.yield) {
		return
	}
	vec.Mul(weights, p.importance, ofParents)
	f.yield, f.route = yield, &route{source: newSource(p.law, weights), rows: p.rows, power: 1, steering: s}
	vec.Fill(weights, blindShare)
	vec.Div(ofParents, weights, ofParents)
	s.blind = ofParents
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
