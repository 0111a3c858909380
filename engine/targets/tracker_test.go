package targets_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"flag"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"os"
	"reflect"
	"slices"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/engine/pool"
	"github.com/appf/appf/engine/targets"
)

func TestATargetKeepsItsIDFromBirthToDeath(t *testing.T) {
	readings := slices.Concat(slices.Repeat([][]float64{{-4, 5}}, 4), slices.Repeat([][]float64{{5}}, 10))
	var born, died []uint64
	estimates := run(t, compile(t, line), engine.Options{}, onLine(readings...))
	for _, e := range estimates {
		born, died = append(born, e.Scene.Born...), append(died, e.Scene.Died...)
	}
	first, last := estimates[3].Scene.Associations, estimates[len(estimates)-1].Scene
	if len(born) != 2 || !slices.Equal(died, []uint64{first[0].Target}) || len(last.Targets) != 1 || last.Targets[0].ID != first[1].Target {
		t.Errorf("born %v, died %v, associations %v, and at the end %v", born, died, first, last.Targets)
	}
	if a := last.Associations[0]; a.Detection != 0 || a.Target != last.Targets[0].ID || a.Probability < 0.9 {
		t.Errorf("the last association is %+v", a)
	}
}

func TestEveryKindOfModelFindsItsTarget(t *testing.T) {
	for name, changes := range map[string][]string{
		"a uniform prior": {"{mean: {x: 1}, sd: {x: 4}}", "{uniform: {x: [-5, 9]}}"},
		"a constraint":    {"prior:", "constraints: [x >= 0]\nprior:"},
		"jumps":           {"[{x: 0.5}]}", "[{x: 0.5}], jumps: [{rate: 0.05, next: {x: x + 3}}]}"},
		"an angle":        {"prior:", "angles: {x: radians}\nprior:", "sd: 0.5}", "sd: 0.5, angle: radians}"},
		"log-normal":      {"value: x, sd: 0.5", "value: 'abs(x) + 0.01', sd: 0.2, law: log-normal", "{x: 1}, sd: {x: 4}", "{x: 3}, sd: {x: 1}"},
		"a hard edge":     {"probability: 0.8", "probability: 0.8*(x > 0)"},
		"curved drift":    {"{diffusion", "{drift: {x: 0.1*sin(x - 2)}, diffusion"},
	} {
		t.Run(name, func(t *testing.T) {
			scene := run(t, compile(t, line, changes...), engine.Options{}, onLine([]float64{2}, []float64{2.1}, []float64{1.9}, []float64{2}))[3].Scene
			if len(scene.Targets) != 1 || scene.Targets[0].Existence < 0.9 || math.Abs(scene.Targets[0].Posterior.Mean[0]-2) > 0.3 {
				t.Errorf("the scene is %+v", scene)
			}
		})
	}
}

func TestAQueryAppliesToEachTarget(t *testing.T) {
	tracker := must(targets.New(compile(t, line, "value: x,", "value: x^2/4,"), engine.Options{}))(t)
	follow(t, tracker, onLine([]float64{4}, []float64{4}))
	if modes := must(tracker.Estimate(t.Context(), &engine.Query{Modes: true}))(t).Scene.Targets[0].Posterior.Modes; len(modes) != 2 || modes[0].Mean[0]*modes[1].Mean[0] > -14 {
		t.Errorf("the modes are %v, want two near ±4", modes)
	}
}

func TestManyTargetsAreFound(t *testing.T) {
	const count, side = 300, 1700
	scans, states := draw(1, count, side, 12)
	estimates := run(t, compile(t, plane(count, side)), engine.Options{}, scans)
	last, found := estimates[len(estimates)-1], 0
	for _, s := range states {
		if slices.ContainsFunc(last.Scene.Targets, func(target engine.Target) bool {
			return math.Hypot(target.Posterior.Mean[0]-s[0], target.Posterior.Mean[1]-s[1]) < 4
		}) {
			found++
		}
	}
	if found < count*97/100 || len(last.Scene.Targets) > count*102/100 || len(last.Warnings) > 0 {
		t.Errorf("%d found and %d listed, of %d, with warnings %v", found, len(last.Scene.Targets), count, last.Warnings)
	}
}

func TestACrowdKeepsBoundedHypothesesAndWarns(t *testing.T) {
	const count = 30
	for _, side := range []float64{9, 20} {
		scans, _ := draw(2, count, side, 4)
		// The model has clutter wherever the targets may go, so the square gets a border of it.
		random := rand.New(rand.NewPCG(4, 5))
		for _, scan := range scans {
			for range 9 * count {
				if x, y := 3*side*(random.Float64()-0.5), 3*side*(random.Float64()-0.5); max(math.Abs(x), math.Abs(y)) > side/2 {
					scan.Reports[0].Candidates = append(scan.Reports[0].Candidates, []model.Value{{Name: "px", Value: x}, {Name: "py", Value: y}})
				}
			}
		}
		all := run(t, compile(t, plane(count, side)), engine.Options{}, scans)
		last := all[3]
		scene := last.Scene
		if !slices.Contains(last.Warnings, engine.WarningAssociation) || scene.Hypotheses > 100*scene.Tracks || math.Abs(scene.ExpectedCount-count) > count/3 {
			t.Errorf("side %v: warnings %v, %d hypotheses of %d tracks, and a count of %v", side, last.Warnings, scene.Hypotheses, scene.Tracks, scene.ExpectedCount)
		}
	}
}

func TestOfFourTargetsInOnePlaceOneEnds(t *testing.T) {
	random := rand.New(rand.NewPCG(8, 9))
	var readings [][]float64
	for k := range 16 {
		scan := make([]float64, 4-k/10)
		for i := range scan {
			scan[i] = 0.3 * random.NormFloat64()
		}
		readings = append(readings, scan)
	}
	m := compile(t, line, "x: 0.5", "x: 0.05", "probability: 0.8, density: 0.05", "probability: 0.9, density: 0.001", "birth_rate: 0.2, survival: 0.9", "birth_rate: 0.005, survival: 0.99")
	for k, e := range run(t, m, engine.Options{}, onLine(readings...)) {
		if want := len(readings[k]); (k > 1 && k < 10 || k > 12) && len(e.Scene.Targets) != want {
			t.Errorf("scan %d lists %d targets and expects %.2f, want %d", k, len(e.Scene.Targets), e.Scene.ExpectedCount, want)
		}
	}
}

func TestTheSameBitsWithWorkersAndAfterASnapshot(t *testing.T) {
	scans, _ := draw(3, 40, 150, 6)
	for name, c := range map[string]struct {
		*model.Model
		scans []engine.Observation
	}{
		"linear": {compile(t, plane(40, 150)), scans},
		"folded": {compile(t, line, "value: x,", "value: x^2/4,"), onLine([]float64{1, 4}, []float64{1.2, 3, 6}, nil, []float64{0.3, 3})},
	} {
		options := engine.Options{Pool: pool.New(3)}
		tracker := must(targets.New(c.Model, options))(t)
		for k, want := range run(t, c.Model, engine.Options{}, c.scans) {
			tracker = must(targets.Restore(c.Model, options, must(tracker.AppendBinary(nil))(t)))(t)
			if got := follow(t, tracker, c.scans[k:k+1])[0]; !reflect.DeepEqual(got, want) {
				t.Fatalf("%s: scan %d differs", name, k)
			}
		}
	}
}

func TestARefusedCallChangesNothing(t *testing.T) {
	tracker := must(targets.New(compile(t, line), engine.Options{Limits: engine.Limits{Particles: 50}}))(t)
	follow(t, tracker, onLine([]float64{1}, []float64{1}))
	before := must(tracker.AppendBinary(nil))(t)
	cancelled, cancel := context.WithCancel(t.Context())
	cancel()
	third := func(readings ...float64) engine.Observation { return onLine(nil, nil, readings)[2] }
	for name, c := range map[string]struct {
		ctx  context.Context
		scan engine.Observation
		is   func(error) bool
	}{
		"late":                {t.Context(), onLine(nil)[0], func(err error) bool { return errors.Is(err, engine.ErrTimeOrder) }},
		"not a number":        {t.Context(), third(1, math.NaN()), func(err error) bool { return errors.As(err, new(*model.Error)) }},
		"too many detections": {t.Context(), third(make([]float64, 100_001)...), func(err error) bool { return errors.As(err, new(*model.Error)) }},
		"too many particles":  {t.Context(), third(make([]float64, 100)...), func(err error) bool { return errors.As(err, new(*engine.LimitError)) }},
		"cancelled":           {cancelled, third(1), func(err error) bool { return errors.Is(err, context.Canceled) }},
	} {
		if _, err := tracker.Update(c.ctx, c.scan, nil); !c.is(err) || !bytes.Equal(before, must(tracker.AppendBinary(nil))(t)) {
			t.Errorf("%s: the error is %v, or the tracker changed", name, err)
		}
	}
}

func TestForecastPredictAndReset(t *testing.T) {
	tracker := must(targets.New(compile(t, line), engine.Options{}))(t)
	now := follow(t, tracker, onLine([]float64{1}, []float64{1}))[1].Scene
	forecast := must(tracker.Forecast(t.Context(), 4*model.Unit, nil))(t).Scene
	if want := 0.81*now.ExpectedCount + 0.4; math.Abs(forecast.ExpectedCount-want) > 1e-3 {
		t.Errorf("the forecast expects %v targets, want %v", forecast.ExpectedCount, want)
	}
	if predicted := must(tracker.Predict(t.Context(), 4*model.Unit, nil))(t).Scene; !reflect.DeepEqual(predicted, forecast) {
		t.Errorf("the prediction is %+v, and the forecast was %+v", predicted, forecast)
	}
	if reset := must(tracker.Reset(t.Context(), nil, nil))(t).Scene; !slices.Equal(reset.Died, []uint64{1}) || reset.ExpectedCount != 2 {
		t.Errorf("after a reset the scene is %+v", reset)
	}
	if again := follow(t, tracker, onLine([]float64{1}))[0].Scene; !slices.Equal(again.Born, []uint64{2}) {
		t.Errorf("after a reset the ids %v are given out, want 2", again.Born)
	}
}

var write = flag.Bool("write", false, "write the fixture of a new version of the snapshot")

func TestTheFirstSnapshotOpens(t *testing.T) {
	const path = "testdata/snapshot-v1.bin"
	m, scans := compile(t, line), onLine([]float64{-2.1, 3}, []float64{-1.5, 0.4, 2.2}, []float64{-0.2, 1.1})
	if *write {
		tracker := must(targets.New(m, engine.Options{}))(t)
		follow(t, tracker, scans[:2])
		must(0, os.WriteFile(path, must(tracker.AppendBinary(nil))(t), 0o666))(t)
	}
	stored := must(os.ReadFile(path))(t)
	agree(t, follow(t, must(targets.Restore(m, engine.Options{}, stored))(t), scans[2:]), run(t, m, engine.Options{}, scans)[2:], 0.01)

	// Damage under a right checksum is refused, or else gives a tracker that does not panic.
	for at := range len(stored) - crc32.Size {
		damaged := slices.Clone(stored[:len(stored)-crc32.Size])
		damaged[at] ^= 0x42
		tracker, err := targets.Restore(m, engine.Options{}, binary.LittleEndian.AppendUint32(damaged, crc32.ChecksumIEEE(damaged)))
		if err == nil {
			if _, err = tracker.Update(t.Context(), scans[2], nil); errors.As(err, new(*pool.PanicError)) {
				t.Fatalf("byte %d: %v", at, err)
			}
		} else if !errors.Is(err, engine.ErrSnapshot) {
			t.Fatalf("byte %d: %v", at, err)
		}
	}
}

func BenchmarkScan(b *testing.B) {
	for _, count := range []int{100, 1000, 10_000} {
		b.Run(fmt.Sprint(count), func(b *testing.B) {
			side := 100 * math.Sqrt(float64(count))
			scans, _ := draw(1, count, side, 11)
			tracker := must(targets.New(compile(b, plane(count, side)), engine.Options{}))(b)
			follow(b, tracker, scans[:10])
			for b.Loop() {
				follow(b, tracker.Clone(), scans[10:])
			}
		})
	}
}
