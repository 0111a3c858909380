package fit_test

import (
	"math"
	"testing"

	"github.com/appf/appf/engine/fit"
	"github.com/appf/appf/engine/model"
)

var quick = fit.DiagnoseOptions{Quick: true}

func TestARightModelIsSeldomAccused(t *testing.T) {
	m, alarms := walk(1, 2, "gate: 0.95", ""), 0
	for seed := range uint64(100) {
		if !must(fit.Diagnose(t.Context(), m, tracks(simulate(t, m, seed, 60)), quick)).Consistent {
			alarms++
		}
	}
	if alarms > 4 {
		t.Errorf("%d false alarms in 100", alarms)
	}
}

// level is a mean-reverting state under one sensor.
func level(sensor, more string) *model.Model {
	return compile(`
state: [x]
parameters: {shift: 0}
dynamics: {drift: {x: -x/2}, diffusion: [{x: 0.4}]}
sensors: {gauge: {%s}}
prior: {mean: {x: 0}, sd: {x: 0.4}}
%s`, sensor, more)
}

func TestPredictionsOfAnyShapeAreCalibrated(t *testing.T) {
	for name, m := range map[string]*model.Model{
		"counts":      level("measures: {z: {value: exp(x), law: poisson}}", ""),
		"heavy tails": level("measures: {z: {value: x, sd: 1, dof: 2}}", ""),
		"log-normal":  level("measures: {z: {value: exp(x), sd: 0.5, law: log-normal}}", ""),
		"an angle":    level("measures: {z: {value: x + 3, sd: 0.3, angle: radians}}", ""),
		"clutter":     level("measures: {z: {value: x, sd: 0.3}}, clutter: {detection_probability: 0.8, density: 0.2}", ""),
		"regimes": level("measures: {z: {value: x + shift, sd: 0.3}}",
			"regimes: {low: {to: {high: 0.1}}, high: {to: {low: 0.3}, parameters: {shift: 5}}}"),
	} {
		options := quick
		options.Filter.Tolerance = 0.1
		got := must(fit.Diagnose(t.Context(), m, tracks(simulate(t, m, 1, 200)), options))
		if hasKinds(t, got.Sensors[0].Findings, fit.Consistent); !got.Consistent || got.Sensors[0].Measures[0].Calibration < 0.01 {
			t.Errorf("%s: calibration %v", name, got.Sensors[0].Measures[0].Calibration)
		}
	}
}

func TestTheNoiseLevelAtFaultIsNamedWithItsFactor(t *testing.T) {
	pair := func(q, a, b float64) *model.Model {
		return compile(`
state: [x]
dynamics: {diffusion: [{x: %v}]}
sensors:
  first: {measures: {a: {value: x, sd: %v}}, gate: 0.999}
  second: {measures: {b: {value: x}}, covariance: [[%v]]}
prior: {mean: {x: 0}, sd: {x: 10}}`, q, a, b*b)
	}
	data := tracks(simulate(t, pair(1, 3, 2), 1, 200))
	got := must(fit.Diagnose(t.Context(), pair(1, 1, 2), data, fit.DiagnoseOptions{}))
	hasKinds(t, got.Sensors[0].Findings, fit.SensorNoise)
	hasKinds(t, got.Sensors[1].Findings, fit.Consistent)
	hasKinds(t, got.Findings)
	near(t, "the factor of a", got.Sensors[0].Measures[0].SDFactor, 3, 0.45)

	got = must(fit.Diagnose(t.Context(), pair(0.1, 3, 8), data, fit.DiagnoseOptions{}))
	hasKinds(t, got.Sensors[0].Findings, fit.Consistent)
	hasKinds(t, got.Sensors[1].Findings, fit.SensorNoise)
	hasKinds(t, got.Findings, fit.ProcessNoise)
	near(t, "the factor of b", got.Sensors[1].Measures[0].SDFactor, 0.25, 0.05)
	if near(t, "the factor of the process noise", got.ProcessNoiseFactor, 10, 3); got.Consistent {
		t.Error("the model passes")
	}
}

func TestFaultsThatNoNoiseLevelCures(t *testing.T) {
	steady := func(value, more string) *model.Model {
		return compile("state: [x]\nsensors: {gauge: {measures: {z: {value: '%s', %s}}}}\nprior: {mean: {x: 0}, sd: {x: 0}}", value, more)
	}
	for kind, truth := range map[fit.Kind]*model.Model{
		fit.Bias:           steady("x + 0.4", "sd: 1"),
		fit.Autocorrelated: steady("x + sin(t)", "sd: 0.7"),
		fit.Shape:          steady("x + 1.4*sin(t^2)", "sd: 0.05"),
	} {
		got := must(fit.Diagnose(t.Context(), steady("x", "sd: 1"), tracks(simulate(t, truth, 1, 400)), fit.DiagnoseOptions{}))
		hasKinds(t, got.Sensors[0].Findings, kind)
	}
}

func TestInnovationsAreThoseOfTheKalmanFilter(t *testing.T) {
	m := walk(1, 2, "", "")
	track := simulate(t, m, 1, 2)
	got := must(fit.Diagnose(t.Context(), m, tracks(track), quick))
	first, second := track[0].Reports[0].Values[0].Value, track[1].Reports[0].Values[0].Value
	innovations := got.Sensors[0].Measures[0].Innovations
	near(t, "the first", innovations[0], first/math.Sqrt(104), 1e-9)
	near(t, "the second", innovations[1], (second-first*100/104)/math.Sqrt(400.0/104+5), 1e-9)
	if hasKinds(t, got.Sensors[0].Findings, fit.Unchecked); got.Consistent {
		t.Error("two readings pass for a check")
	}
}
