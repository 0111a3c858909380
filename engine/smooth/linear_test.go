package smooth

import (
	"errors"
	"math"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"gonum.org/v1/gonum/mat"
	"gonum.org/v1/gonum/stat"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

// process is a Gaussian process for the state x.
type process struct {
	mean       func(t float64) float64
	covariance func(early, late float64) float64
}

// given conditions the process at the observations' times on their readings, all at once.
func (p process) given(observations []engine.Observation) (*mat.VecDense, *mat.Dense) {
	const sd = 0.5
	n := len(observations)
	mean, covariance := mat.NewVecDense(n, nil), mat.NewDense(n, n, nil)
	for i, a := range observations {
		mean.SetVec(i, p.mean(a.Time.Float()))
		for j, b := range observations {
			covariance.Set(i, j, p.covariance(min(a.Time, b.Time).Float(), max(a.Time, b.Time).Float()))
		}
	}
	for i, o := range observations {
		if o.Reports != nil {
			column, variance := mat.VecDenseCopyOf(covariance.ColView(i)), covariance.At(i, i)+sd*sd
			mean.AddScaledVec(mean, (o.Reports[0].Values[0].Value-mean.AtVec(i))/variance, column)
			covariance.RankOne(covariance, -1/variance, column, column)
		}
	}
	return mean, covariance
}

func zero(float64) float64 { return 0 }

var brownian = process{zero, func(s, _ float64) float64 { return 1 + s }}

func uneven() []engine.Observation {
	return []engine.Observation{seen(0.5, 1), seen(1, math.NaN()), seen(2.5, 2), seen(2.5, 3), seen(3, 2.5), seen(7, -1), seen(8, math.NaN())}
}

func TestLinearModelsAreExact(t *testing.T) {
	const moving = "state: [x, v]\nprior: {time: 0, mean: {x: 0, v: 0}, sd: {x: 1, v: 1}}\n"
	for name, c := range map[string]struct {
		text string
		process
	}{
		"walk":     {walk, brownian},
		"no noise": {moving + "dynamics: {drift: {x: v}}\n", process{zero, func(s, u float64) float64 { return 1 + s*u }}},
		"noise on velocity": {moving + "dynamics: {drift: {x: v}, diffusion: [{v: 1}]}\n",
			process{zero, func(s, u float64) float64 { return 1 + s*u + s*s*(3*u-s)/6 }}},
		"known state": {"state: [v, x]\nprior: {time: 0, mean: {x: 0, v: 0.3}, sd: {x: 1, v: 0}}\ndynamics: {drift: {x: v}, diffusion: [{x: 1}]}\n",
			process{func(t float64) float64 { return 0.3 * t }, brownian.covariance}},
		"pulse": {"state: [x]\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}\ndynamics: {drift: {x: 'if(4 <= t < 4.5, 2, 0)'}, diffusion: [{x: 1}]}\n",
			process{func(t float64) float64 { return min(max(2*t-8, 0), 1) }, brownian.covariance}},
		"map": {"state: [x]\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}\ndynamics: {interval: 0.5, next: {x: x}, noise: [{x: sqrt(dt)}]}\n", brownian},
	} {
		t.Run(name, func(t *testing.T) {
			mean, covariance := c.given(uneven())
			for i, row := range track(t, c.text+gauge, uneven(), Options{}) {
				agree(t, row, slices.Index(compile(c.text+gauge).Spec().State, "x"), mean.AtVec(i), covariance.At(i, i), 1e-8)
			}
		})
	}
}

func TestAnExactMeasurePinsItsRow(t *testing.T) {
	rows := track(t, walk+"sensors: {gauge: {measures: {z: {value: x, sd: 0}}}}", series(1, math.NaN(), 4), Options{})
	if agree(t, rows[1], 0, 2.5, 0.5, 1e-9); math.Abs(rows[0].Mean[0]-1) > 1e-9 || rows[0].Covariance[0][0] > 1e-18 {
		t.Errorf("the first row has mean %v and covariance %v", rows[0].Mean, rows[0].Covariance)
	}
}

func TestALagConditionsOnTheRowsWithinIt(t *testing.T) {
	all := uneven()
	for _, lag := range []model.Time{1, 2 * model.Unit, 100 * model.Unit} {
		for i, row := range track(t, walk+gauge, all, Options{Filter: engine.Options{Lag: lag}}) {
			mean, covariance := brownian.given(slices.DeleteFunc(uneven(), func(o engine.Observation) bool { return o.Time > all[i].Time+lag }))
			agree(t, row, 0, mean.AtVec(i), covariance.At(i, i), 1e-9)
		}
	}
}

func TestGatedLateAndStaleRows(t *testing.T) {
	const text = walk + "sensors: {gauge: {measures: {z: {value: x, sd: 0.5}}, gate: 0.999}}\nlate_window: 1.5"
	given := []engine.Observation{seen(1, 1), seen(3, 2), seen(2, 0.5), seen(4, 90), seen(1.5, 7), seen(5, 3), seen(4.5, 2)}
	used := slices.Clone(given)
	used[3], used[4] = seen(4, math.NaN()), seen(4, math.NaN())
	mean, covariance := brownian.given(used)
	filter, total := must(engine.New(compile(text), engine.Options{})), 0.0
	for _, lag := range []model.Time{0, 10 * model.Unit} {
		rows := track(t, text, given, Options{Filter: engine.Options{Lag: lag}})
		for i, row := range rows {
			agree(t, row, 0, mean.AtVec(i), covariance.At(i, i), 1e-9)
			if lag > 0 {
				continue
			}
			want := must(filter.Update(t.Context(), given[i], nil))
			if total = want.LogLikelihood; row.Time != used[i].Time || row.Status != want.Status || row.Late != want.Late {
				t.Errorf("row %d is %s at %v, late %v; want %s at %v, late %v", i, row.Status, row.Time, row.Late, want.Status, used[i].Time, want.Late)
			}
		}
		if got := rows[len(rows)-1].LogLikelihood; math.Abs(got-total) > 1e-9 {
			t.Errorf("the log-likelihood is %v, want %v", got, total)
		}
	}
}

func TestALostTrackStartsAfresh(t *testing.T) {
	const text = walk + "sensors: {gauge: {measures: {z: {value: x, sd: 0.5}}, gate: 0.999}}\nlost: {after: 1, reset: true}"
	rows := track(t, text, series(1, 0, 30, 24), Options{})
	mean, covariance := brownian.given(series(1, 0))
	if rows[2].Status != engine.StatusReset {
		t.Fatalf("the third row is %s", rows[2].Status)
	}
	for i := range 2 {
		agree(t, rows[i], 0, mean.AtVec(i), covariance.At(i, i), 1e-9)
	}
}

func TestTrajectoriesHaveTheJointLaw(t *testing.T) {
	options := Options{Trajectories: 4000, Filter: engine.Options{Seed: 3}}
	rows := track(t, walk+gauge, uneven(), options)
	mean, covariance := brownian.given(uneven())
	for i, a := range rows {
		if got := stat.Mean(slices.Concat(a.States...), nil); math.Abs(got-mean.AtVec(i)) > 0.07*math.Sqrt(covariance.At(i, i)) {
			t.Errorf("row %d has mean %v, want %v", i, got, mean.AtVec(i))
		}
		for j, b := range rows {
			got := stat.Covariance(slices.Concat(a.States...), slices.Concat(b.States...), nil)
			if math.Abs(got-covariance.At(i, j)) > 0.09*math.Sqrt(covariance.At(i, i)*covariance.At(j, j)) {
				t.Errorf("rows %d and %d have covariance %v, want %v", i, j, got, covariance.At(i, j))
			}
		}
	}
	if !cmp.Equal(track(t, walk+gauge, uneven(), options)[0].States, rows[0].States) {
		t.Error("one seed gave other trajectories")
	}
	if options.Filter.Seed++; cmp.Equal(track(t, walk+gauge, uneven(), options)[0].States, rows[0].States) {
		t.Error("two seeds gave the same trajectories")
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for field, options := range map[string]Options{
		"check":              {Filter: engine.Options{Check: true}},
		"lag":                {Filter: engine.Options{Lag: -1}},
		"trajectories":       {Trajectories: 1, Filter: engine.Options{Lag: 1}},
		"query.quantiles[0]": {Query: &engine.Query{Quantiles: []float64{2}}},
	} {
		_, err := Track(t.Context(), compile(walk+gauge), series(1), options)
		if input, ok := errors.AsType[*engine.InputError](err); !ok || input.Field != field {
			t.Errorf("got %v, want an error in %s", err, field)
		}
	}
	_, err := Track(t.Context(), compile(walk+gauge), append(series(1, 2), seen(1, 1)), Options{})
	if row, ok := errors.AsType[*RowError](err); !ok || row.Row != 2 || !errors.Is(err, engine.ErrTimeOrder) {
		t.Errorf("got %v, want time going back in the third row", err)
	}
	stop := errors.New("stop")
	if _, err := Track(t.Context(), compile(walk+gauge), series(1, 2), Options{Progress: func(int, int) error { return stop }}); !errors.Is(err, stop) {
		t.Errorf("got %v, want the error of Progress", err)
	}
}
