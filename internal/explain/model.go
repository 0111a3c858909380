// Package explain puts a model, its faults and an observation file into words.
package explain

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/internal/observations"
)

// text gathers lines.
type text struct{ strings.Builder }

func (t *text) line(format string, args ...any) { fmt.Fprintf(t, format+"\n", args...) }

// Model describes a model whose presets are expanded.
func Model(spec *model.Spec) string {
	var t text
	t.line("State: %s", strings.Join(spec.State, ", "))
	for _, angle := range spec.Angles {
		t.line("  %s is %s", angle.Name, angleIn(angle.Unit))
	}
	if len(spec.Parameters) > 0 {
		t.line("\nParameters: %s", each(spec.Parameters, func(v model.Value) string { return fmt.Sprintf("%s = %g", v.Name, v.Value) }))
	}
	t.dynamics(spec)
	for _, sensor := range spec.Sensors {
		t.sensor(sensor)
	}
	t.prior(spec)
	t.line("")
	if spec.LateWindow > 0 {
		t.line("An observation may be up to %s late.", spec.LateWindow)
	}
	if spec.Lost.After > 0 {
		t.line("A track is lost after %d refusals in a row.", spec.Lost.After)
	}
	if spec.Lost.Reset {
		t.line("A lost track starts again from the prior.")
	}
	t.line("Columns of an observation file: %s", strings.Join(append([]string{"time"}, observations.MeasureColumns(spec)...), ", "))
	return t.String()
}

func each[Item any](items []Item, spell func(Item) string) string {
	words := make([]string, len(items))
	for i, item := range items {
		words[i] = spell(item)
	}
	return strings.Join(words, ", ")
}

func angleIn(unit model.Angle) string {
	if unit == model.Degrees {
		return "an angle in degrees"
	}
	return "an angle in radians"
}

func (t *text) dynamics(spec *model.Spec) {
	calculus := "Itô"
	if spec.Dynamics.Calculus == model.Stratonovich {
		calculus = "Stratonovich"
	}
	t.line("\nDynamics (%s)", calculus)
	for _, state := range spec.State {
		terms := termsOf(spec.Dynamics.Drift, state, "dt")
		for k, field := range spec.Dynamics.Diffusion {
			terms = append(terms, termsOf(field, state, fmt.Sprint("dW", k+1))...)
		}
		if len(terms) == 0 {
			terms = []string{"0"}
		}
		t.line("  d%s = %s", state, strings.Join(terms, " + "))
	}
}

func termsOf(field []model.Term, state, differential string) (terms []string) {
	for _, term := range field {
		if term.Name == state && strings.ContainsAny(term.Value, "+-<> ") {
			terms = append(terms, "("+term.Value+") "+differential)
		} else if term.Name == state {
			terms = append(terms, term.Value+" "+differential)
		}
	}
	return terms
}

func (t *text) sensor(sensor model.Sensor) {
	t.line("\nSensor %s", sensor.Name)
	if sensor.LogLikelihood != "" {
		t.line("  log-likelihood of %s = %s", strings.Join(sensor.Readings, ", "), sensor.LogLikelihood)
	}
	for i, measure := range sensor.Measures {
		size, noise := measure.SD, "Gaussian noise of sd"
		if sensor.Covariance != nil {
			size = fmt.Sprintf("%.4g", math.Sqrt(sensor.Covariance[i][i]))
		} else if size == "" {
			size = "given in the column " + measure.Name + ".sd"
		}
		if measure.Dof > 0 {
			noise = fmt.Sprintf("Student's t noise of %g degrees of freedom and scale", measure.Dof)
		}
		if measure.Angle != model.NotAngle {
			size += "; " + angleIn(measure.Angle)
		}
		t.line("  %s = %s, with %s %s", measure.Name, measure.Value, noise, size)
	}
	if sensor.Covariance != nil {
		t.line("  the noise has the covariance %v", sensor.Covariance)
	}
	if sensor.Correlation != nil {
		t.line("  the noise has the correlation %v", sensor.Correlation)
	}
	if sensor.Gate > 0 {
		t.line("  a report outside the prediction's %.10g%% region is gated", 100*sensor.Gate)
	}
	if clutter := sensor.Clutter; clutter != nil {
		t.line("  a scan holds the target with probability %g, and %g false detections per unit volume", clutter.DetectionProbability, clutter.Density)
	}
}

func (t *text) prior(spec *model.Spec) {
	prior := spec.Prior
	if prior.Time == nil {
		t.line("\nPrior, at the time of the first observation")
	} else {
		t.line("\nPrior, at time %s", prior.Time)
	}
	if len(prior.Particles) > 0 {
		t.line("  %d weighted particles", len(prior.Particles))
		return
	}
	for i, state := range spec.State {
		sd := valueOf(prior.SD, state)
		if prior.Covariance != nil {
			sd = math.Sqrt(prior.Covariance[i][i])
		}
		t.line("  %s = %.10g ± %.4g", state, valueOf(prior.Mean, state), sd)
	}
	if prior.Covariance != nil {
		t.line("  with the covariance %v", prior.Covariance)
	}
}

func valueOf(values []model.Value, name string) float64 {
	if i := slices.IndexFunc(values, func(v model.Value) bool { return v.Name == name }); i >= 0 {
		return values[i].Value
	}
	return 0
}
