package propagate

import (
	"math"

	"github.com/appf/appf/engine/internal/batch"
	"github.com/appf/appf/engine/internal/kernel/mixture"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
)

// ode is the equation dx = drift dt over one stretch of time.
type ode struct {
	drift    sde.Field
	env      sde.Env
	duration float64
	// allowed[i] is the error allowed in state i over the whole duration.
	allowed  []float64
	maxSteps int
}

// The Dormand-Prince 5(4) pair. The last row of stages is the solution.
var (
	stageTimes = [6]float64{1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1}
	stageRows  = [6][6]float64{
		{1. / 5},
		{3. / 40, 9. / 40},
		{44. / 45, -56. / 15, 32. / 9},
		{19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
		{9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
		{35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
	}
	errorRow = [7]float64{71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40}
)

const (
	// shortestStep is the share of the duration below which a step counts as a blow-up.
	shortestStep = 1e-9
	// patience is how many points are followed to a blow-up one by one, before whole lanes go at once.
	patience = 6
	// relativeError is the error always allowed in one step, relative to the size of a state.
	relativeError = 1e-11
)

// solver integrates many points with one step size.
type solver struct {
	*ode
	w *mixture.Worker
	// table holds the points and then the seven slopes, each flattened to one row.
	table        batch.Matrix
	next, errors batch.Matrix
	// dead marks the points that were given up. They shadow a living one until the end.
	dead   []float64
	events int
	// sizes holds the root mean square of each state at the start.
	sizes []float64
}

// solve moves every column of every lane of points to the end of the duration. A point where the
// drift is undefined becomes NaN, and so does one that blows up.
func (o *ode) solve(w *mixture.Worker, points batch.Matrix) error {
	defer w.Release(w.Mark())
	s := solver{ode: o, w: w, table: w.Matrix(8, len(points.Flat()), 1), next: points}
	s.errors = w.Matrix(points.Rows, points.Cols, points.Lanes)
	copy(s.table.Row(0), points.Flat())
	s.sizes = w.Floats(points.Rows)
	for i := range s.sizes {
		s.sizes[i] = sizeOf(points.Row(i))
	}
	s.slope(1, points, 0)
	alive := true
	if first := s.table.Row(1); !(vec.Dot(first, first) < math.MaxFloat64) {
		copy(s.errors.Flat(), first)
		alive = s.giveUp(math.Inf(1))
	}
	for done, h, steps := 0.0, o.duration, 1; alive && done < o.duration; steps++ {
		if steps > o.maxSteps {
			return &step.LimitError{Limit: "steps", Max: o.maxSteps}
		}
		if err := w.Meter.Check(0); err != nil {
			return err
		}
		left := o.duration - done
		h = left / math.Ceil(left/max(h, shortestStep*o.duration/2))
		ratio := s.attempt(done, h)
		switch {
		case ratio <= 1:
			copy(s.table.Row(0), points.Flat())
			copy(s.table.Row(1), s.table.Row(7))
			if done += h; h == left {
				done = o.duration
			}
		case h < shortestStep*o.duration:
			alive = s.giveUp(1)
			continue
		}
		if factor := 0.85 / math.Sqrt(math.Sqrt(ratio)); factor > 0.1 {
			h *= min(factor, 5)
		} else {
			h /= 10
		}
	}
	for i := 0; s.dead != nil && i < points.Rows; i++ {
		for at, dead := range s.dead {
			if dead > 0 {
				points.Row(i)[at] = math.NaN()
			}
		}
	}
	return nil
}

// sizeOf returns the root mean square of x, or zero if that is not finite.
func sizeOf(x []float64) float64 {
	if size := math.Sqrt(vec.Dot(x, x) / float64(len(x))); size < mixture.Largest {
		return size
	}
	return 0
}

func (s *solver) slope(row int, at batch.Matrix, elapsed float64) {
	env := sde.Env{Time: s.env.Time + elapsed, Params: s.env.Params}
	s.w.Evaluate(s.drift, env, batch.View(s.table.Row(row), at.Rows, at.Cols, at.Lanes), at, at.Rows, nil)
}

// attempt takes one step into next and returns its error over the error allowed, or NaN.
// It leaves each point's own ratio in errors.
func (s *solver) attempt(done, h float64) float64 {
	defer s.w.Release(s.w.Mark())
	size, weights := s.table.Cols, s.w.Floats(7)
	weights[0] = 1
	for stage := range stageRows {
		for j := range stage + 1 {
			weights[1+j] = h * stageRows[stage][j]
		}
		batch.View(s.next.Flat(), 1, size, 1).Apply(weights[:stage+2], s.table.Band(0, stage+2))
		s.slope(stage+2, s.next, done+stageTimes[stage]*h)
	}
	for j := range weights {
		weights[j] = h * errorRow[j]
	}
	batch.View(s.errors.Flat(), 1, size, 1).Apply(weights, s.table.Band(1, 8))
	worst := 0.0
	for i := range s.next.Rows {
		x, errors := s.next.Row(i), s.errors.Row(i)
		typical := sizeOf(x)
		allowed := s.allowed[i]*h/s.duration + relativeError*typical + 1e-150
		if h < 1e-3*s.duration && typical > 5*s.sizes[i] && s.sizes[i] > 0 {
			// Some point is running away. Where it ends up is all that matters.
			allowed += 1e-4 * typical
		}
		vec.Affine(errors, errors, 1/allowed, 0)
		worst = max(worst, vec.Dot(errors, errors))
	}
	return math.Sqrt(worst / float64(s.next.Cols*s.next.Lanes))
}

// giveUp marks each point whose entry in errors is not finite or is over the limit. It reports whether any point is left.
func (s *solver) giveUp(limit float64) bool {
	count, lanes := s.next.Cols*s.next.Lanes, s.next.Lanes
	if s.events++; s.dead == nil {
		s.dead = s.w.Zeros(count)
	}
	for at, ratio := range s.errors.Flat() {
		point := at % count
		if size := math.Abs(ratio); !(size < mixture.Largest) || size > limit && s.events <= patience {
			s.dead[point] = 1
		} else if size > limit && s.dead[point] == 0 {
			for sibling := point % lanes; sibling < count; sibling += lanes {
				s.dead[sibling] = 1
			}
		}
	}
	living := 0
	for living < count && s.dead[living] > 0 {
		living++
	}
	if living == count {
		return false
	}
	for row := range 2 {
		values := s.table.Row(row)
		for at := range values {
			if point := at % count; s.dead[point] > 0 {
				values[at] = values[at-point+living]
			}
		}
	}
	return true
}
