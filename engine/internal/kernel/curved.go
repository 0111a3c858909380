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
	w.spend(sensorCost, e.curved, (e.curved+len(s.channels))*e.count*(8+e.terms/8)*kernels.Lanes)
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

// judgePosterior estimates the cumulants that each posterior drops, for kernels with one mode.
func (s *sensor) judgePosterior(w *worker, b *block, marginal batch.Matrix, l *linearization, f *fit, misfit []float64) {
	e, k := s.expansion, s.expansion.curved
	spread := rootOf(f.within(w, marginal))
	share := w.shareOf(spread, w.blurred(spread, b.scale(w), sensorBlur, s.pivot.states()))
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
		skew := math.Sqrt(max(third[lane], 0) * min(1, memory*slopes[lane]))
		v.defect = max(skew+0.2*total[lane], min(misfit[lane], 4)/2, edgeDefect(e.lostShare(l.kept, lane)))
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

// toPrior returns B·m·Bᵀ, for the posterior's root B. Narrowing the prior helps little where the
// observation narrows it more.
func (f *fit) toPrior(w *worker, m batch.Matrix) batch.Matrix {
	half, out := w.Matrix(m.Rows, m.Rows, m.Lanes), w.Matrix(m.Rows, m.Rows, m.Lanes)
	half.Mul(rootOf(f.kernel), m)
	out.Gram(half, rootOf(f.kernel))
	return out
}
