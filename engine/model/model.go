package model

import (
	"slices"

	"github.com/appf/appf/engine/internal/expr"
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
)

// Model is a checked and compiled Spec. It is safe for concurrent use, and any number of
// filters may share it. What its methods return must not be modified.
//
// System, Likelihood and Functions serve the engine: their types are no part of the stable API.
type Model struct {
	spec       *Spec
	limits     Limits
	parameters []float64
	prior      *measure.Measure
	scales     []float64 // for finite differences
	graph      *expr.Graph
	system     *sde.System
	sensors    []*sensor
	// addresses resolves "measure" and "sensor.measure".
	addresses map[string]address
	// slots counts the parameters and, after them, the readings of log-likelihood sensors.
	slots int
}

// Compile checks a Spec and compiles its expressions. Its errors are *Error. The model keeps
// no reference to the Spec.
func Compile(spec *Spec, limits Limits) (*Model, error) {
	if spec == nil {
		return nil, fault("", "the model is missing")
	}
	m := &Model{spec: spec.clone(), limits: limits.orDefaults()}
	if err := m.compileNames(); err != nil {
		return nil, err
	}
	var err error
	if m.prior, err = m.CompilePrior(&m.spec.Prior); err != nil {
		return nil, err
	}
	m.scales = differenceScales(m.prior)
	names := m.newScope()
	m.graph = names.Graph
	for _, stage := range []func(*scope) error{m.compileDynamics, m.compileSensors} {
		if err := stage(names); err != nil {
			return nil, err
		}
	}
	m.graph.Freeze()
	switch lost := m.spec.Lost; {
	case m.spec.LateWindow < 0:
		return nil, fault("late_window", "must not be negative")
	case lost.After < 0:
		return nil, fault("lost.after", "must not be negative")
	}
	return m, nil
}

// WithPrior returns the model with another prior. It shares all else with m, and so takes little
// time and memory. The derivatives of a Func keep the step that m's prior set. Its errors are *Error.
func (m *Model) WithPrior(prior *Prior) (*Model, error) {
	other := *m
	other.spec = new(*m.spec)
	other.spec.Prior = prior.clone()
	var err error
	if other.prior, err = m.CompilePrior(prior); err != nil {
		return nil, err
	}
	return &other, nil
}

// Spec returns the model with its presets expanded.
func (m *Model) Spec() *Spec { return m.spec }

// Parameters returns the starting values of the parameters, in the order of the Spec.
func (m *Model) Parameters() []float64 { return m.parameters }

// Parameter returns the position of a parameter.
func (m *Model) Parameter(name string) (int, error) {
	if i := slices.IndexFunc(m.spec.Parameters, func(p Value) bool { return p.Name == name }); i >= 0 {
		return i, nil
	}
	return 0, unknown("parameters", "parameter", name, namesOf(m.spec.Parameters))
}

// Prior returns the prior as a measure of mass one.
func (m *Model) Prior() *measure.Measure { return m.prior }

// System returns the dynamics.
func (m *Model) System() *sde.System { return m.system }

// Functions compiles expressions over the states, the parameters and t. A condition is worth 1
// where it holds and 0 elsewhere. Errors call the list by the name field.
func (m *Model) Functions(field string, expressions []string) (sde.Map, error) {
	if len(expressions) == 0 {
		return sde.Map{}, nil
	}
	if err := within(field, "expressions", len(expressions), m.limits.Names, "Names"); err != nil {
		return sde.Map{}, err
	}
	scope, outputs := m.newScope(), make([]expr.Node, len(expressions))
	for i, text := range expressions {
		var err error
		if outputs[i], err = scope.parse(item(field, i), text, nil); err != nil {
			return sde.Map{}, err
		}
	}
	return scope.compile(field, outputs)
}

func (s *Spec) clone() *Spec {
	c := *s
	c.State, c.Angles, c.Parameters = slices.Clone(s.State), slices.Clone(s.Angles), slices.Clone(s.Parameters)
	c.Dynamics.Drift, c.Dynamics.Diffusion = slices.Clone(s.Dynamics.Drift), cloneRows(s.Dynamics.Diffusion)
	c.Sensors = slices.Clone(s.Sensors)
	for i := range c.Sensors {
		sensor := &c.Sensors[i]
		sensor.Measures, sensor.Readings = slices.Clone(sensor.Measures), slices.Clone(sensor.Readings)
		sensor.Covariance, sensor.Correlation = cloneRows(sensor.Covariance), cloneRows(sensor.Correlation)
		if sensor.Clutter != nil {
			sensor.Clutter = new(*sensor.Clutter)
		}
	}
	c.Prior = s.Prior.clone()
	return &c
}

func (prior Prior) clone() Prior {
	if prior.Time != nil {
		prior.Time = new(*prior.Time)
	}
	prior.Mean, prior.SD, prior.Covariance = slices.Clone(prior.Mean), slices.Clone(prior.SD), cloneRows(prior.Covariance)
	prior.Particles = slices.Clone(prior.Particles)
	for i, particle := range prior.Particles {
		prior.Particles[i] = Particle{particle.Weight, slices.Clone(particle.Mean), cloneRows(particle.Covariance)}
	}
	return prior
}

func cloneRows[T any](rows [][]T) [][]T {
	rows = slices.Clone(rows)
	for i := range rows {
		rows[i] = slices.Clone(rows[i])
	}
	return rows
}
