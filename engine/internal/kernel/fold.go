package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// judgePrior looks for kernels across which the sensor may fold back and explain the reading twice.
func (s *sensor) judgePrior(w *worker, b *block, l *linearization, f *fit) {
	defer w.Release(w.Mark())
	e, k := s.expansion, s.expansion.curved
	white := w.Clone(l.coefficients)
	innovation := w.noiseWith(white.Columns(1, e.cubics))
	white.SolveLower(innovation, &w.Arena)
	squares := w.squares(white.Columns(e.quadratics, e.terms))
	strays := s.strays(w, l, innovation)
	var bend batch.Matrix
	small := w.Floats(k * k)
	for lane := range b.verdicts {
		v, distance, curve := &b.verdicts[lane], f.distance[lane], math.Sqrt(squares[lane])
		// In units of the innovation the sensor is z + curve·z²/√2. So a reading is nearer than it
		// seems, and its second explanation lies √2/curve from the first.
		nearer := 2 * distance / (1 + math.Sqrt(1+3*curve*distance))
		v.surprise = nearer * nearer
		apart := math.Sqrt2 / curve
		// A second mode adds to the variance by its weight times its squared distance in the posterior's
		// standard deviations.
		if fold := apart * (apart - 2*distance) / 2; fold < 30 {
			rarity := math.Log(6) + min(-2*f.logVolume[lane], 10)
			if v.defect = min(math.Exp(rarity-fold), worstDefect); v.defect > b.bound {
				rarity -= math.Log(b.bound)
				safe := math.Sqrt2 / (min(distance, 3) + math.Sqrt(min(distance*distance, 9)+2*max(rarity, 1)))
				v.narrowing = min(math.Pow(0.9*safe/curve, 1.5), 0.3)
			} else {
				v.defect = 0
			}
		}
		edge := max(edgeDefect(e.lostShare(l.kept, lane)), min(strays[lane]*math.Exp(min(-2*f.logVolume[lane], 10)), worstDefect))
		if s.wraps(l, lane) {
			edge = worstDefect
		}
		if edge > max(v.defect, b.bound) {
			v.defect, v.narrowing = edge, 0.2
		}
		if v.defect == 0 {
			continue
		}
		if bend.Rows == 0 {
			whole := w.Matrix(k, k, white.Lanes)
			whole.Identity()
			bend = e.curvature(w, white, whole)
			for i := range white.Rows {
				slopes := white.Band(i, i+1).Columns(1, 1+k).Row(0)
				vec.Affine(slopes, slopes, 1e-3, 0)
			}
			w.addSlopes(bend, white)
		}
		axis := b.axis(lane)[:k]
		bend.Lane(small, lane)
		leadingAxis(axis, small)
		v.share, v.reach, v.shift = 1, 1, f.shiftAlong(axis, lane)
	}
}

// strays returns the share of each kernel on which the sensor leaves its linear part by more than
// twice the innovation's deviation, as it does beyond a corner that low orders hardly show.
func (s *sensor) strays(w *worker, l *linearization, innovation batch.Matrix) []float64 {
	e, lanes := s.expansion, innovation.Lanes
	share := w.Zeros(lanes)
	defer w.Release(w.Mark())
	gaps, squares := e.nodesOf(w, l.coefficients.Columns(0, e.quadratics)), w.Floats(e.count*lanes)
	addScaled(gaps, -1, l.residuals)
	gaps.SolveLower(innovation, &w.Arena)
	if vec.DotRows(squares, gaps.Flat(), gaps.Flat()); vec.MaxOf(squares) > 4 {
		for at, square := range squares[:len(e.weights)*lanes] {
			if square > 4 {
				share[at%lanes] += e.weights[at/lanes]
			}
		}
	}
	return share
}

// wraps reports whether an angle varies so much across a kernel that it may meet the reading twice.
func (s *sensor) wraps(l *linearization, lane int) bool {
	m := len(s.channels)
	for a, i := range s.channels {
		period := periodOf(s.factor, i) * s.whitening[a*m+a]
		if period == 0 {
			continue
		}
		variance := 0.0
		for j := 1; j < s.expansion.quadratics; j++ {
			variance += l.coefficients.Get(a, j, lane) * l.coefficients.Get(a, j, lane)
		}
		lead := period * (period - 2*math.Abs(l.coefficients.Get(a, 0, lane)))
		if variance > period*period/400 && lead < 30*(variance+1) {
			return true
		}
	}
	return false
}
