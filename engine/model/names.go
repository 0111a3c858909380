package model

import (
	"fmt"
	"math"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/appf/appf/engine/internal/expr"
	"github.com/appf/appf/engine/internal/sde"
)

// maxNameLength bounds the bytes of any name.
const maxNameLength = 200

// compileNames checks the states and the parameters.
func (m *Model) compileNames() error {
	spec := m.spec
	if len(spec.State) == 0 && spec.Dynamics.Preset.Name != "" {
		var err error
		if spec.State, err = presetStates(spec.Dynamics.Preset); err != nil {
			return err
		}
	}
	if len(spec.State) == 0 {
		return fault("state", "must name at least one state")
	}
	if err := within("state", "states", len(spec.State), m.limits.Dimension, "Dimension"); err != nil {
		return err
	}
	if err := within("parameters", "parameters", len(spec.Parameters), m.limits.Names, "Names"); err != nil {
		return err
	}
	for i, name := range spec.State {
		if err := checkVariable(item("state", i), name, slices.Contains(spec.State[:i], name)); err != nil {
			return err
		}
	}
	taken := slices.Clone(spec.State)
	for _, parameter := range spec.Parameters {
		field := "parameters." + parameter.Name
		if err := checkVariable(field, parameter.Name, slices.Contains(taken, parameter.Name)); err != nil {
			return err
		}
		if err := checkColumn(field, parameter.Name); err != nil {
			return err
		}
		if !finite(parameter.Value) {
			return fault(field, "must be finite, not %v", parameter.Value)
		}
		taken, m.parameters = append(taken, parameter.Name), append(m.parameters, parameter.Value)
	}
	m.slots = len(m.parameters)
	return nil
}

// checkVariable checks a name that expressions will use.
func checkVariable(field, name string, taken bool) error {
	if !expr.IsName(name) {
		return fault(field, "%.40q cannot be a name: use a letter, then letters, digits or _, and none of t, pi, and, or, not", name)
	}
	return checkLabel(field, name, taken)
}

// checkLabel checks a name that need only be printable.
func checkLabel(field, name string, taken bool) error {
	switch {
	case name == "" || len(name) > maxNameLength:
		return fault(field, "a name must have 1 to %d bytes", maxNameLength)
	case !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl) || name != strings.TrimSpace(name):
		return fault(field, "the name %q must be printable, with no space at either end", name)
	case taken:
		return fault(field, "the name %q is already in use", name)
	}
	return nil
}

// checkColumn checks a name that may head a column of an observation file.
func checkColumn(field, name string) error {
	if name == "time" || name == "track" || name == "sensor" {
		return fault(field, "the name %q has its own meaning in observation files: choose another", name)
	}
	return nil
}

func unknown(field, kind, name string, known []string) *Error {
	return fault(field, "unknown %s %.60q%s", kind, name, expr.Suggest(name, known))
}

func namesOf(values []Value) []string {
	names := make([]string, len(values))
	for i, value := range values {
		names[i] = value.Name
	}
	return names
}

// stateIndex returns the position of a state, and marks it in seen, where it must be new.
func (m *Model) stateIndex(field, name string, seen []bool) (int, error) {
	i := slices.Index(m.spec.State, name)
	if i < 0 {
		return 0, unknown(field, "state", name, m.spec.State)
	}
	if seen[i] {
		return 0, fault(field, "the state %q is given twice", name)
	}
	seen[i] = true
	return i, nil
}

// period returns the full turn, or zero for what is not an angle.
func (a Angle) period(field string) (float64, error) {
	if a < NotAngle || a > Degrees {
		return 0, fault(field, "must be radians or degrees")
	}
	return [...]float64{Radians: 2 * math.Pi, Degrees: 360}[a], nil
}

// scope is a graph, with the names that its expressions may use.
type scope struct {
	*expr.Graph
	names  map[string]expr.Node
	limits Limits
}

func (m *Model) newScope() *scope {
	s := &scope{expr.NewGraph(m.scales, m.limits.DerivativeSize), map[string]expr.Node{}, m.limits}
	for i, name := range m.spec.State {
		s.names[name] = s.State(i)
	}
	for i, parameter := range m.spec.Parameters {
		s.names[parameter.Name] = s.Parameter(i)
	}
	return s
}

// parse returns the node for an expression, or for the function that replaces it.
func (s *scope) parse(field, text string, f Func) (expr.Node, error) {
	switch {
	case f != nil && text != "":
		return 0, fault(field, "has both an expression and a function")
	case f != nil:
		return s.Call(f), nil
	case strings.TrimSpace(text) == "":
		return 0, fault(field, "is missing")
	}
	if err := within(field, "bytes", len(text), s.limits.ExpressionSize, "ExpressionSize"); err != nil {
		return 0, err
	}
	node, bad := s.Parse(text, s.names, s.limits.ExpressionDepth)
	if bad != nil {
		err := &Error{Field: field, Message: bad.Message, offset: bad.Position}
		if bad.TooDeep {
			err.Limit = "ExpressionDepth"
		}
		return 0, err
	}
	if value, _ := s.Constant(node); !finite(value) {
		return 0, fault(field, "must be finite, not %v", value)
	}
	return node, s.overflow(field)
}

// compile returns the map with the given outputs.
func (s *scope) compile(field string, outputs []expr.Node) (sde.Map, error) {
	jacobian := s.Jacobian(outputs)
	if err := s.overflow(field); err != nil {
		return sde.Map{}, err
	}
	return s.Map(outputs, jacobian), nil
}

func (s *scope) overflow(field string) error {
	if !s.Full() {
		return nil
	}
	message := fmt.Sprintf("the expressions and their derivatives pass the limit of %d operations", s.limits.DerivativeSize)
	return &Error{Field: field, Message: message, Limit: "DerivativeSize"}
}
