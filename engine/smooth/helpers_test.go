package smooth

import (
	"math"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

const (
	gauge = "sensors: {gauge: {measures: {z: {value: x, sd: 0.5}}}}\n"
	walk  = "state: [x]\ndynamics: {diffusion: [{x: 1}]}\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}\n"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func compile(text string) *model.Model {
	return must(model.Compile(must(model.Parse([]byte(text), model.Limits{})), model.Limits{}))
}

// seen is an observation of the measure z, which is missing if it is NaN.
func seen(time, z float64) engine.Observation {
	o := engine.Observation{Time: must(model.FloatTime(time))}
	if !math.IsNaN(z) {
		o.Reports = []model.Report{{Values: []model.Value{{Name: "z", Value: z}}}}
	}
	return o
}

// series has a reading at each of the times 1, 2, …
func series(readings ...float64) (observations []engine.Observation) {
	for i, z := range readings {
		observations = append(observations, seen(float64(i+1), z))
	}
	return observations
}

func track(t *testing.T, text string, observations []engine.Observation, options Options) []Row {
	t.Helper()
	rows, err := Track(t.Context(), compile(text), observations, options)
	if err != nil {
		t.Fatal(err)
	}
	return rows
}

// agree checks a state's mean, in deviations, and its variance, relatively and at twice the tolerance.
func agree(t *testing.T, row Row, state int, mean, variance, tolerance float64) {
	t.Helper()
	got, spread := row.Mean[state], row.Covariance[state][state]
	if !(math.Abs(got-mean) <= tolerance*math.Sqrt(variance) && math.Abs(spread/variance-1) <= 2*tolerance) || row.Warnings != nil {
		t.Errorf("at time %v, state %d has mean %v, variance %v and warnings %v; want %v and %v", row.Time, state, got, spread, row.Warnings, mean, variance)
	}
}

func gaussian(x, sd float64) float64 { return math.Exp(-x*x/(2*sd*sd)) / sd }
