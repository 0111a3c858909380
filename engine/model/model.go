package model

import (
	"context"
	"errors"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/measure"
)

// Model is a checked and compiled Spec. It is safe for concurrent use, and any number of
// filters may share it. What its methods return must not be modified.
type Model struct {
	spec       Spec
	parameters []float64
	system     *sde.System
	prior      *measure.Measure
}

// Spec returns the model with its presets expanded.
func (m *Model) Spec() *Spec { return &m.spec }

// Parameters returns the starting values of the parameters, in the order of the Spec.
func (m *Model) Parameters() []float64 { return m.parameters }

// Prior returns the prior as a measure of mass one.
func (m *Model) Prior() *measure.Measure { return m.prior }

// System returns the dynamics in the engine's own form, which is no part of the stable API.
func (m *Model) System() *sde.System { return m.system }

var errPending = errors.New("model: the compiler has not landed")

// Parse reads a model file, YAML or JSON, and checks it as Compile does. Its errors are *Error.
func Parse(data []byte, limits Limits) (*Spec, error) { return nil, errPending }

// Compile checks a Spec and compiles its expressions. Its errors are *Error.
func Compile(spec *Spec, limits Limits) (*Model, error) { return nil, errPending }

// Parameter returns the position of a parameter.
func (m *Model) Parameter(name string) (int, error) { return 0, errPending }

// Likelihood returns the likelihood of the reports, with one factor for each sensor in each report.
func (m *Model) Likelihood(reports []Report, env sde.Env) (*sde.Likelihood, error) {
	return nil, errPending
}

// Functions compiles test functions; field names the list in errors.
func (m *Model) Functions(field string, expressions []string) (sde.Map, error) {
	return sde.Map{}, errPending
}

// Regions compiles conditions to their indicators.
func (m *Model) Regions(field string, conditions []string) (sde.Map, error) {
	return sde.Map{}, errPending
}

// Simulator draws one path of a model and observations of it.
type Simulator struct{}

// Simulate draws a state from the prior, which holds at start.
func (m *Model) Simulate(seed uint64, start Time) *Simulator { return &Simulator{} }

// Advance moves the path on to a time.
func (s *Simulator) Advance(ctx context.Context, to Time) error { return errPending }

// Set changes a parameter from now on.
func (s *Simulator) Set(name string, value float64) error { return errPending }

// State returns a copy of the true state.
func (s *Simulator) State() []float64 { return nil }

// Observe draws one report from each sensor.
func (s *Simulator) Observe() ([]Report, error) { return nil, errPending }
