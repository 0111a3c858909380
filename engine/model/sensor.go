package model

import (
	"cmp"
	"maps"
	"math"
	"slices"
	"sync/atomic"

	"github.com/appf/appf/engine/internal/expr"
	"github.com/appf/appf/engine/internal/sde"
)

// maxSubsets bounds how many patterns of missing measures a sensor keeps compiled.
const maxSubsets = 64

// sensor is a compiled Sensor.
type sensor struct {
	*Sensor
	index int
	// names lists the measures, or the readings.
	names []string
	// outputs and jacobian are in the model's graph.
	outputs, jacobian []expr.Node
	periods           []float64
	// sd holds the deviations, unless varyingSD computes them.
	sd          []float64
	varyingSD   sde.Field
	correlation [][]float64 // nil if the measures are independent
	// firstSlot is where the readings start among the parameters.
	firstSlot int

	whole   *subset
	subsets atomic.Pointer[[]*subset]
}

// subset is a sensor restricted to some of its measures.
type subset struct {
	// factor lacks only the readings, and the noise if that varies.
	factor          sde.Factor
	correlationRoot []float64
}

// address locates a measure or a reading. Its sensor is negative if the name is ambiguous.
type address struct{ sensor, measure int }

func (a address) compare(b address) int { return cmp.Or(a.sensor-b.sensor, a.measure-b.measure) }

func (m *Model) compileSensors(s *scope) error {
	if err := within("sensors", "sensors", len(m.spec.Sensors), m.limits.Names, "Names"); err != nil {
		return err
	}
	m.addresses = map[string]address{}
	total := 0
	for i := range m.spec.Sensors {
		c := &sensor{Sensor: &m.spec.Sensors[i], index: i}
		field := "sensors." + c.Name
		if err := checkLabel(field, c.Name, m.findSensor(c.Name) != nil); err != nil {
			return err
		}
		if err := c.expand(s, field); err != nil {
			return err
		}
		total += len(c.Measures) + len(c.Readings)
		if err := within(field, "measures", total, m.limits.Names, "Names"); err != nil {
			return err
		}
		m.sensors = append(m.sensors, c)
		compile := m.compileMeasures
		if c.pointwise() {
			compile = m.compileLogLikelihood
		}
		if err := compile(s, field, c); err != nil {
			return err
		}
		c.jacobian = s.Jacobian(c.outputs)
		if err := s.overflow(field); err != nil {
			return err
		}
		c.whole = c.newSubset(s.Graph, upTo(len(c.names)))
	}
	return nil
}

func (m *Model) findSensor(name string) *sensor {
	for _, c := range m.sensors {
		if c.Name == name {
			return c
		}
	}
	return nil
}

func (c *sensor) pointwise() bool { return c.LogLikelihood != "" || c.LogLikelihoodFunc != nil }

// addName registers the sensor's next measure or reading.
func (m *Model) addName(field string, c *sensor, name string) error {
	if err := checkLabel(field, name, slices.Contains(c.names, name) || slices.Contains(namesOf(m.spec.Parameters), name)); err != nil {
		return err
	}
	for _, key := range [...]string{name, c.Name + "." + name} {
		if _, taken := m.addresses[key]; taken {
			m.addresses[key] = address{sensor: -1}
		} else {
			m.addresses[key] = address{c.index, len(c.names)}
		}
	}
	c.names = append(c.names, name)
	return checkColumn(field, name)
}

func (m *Model) compileLogLikelihood(s *scope, field string, c *sensor) error {
	if len(c.Measures)+len(c.Covariance)+len(c.Correlation) > 0 || c.Gate != 0 || c.Clutter != nil {
		return fault(field+".log_likelihood", "excludes measures, a preset, covariance, correlation, gate and clutter")
	}
	if len(c.Readings) == 0 {
		return fault(field+".readings", "must name at least one reading, whose arrival applies the log-likelihood")
	}
	inner := &scope{s.Graph, maps.Clone(s.names), s.limits}
	c.firstSlot = m.slots
	for i, name := range c.Readings {
		_, taken := inner.names[name]
		if err := checkVariable(item(field+".readings", i), name, taken); err != nil {
			return err
		}
		if err := m.addName(item(field+".readings", i), c, name); err != nil {
			return err
		}
		inner.names[name] = s.Parameter(m.slots)
		m.slots++
	}
	f := c.LogLikelihoodFunc
	if f != nil && c.firstSlot > len(m.parameters) {
		f = skipReadings(f, len(m.parameters), c.firstSlot, m.slots)
	}
	output, err := inner.parse(field+".log_likelihood", c.LogLikelihood, f)
	c.outputs = []expr.Node{output}
	return err
}

// skipReadings hides the readings of earlier sensors from a function, whose own are in the slots
// from first to end.
func skipReadings(f Func, parameters, first, end int) Func {
	return func(x []float64, t float64, slots []float64) float64 {
		return f(x, t, slices.Concat(slots[:parameters], slots[first:end]))
	}
}

func (m *Model) compileMeasures(s *scope, field string, c *sensor) error {
	switch clutter := c.Clutter; {
	case len(c.Readings) > 0:
		return fault(field+".readings", "needs a log_likelihood")
	case len(c.Measures) == 0:
		return fault(field, "needs measures, a preset or a log_likelihood")
	case !(c.Gate >= 0 && c.Gate < 1):
		return fault(field+".gate", "must be a probability between 0 and 1, such as 0.999, not %v", c.Gate)
	case clutter != nil && !(clutter.DetectionProbability > 0 && clutter.DetectionProbability <= 1):
		return fault(field+".clutter.detection_probability", "must be above 0 and at most 1, not %v", clutter.DetectionProbability)
	case clutter != nil && !positive(clutter.Density):
		return fault(field+".clutter.density", "must be positive, not %v", clutter.Density)
	}
	for _, measure := range c.Measures {
		field := field + ".measures." + measure.Name
		if err := m.addName(field, c, measure.Name); err != nil {
			return err
		}
		output, err := s.parse(field+".value", measure.Value, measure.Func)
		if err != nil {
			return err
		}
		period, err := measure.Angle.period(field + ".angle")
		if err != nil {
			return err
		}
		if measure.Dof < 0 || !(measure.Dof <= 1e6) {
			return fault(field+".dof", "must be above 0 and at most 1e6, not %v", measure.Dof)
		}
		c.outputs, c.periods = append(c.outputs, output), append(c.periods, period)
	}
	return c.compileNoise(s, field)
}

// subset returns the sensor restricted to some measures, listed in increasing order.
func (c *sensor) subset(graph *expr.Graph, measures []int) *subset {
	if len(measures) == len(c.names) {
		return c.whole
	}
	var known []*subset
	if list := c.subsets.Load(); list != nil {
		known = *list
	}
	for _, candidate := range known {
		if slices.Equal(candidate.factor.Measures, measures) {
			return candidate
		}
	}
	// A race between two callers loses at worst one entry, which is compiled again.
	fresh := c.newSubset(graph, append([]int(nil), measures...))
	c.subsets.Store(new(append([]*subset{fresh}, known[:min(len(known), maxSubsets-1)]...)))
	return fresh
}

func (c *sensor) newSubset(graph *expr.Graph, measures []int) *subset {
	factor := sde.Factor{Source: c.index, Measures: measures, Gate: c.Gate, LogMiss: math.Inf(-1), Pointwise: c.pointwise()}
	if factor.Pointwise {
		factor.Sensor = graph.Map(c.outputs, c.jacobian)
		return &subset{factor: factor}
	}
	var outputs, jacobian []expr.Node
	dim := len(c.jacobian) / len(c.outputs)
	for _, i := range measures {
		outputs, jacobian = append(outputs, c.outputs[i]), append(jacobian, c.jacobian[i*dim:][:dim]...)
		factor.Dof, factor.Periods = append(factor.Dof, c.Measures[i].Dof), append(factor.Periods, c.periods[i])
	}
	factor.Sensor = graph.Map(outputs, jacobian)
	if clutter := c.Clutter; clutter != nil {
		factor.LogMiss = math.Log((1 - clutter.DetectionProbability) * clutter.Density)
		factor.LogGain = math.Log(clutter.DetectionProbability)
	}
	root := definiteRoot(c.correlation, measures)
	if c.varyingSD == nil {
		factor.NoiseRoot = scaleRows(slices.Clone(root), pick(c.sd, measures))
	}
	return &subset{factor, root}
}

func pick(values []float64, positions []int) []float64 {
	picked := make([]float64, len(positions))
	for i, position := range positions {
		picked[i] = values[position]
	}
	return picked
}
