package engine

import (
	"math"
	"slices"

	"github.com/appf/appf/engine/measure"
)

// wrapped returns the law with each angle shifted by whole turns to lie within half a turn of
// its circular mean, which lies within half a turn of zero.
func wrapped(law *measure.Measure, periods []float64) *measure.Measure {
	if !slices.ContainsFunc(periods, func(period float64) bool { return period > 0 }) {
		return law
	}
	weights := law.Weights()
	shifted := &measure.Measure{LogWeight: law.LogWeight, Mean: slices.Clone(law.Mean), Root: law.Root}
	for i, period := range periods {
		if period > 0 {
			shifted.Mean[i] = slices.Clone(law.Mean[i])
			gather(shifted.Mean[i], weights, period)
		}
	}
	return shifted
}

// gather shifts angles by whole turns to within half a turn of their circular mean.
func gather(angles, weights []float64, period float64) {
	var sine, cosine float64
	for k, angle := range angles {
		s, c := math.Sincos(angle * (2 * math.Pi / period))
		sine, cosine = sine+weights[k]*s, cosine+weights[k]*c
	}
	centre := math.Atan2(sine, cosine) * (period / (2 * math.Pi))
	for k, angle := range angles {
		angles[k] = nearest(angle, centre, period)
	}
}

// nearest returns the value shifted by whole periods to lie nearest the centre. A period of zero shifts nothing.
func nearest(value, centre, period float64) float64 {
	if period == 0 {
		return value
	}
	return value - period*math.Round((value-centre)/period)
}
