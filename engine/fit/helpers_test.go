package fit_test

import (
	"fmt"
	"math"
	"slices"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/fit"
	"github.com/appf/appf/engine/model"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compile(text string, arguments ...any) *model.Model {
	return must(model.Compile(must(model.Parse(fmt.Appendf(nil, text, arguments...), model.Limits{})), model.Limits{}))
}

// walk is a random walk read with noise. The sensor and the model may have further keys.
func walk(q, r float64, sensor, more string) *model.Model {
	return compile(`
state: [x]
parameters: {q: %v, r: %v}
dynamics: {diffusion: [{x: q}]}
sensors: {gauge: {measures: {z: {value: x, sd: r}}, %s}}
prior: {mean: {x: 0}, sd: {x: 10}}
%s`, q, r, sensor, more)
}

var noises = []fit.Free{{Name: "q", Upper: math.Inf(1)}, {Name: "r", Upper: math.Inf(1)}}

// simulate returns one track with a row at each whole time.
func simulate(t *testing.T, m *model.Model, seed uint64, rows int) (track []engine.Observation) {
	t.Helper()
	simulator := m.Simulate(seed, 0)
	for i := range rows {
		at := model.Time(i) * model.Unit
		if err := simulator.Advance(t.Context(), at); err != nil {
			t.Fatal(err)
		}
		track = append(track, engine.Observation{Time: at, Reports: must(simulator.Observe())})
	}
	return track
}

func tracks(all ...[]engine.Observation) [][]engine.Observation { return all }

// kalman is the log-likelihood of a walk, by a filter of its own.
func kalman(q, r float64, all [][]engine.Observation) (total float64) {
	for _, track := range all {
		mean, variance, last := 0.0, 100.0, track[0].Time
		for _, o := range track {
			if variance, last = variance+q*q*o.Time.Since(last), o.Time; len(o.Reports) > 0 {
				residual, spread := o.Reports[0].Values[0].Value-mean, variance+r*r
				total -= (math.Log(2*math.Pi*spread) + residual*residual/spread) / 2
				mean, variance = mean+variance/spread*residual, variance*r*r/spread
			}
		}
	}
	return total
}

// isMaximum checks a fit of a walk against the slopes and the curvature of kalman.
func isMaximum(t *testing.T, got *fit.Result, all [][]engine.Observation) {
	t.Helper()
	if !got.Converged {
		t.Fatalf("not converged: %+v", got)
	}
	q, r := got.Parameters[0], got.Parameters[1]
	const h = 0.01
	at := func(a, b float64) float64 {
		return kalman(q.Value+a*h*q.StandardError, r.Value+b*h*r.StandardError, all)
	}
	qq, rr := (2*at(0, 0)-at(1, 0)-at(-1, 0))/(h*h), (2*at(0, 0)-at(0, 1)-at(0, -1))/(h*h)
	qr := (at(1, -1) + at(-1, 1) - at(1, 1) - at(-1, -1)) / (4 * h * h)
	near(t, "the log-likelihood", got.LogLikelihood, at(0, 0), 1e-6)
	near(t, "AIC", got.AIC, 4-2*at(0, 0), 1e-5)
	near(t, "the slope in q", (at(1, 0)-at(-1, 0))/(2*h), 0, 0.01)
	near(t, "the slope in r", (at(0, 1)-at(0, -1))/(2*h), 0, 0.01)
	near(t, "q's variance over that reported", rr/(qq*rr-qr*qr), 1, 0.04)
	near(t, "r's variance over that reported", qq/(qq*rr-qr*qr), 1, 0.04)
	near(t, "the correlation", got.Correlations[0][1], -qr/math.Sqrt(qq*rr), 0.02)
}

func near(t *testing.T, what string, got, want, tolerance float64) {
	t.Helper()
	if !(math.Abs(got-want) <= tolerance) {
		t.Errorf("%s is %v, not %v", what, got, want)
	}
}

func hasKinds(t *testing.T, findings []fit.Finding, want ...fit.Kind) {
	t.Helper()
	if !slices.EqualFunc(findings, want, func(f fit.Finding, kind fit.Kind) bool { return f.Kind == kind }) {
		t.Errorf("found %v, not %v", findings, want)
	}
}
