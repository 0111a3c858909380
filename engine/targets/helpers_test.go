package targets_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/engine/targets"
)

const line = `
state: [x]
dynamics: {diffusion: [{x: 0.5}]}
sensors:
  sonar:
    measures: {z: {value: x, sd: 0.5}}
    clutter: {detection_probability: 0.8, density: 0.05}
prior: {mean: {x: 1}, sd: {x: 4}}
targets: {initial: 2, birth_rate: 0.2, survival: 0.9}
`

// plane is the model of the scenes that draw makes.
func plane(count int, side float64) string {
	return fmt.Sprintf(`
state: [x, y, vx, vy]
dynamics: {drift: {x: vx, y: vy}, diffusion: [{vx: 0.1}, {vy: 0.1}]}
sensors:
  radar:
    measures: {px: {value: x, sd: 1}, py: {value: y, sd: 1}}
    clutter: {detection_probability: 0.9, density: %g}
prior: {mean: {x: 0, y: 0, vx: 0, vy: 0}, sd: {x: %[2]g, y: %[2]g, vx: 1, vy: 1}}
targets: {initial: %d, birth_rate: %g, survival: 0.99}
`, float64(count)/(side*side), side/2, count, float64(count)/100)
}

func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// compile compiles a model after replacing each old text by the new one that follows it.
func compile(t testing.TB, text string, replacements ...string) *model.Model {
	t.Helper()
	spec := must(model.Parse([]byte(strings.NewReplacer(replacements...).Replace(text)), model.Limits{}))(t)
	return must(model.Compile(spec, model.Limits{}))(t)
}

// onLine returns scans of the model line, at the times 1, 2 and so on.
func onLine(readings ...[]float64) (scans []engine.Observation) {
	for k, scan := range readings {
		var report model.Report
		for _, z := range scan {
			report.Candidates = append(report.Candidates, []model.Value{{Name: "z", Value: z}})
		}
		scans = append(scans, engine.Observation{Time: model.Time(k+1) * model.Unit, Reports: []model.Report{report}})
	}
	return scans
}

// draw returns scans of targets that start in a square, with as many false detections, and the targets' last states.
func draw(seed uint64, count int, side float64, times int) (scans []engine.Observation, states [][4]float64) {
	random := rand.New(rand.NewPCG(seed, 1))
	anywhere := func() float64 { return side * (random.Float64() - 0.5) }
	for range count {
		states = append(states, [4]float64{anywhere(), anywhere(), random.NormFloat64(), random.NormFloat64()})
	}
	for k := range times {
		var report model.Report
		add := func(x, y float64) {
			report.Candidates = append(report.Candidates, []model.Value{{Name: "px", Value: x}, {Name: "py", Value: y}})
		}
		for i, s := range states {
			states[i] = [4]float64{s[0] + s[2], s[1] + s[3], s[2] + 0.1*random.NormFloat64(), s[3] + 0.1*random.NormFloat64()}
			if add(anywhere(), anywhere()); random.Float64() < 0.9 {
				add(states[i][0]+random.NormFloat64(), states[i][1]+random.NormFloat64())
			}
		}
		scans = append(scans, engine.Observation{Time: model.Time(k+1) * model.Unit, Reports: []model.Report{report}})
	}
	return scans, states
}

func follow(t testing.TB, tracker *targets.Tracker, scans []engine.Observation) (estimates []*engine.Estimate) {
	t.Helper()
	for _, scan := range scans {
		estimates = append(estimates, must(tracker.Update(t.Context(), scan, nil))(t))
	}
	return estimates
}

func run(t testing.TB, m *model.Model, options engine.Options, scans []engine.Observation) []*engine.Estimate {
	t.Helper()
	return follow(t, must(targets.New(m, options))(t), scans)
}

// agree compares the counts and the log-likelihoods of two runs.
func agree(t *testing.T, got, want []*engine.Estimate, within float64) {
	t.Helper()
	for k, e := range got {
		count, evidence := want[k].Scene.ExpectedCount, want[k].LogLikelihood
		if !(math.Abs(e.Scene.ExpectedCount-count) <= within && math.Abs(e.LogLikelihood-evidence) <= within) {
			t.Errorf("scan %d: count %v and log-likelihood %v, want %v and %v", k, e.Scene.ExpectedCount, e.LogLikelihood, count, evidence)
		}
	}
}
