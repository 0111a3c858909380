package kernel

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/vec"
)

// mostPasses bounds how often a sensor is linearised around one kernel's posterior.
const mostPasses = 4

// linearization is a sensor's whitened residual over the nodes of a fit.
type linearization struct {
	residuals, coefficients batch.Matrix
	kept                    []float64
}

func (s *sensor) linearize(w *worker, kernels batch.Matrix, centre int) linearization {
	e := s.expansion
	raw := s.residuals(w, e.nodesOf(w, kernels), centre)
	l := linearization{kept: e.repair(w, raw), residuals: w.Matrix(raw.Rows, raw.Cols, raw.Lanes)}
	l.residuals.Apply(s.whitening, raw)
	raw.Copy(l.residuals)
	l.coefficients = e.coefficientsOf(w, raw)
	return l
}

// noiseWith returns the Cholesky factor of the whitened noise plus the covariance of the given terms.
func (w *worker) noiseWith(terms batch.Matrix) batch.Matrix {
	m := terms.Rows
	root := w.Matrix(m, m, terms.Lanes)
	defer w.Release(w.Mark())
	wide := w.Matrix(m, m+terms.Cols, terms.Lanes)
	wide.Columns(0, m).Identity()
	wide.Columns(m, wide.Cols).Copy(terms)
	root.Triangularize(wide, nil, &w.Arena)
	return root
}

// kalman updates the fit by the linear part of the sensor, with the rest counted as noise, and
// returns the Cholesky factor of that noise.
func (s *sensor) kalman(w *worker, f *fit, l *linearization) batch.Matrix {
	e := s.expansion
	noise := w.noiseWith(l.coefficients.Columns(e.quadratics, e.cubics))
	linear := w.Clone(l.coefficients.Columns(0, e.quadratics))
	linear.SolveLower(noise, &w.Arena)
	f.update(w, linear)
	return noise
}

// transform finds each kernel's posterior by linearising the sensor around it until it settles,
// and corrects it with exact importance weights. That is right if the posterior has one mode, which
// the sensor's curvature across the prior tells, and is nearly Gaussian, which its curvature across
// the posterior tells.
func (s *sensor) transform(w *worker, b *block) error {
	s.pivot.arrange(w, b.kernels)
	marginal := s.pivot.marginal(w, b.kernels)
	f := w.priorFit(marginal.Rows, marginal.Lanes)
	prior := s.linearize(w, marginal, s.expansion.centre)
	noise := s.kalman(w, &f, &prior)
	rough, roughEvidence := f.clone(w), w.Floats(marginal.Lanes)
	copy(roughEvidence, f.logVolume)
	batch.AddLogDet(roughEvidence, -1, noise, &w.Arena)
	s.judgePrior(w, b, &prior, &rough)

	var posterior linearization
	for pass := 1; ; pass++ {
		posterior = s.linearize(w, f.within(w, marginal), -1)
		next := f.clone(w)
		s.kalman(w, &next, &posterior)
		if pass == mostPasses || s.allSettled(b, &next) {
			f.move = next.move
			break
		}
		f = next
	}
	proposal := f.clone(w)
	logLikelihood := w.Matrix(1, s.expansion.count, marginal.Lanes)
	vec.DotRows(logLikelihood.Flat(), posterior.residuals.Flat(), posterior.residuals.Flat())
	vec.Affine(logLikelihood.Flat(), logLikelihood.Flat(), -0.5, 0)
	logEvidence, misfit := f.refine(w, s.expansion, logLikelihood, posterior.kept)

	small := w.Floats(marginal.Rows * marginal.Cols)
	for lane := range b.verdicts {
		v, distance := &b.verdicts[lane], rough.distance[lane]
		hope := roughEvidence[lane] - v.surprise/2
		if s.expansion.lostShare(prior.kept, lane) == 1 {
			b.logWeight[lane], *v = math.Inf(-1), verdict{}
			continue
		}
		if s.cautious && !(misfit[lane] < 1) || !(logEvidence[lane] > math.Inf(-1)) {
			// The weights are too uneven for the rule, so the first Kalman step is the better guess.
			rough.kernel.Lane(small, lane)
			f.kernel.SetLane(lane, small)
			logEvidence[lane], misfit[lane] = roughEvidence[lane]-distance*distance/2, math.Inf(1)
		}
		if v.defect > b.bound || misfit[lane] > 0.1 {
			v.doubt = max(0, hope-logEvidence[lane])
		}
		b.logWeight[lane] += s.logPeak + logEvidence[lane]
	}
	f.apply(w, b)
	s.judgePosterior(w, b, marginal, &posterior, &proposal, misfit)
	return nil
}

// allSettled reports whether the last update hardly moved the kernels that have one mode and are
// within reach of the observation.
func (s *sensor) allSettled(b *block, f *fit) bool {
	for lane, move := range f.move {
		if v := &b.verdicts[lane]; move > s.settled && v.defect < worstDefect && v.surprise < beyondReach {
			return false
		}
	}
	return true
}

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
		nearer := 2 * distance / (1 + math.Sqrt(1+doubtKnob*curve*distance))
		v.surprise = nearer * nearer
		apart := math.Sqrt2 / curve
		// A second mode adds to the variance by its weight times its squared distance in the posterior's
		// standard deviations.
		if fold := apart * (apart - 2*distance) / 2; fold < 30 {
			rarity := math.Log(30*foldKnob) + min(-2*f.logVolume[lane], 10)
			if v.defect = min(math.Exp(rarity-fold), worstDefect); v.defect > b.bound {
				rarity -= math.Log(b.bound)
				safe := math.Sqrt2 / (min(distance, 3) + math.Sqrt(min(distance*distance, 9)+2*max(rarity, 1)))
				v.narrowing = min(math.Pow(0.9*safe/curve, 1.5), foldNarrow)
			} else {
				v.defect = 0
			}
		}
		edge := max(edgeDefect(e.lostShare(l.kept, lane)), min(strays[lane]*strayKnob*math.Exp(min(-2*f.logVolume[lane], 10)), worstDefect))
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

func (f *fit) shiftAlong(axis []float64, lane int) float64 {
	shift := 0.0
	for a, u := range axis {
		shift += u * f.kernel.Get(a, 0, lane)
	}
	return shift
}

// judgePosterior estimates the cumulants that each posterior drops, for kernels with one mode.
func (s *sensor) judgePosterior(w *worker, b *block, marginal batch.Matrix, l *linearization, f *fit, misfit []float64) {
	e, k := s.expansion, s.expansion.curved
	spread := rootOf(f.within(w, marginal))
	share := w.shareOf(spread, w.blurred(spread, b.scale(w), blurIn, s.pivot.states()))
	bend := e.curvature(w, l.coefficients, share)
	third, total := w.inner(bend, share), w.squares(l.coefficients.Columns(e.quadratics, e.terms))
	slopes := w.squares(l.coefficients.Columns(1, 1+k))
	var benefit batch.Matrix
	small, within := w.Floats(k*k), w.Floats(k)
	for lane := range b.verdicts {
		v := &b.verdicts[lane]
		if v.defect >= worstDefect || math.IsInf(b.logWeight[lane], -1) {
			continue
		}
		fold := v.defect
		// The log likelihood's cubic term is slope × curvature. A weak sensor reports more often
		// before the cloud forgets, so its slope counts several times.
		skew := math.Sqrt(max(third[lane], 0) * min(1, sensorMemory*slopes[lane]))
		v.defect = max(skew+squareSensor*total[lane], min(misfit[lane], 4)/2, edgeDefect(e.lostShare(l.kept, lane)))
		v.steep = v.defect > 2*skew
		if !(v.defect > max(b.bound, fold)) {
			v.defect = max(v.defect, fold)
			continue
		}
		v.narrowing = 0
		if benefit.Rows == 0 {
			benefit = f.toPrior(w, w.symmetricProduct(bend, share))
		}
		axis := b.axis(lane)[:k]
		benefit.Lane(small, lane)
		leadingAxis(axis, small)
		rootOf(f.kernel).Lane(small, lane)
		for j := range within {
			within[j] = 0
			for a, u := range axis {
				within[j] += u * small[a*k+j]
			}
		}
		v.share, v.reach, v.shift = 1, dot(within, within), f.shiftAlong(axis, lane)
		normalizeInto(within, within)
		v.weigh(w, e, l.coefficients, bend, share, lane, within)
	}
}

// toPrior returns B·m·Bᵀ: narrowing the prior helps little where the observation narrows it more.
func (f *fit) toPrior(w *worker, m batch.Matrix) batch.Matrix {
	half, out := w.Matrix(m.Rows, m.Rows, m.Lanes), w.Matrix(m.Rows, m.Rows, m.Lanes)
	half.Mul(rootOf(f.kernel), m)
	out.Gram(half, rootOf(f.kernel))
	p := w.Matrix(m.Rows, m.Rows, m.Lanes)
	p.Gram(rootOf(f.kernel), rootOf(f.kernel))
	for range int(persistKnob) {
		half.Mul(p, out)
		out.Gram(half, p)
	}
	return out
}
