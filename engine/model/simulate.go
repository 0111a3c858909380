package model

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/appf/appf/engine/internal/paths"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/internal/vec"
	"github.com/appf/appf/engine/measure"
)

const (
	// simulationTolerance bounds a path's bias, as a share of the noise between two times.
	simulationTolerance = 1e-3
	// pilotSize copies of the state, with noise of their own, choose the steps.
	pilotSize = 32
	// falseDetections is the most that a simulated scan holds on average.
	falseDetections = 20
)

// Simulator draws one path of a model, and observations of it. The same seed and the same calls
// give the same results, and observing does not change the path. It serves one goroutine at a time.
type Simulator struct {
	model             *Model
	time              Time
	state, parameters []float64
	walker            paths.Walker
	sensorNoise       *rand.Rand
}

// Simulate draws a state from the prior, which holds at start.
func (m *Model) Simulate(seed uint64, start Time) *Simulator {
	s := &Simulator{model: m, time: start, parameters: slices.Clone(m.parameters), sensorNoise: rand.New(new(paths.Stream(seed, 1)))}
	s.walker.Random = paths.Stream(seed, 0)
	k := 0
	for left := s.walker.Random.Uniform(); k < m.prior.Len()-1; k++ {
		if left -= math.Exp(m.prior.LogWeight[k]); left < 0 {
			break
		}
	}
	noise := make([]float64, m.prior.Dim())
	s.walker.Normal(noise)
	for i, column := range m.prior.Mean {
		value := column[k]
		for j := 0; j <= i && m.prior.Root != nil; j++ {
			value += m.prior.Root[measure.Packed(i, j)][k] * noise[j]
		}
		s.state = append(s.state, value)
	}
	return s
}

// State returns a copy of the true state. Angles are not wrapped.
func (s *Simulator) State() []float64 { return slices.Clone(s.state) }

// Set changes a parameter from now on.
func (s *Simulator) Set(name string, value float64) error {
	i, err := s.model.Parameter(name)
	if err != nil {
		return err
	}
	if !finite(value) {
		return fault("parameters."+name, "must be finite, not %v", value)
	}
	s.parameters[i] = value
	return nil
}

// Advance moves the path on to a time. Linear dynamics are drawn exactly, and others in steps
// whose bias is about a thousandth of the noise. After an error the path stays where it was.
func (s *Simulator) Advance(ctx context.Context, to Time) error {
	if to < s.time {
		return fault("time", "%v is before %v, and a path cannot go back", to, s.time)
	}
	if to == s.time {
		return nil
	}
	w, plan := &s.walker, paths.NewPlan(s.model.system, false)
	w.Reset(w.Random)
	pilot, path := w.Block(len(s.state), pilotSize), w.Block(len(s.state), 1)
	for i, value := range s.state {
		vec.Fill(pilot.Columns[i], value)
		path.Columns[i][0] = value
	}
	leg := step.Leg{Start: s.time.Float(), Duration: to.Since(s.time), Params: s.parameters}
	if err := w.Extend(ctx, plan, leg, pilot, paths.Control{Tolerance: simulationTolerance}); err != nil {
		return err
	}
	if err := w.Walk(ctx, plan, paths.Cloud{State: path}); err != nil {
		return err
	}
	if !paths.Finite(path.Columns, 0) {
		return paths.Diverged(to.Float())
	}
	s.time, s.state = to, slices.Concat(path.Columns...)
	return nil
}

// Observe draws a report from each sensor but those given by a log-likelihood, which does not
// say how to draw one. Angles are wrapped to within half a turn of zero.
//
// A sensor with clutter fills Candidates, in random order. Its false detections are uniform at
// the model's density, in a box around the true reading that is 20 deviations wide on each side,
// or else as wide as holds 20 of them on average.
func (s *Simulator) Observe() ([]Report, error) {
	var reports []Report
	env := sde.Env{Time: s.time.Float(), Params: s.parameters}
	for _, c := range s.model.sensors {
		if c.pointwise() {
			continue
		}
		sd := c.deviations(env)
		root, err := c.noiseRoot(c.whole, sd)
		if err != nil {
			return nil, err
		}
		truth := make([]float64, len(c.names))
		c.whole.factor.Sensor.Eval(asColumns(truth), asColumns(s.state), env, new(sde.Scratch))
		if i := slices.IndexFunc(truth, func(value float64) bool { return !finite(value) }); i >= 0 {
			return nil, fault("sensors."+c.Name+".measures."+c.names[i]+".value", "is undefined at the state %v, at time %v", s.state, s.time)
		}
		report := Report{Sensor: c.Name, Values: c.name(s.detect(c, truth, root))}
		if c.Clutter != nil {
			report.Values, report.Candidates = nil, s.scan(c, truth, sd, report.Values)
		}
		reports = append(reports, report)
	}
	return reports, nil
}

// detect returns the true reading with noise added.
func (s *Simulator) detect(c *sensor, truth, root []float64) []float64 {
	values, noise := slices.Clone(truth), make([]float64, len(truth))
	for i := range values {
		if dof := c.Measures[i].Dof; dof > 0 {
			// Bailey's polar form of Student's t.
			radius := math.Sqrt(dof * math.Expm1(min(2*s.sensorNoise.ExpFloat64()/dof, 300)))
			noise[i] = radius * math.Cos(2*math.Pi*s.sensorNoise.Float64())
		} else {
			noise[i] = s.sensorNoise.NormFloat64()
		}
		values[i] += vec.Dot(noise[:i+1], root[measure.Packed(i, 0):])
	}
	return values
}

// scan returns the detection, unless it is missed, among false ones.
func (s *Simulator) scan(c *sensor, truth, sd []float64, detection []Value) (candidates [][]Value) {
	random := s.sensorNoise
	if random.Float64() < c.Clutter.DetectionProbability {
		candidates = append(candidates, detection)
	}
	widths, logCount := make([]float64, len(truth)), math.Log(c.Clutter.Density)
	for i, period := range c.periods {
		if widths[i] = 40 * sd[i]; period > 0 {
			widths[i] = min(widths[i], period)
		}
		logCount += math.Log(widths[i])
	}
	surplus := max(0, logCount-math.Log(falseDetections))
	shrink := math.Exp(-surplus / float64(len(truth)))
	for arrival := random.ExpFloat64(); arrival < math.Exp(logCount-surplus); arrival += random.ExpFloat64() {
		values := slices.Clone(truth)
		for i, width := range widths {
			values[i] += shrink * width * (random.Float64() - 0.5)
		}
		candidates = append(candidates, c.name(values))
	}
	random.Shuffle(len(candidates), func(i, j int) { candidates[i], candidates[j] = candidates[j], candidates[i] })
	return candidates
}

// name labels one value for each measure, and wraps the angles.
func (c *sensor) name(values []float64) []Value {
	named := make([]Value, len(values))
	for i, value := range values {
		named[i] = Value{c.names[i], sde.Wrap(value, c.periods[i])}
	}
	return named
}
