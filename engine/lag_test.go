package engine_test

import (
	"errors"
	"testing"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
	"github.com/appf/appf/engine/smooth"
)

func wander(count int) (observations []engine.Observation) {
	for i := range count {
		observations = append(observations, seen(0.4*float64(i+1)+0.1*float64(i%3), 1+0.3*float64(i*7%5-2)))
	}
	return observations
}

// lagged returns what a filter gives of some observations, the pending rows included.
func lagged(t *testing.T, f *engine.Filter, observations []engine.Observation) (rows []*engine.Estimate) {
	t.Helper()
	for _, o := range observations {
		rows = append(rows, feed(t, f, o).Smoothed...)
	}
	return append(rows, must(f.Estimate(t.Context(), &engine.Query{Pending: true})).Smoothed...)
}

func TestLagGivesEachRowOnceAsTheSmootherWould(t *testing.T) {
	observations, options := wander(8), engine.Options{Lag: at(1.2), Tolerance: 0.05}
	for _, text := range []string{walk + gauge, well} {
		got := lagged(t, newFilter(text, options), observations)
		want := must(smooth.Track(t.Context(), compile(text), observations, smooth.Options{Filter: options}))
		equal(t, "rows", len(got), len(want))
		for i, row := range got {
			equal(t, "time", row.Time, observations[i].Time)
			equal(t, "status", row.Status, want[i].Status)
			equal(t, "mean", row.Mean, want[i].Mean)
			equal(t, "covariance", row.Covariance, want[i].Covariance)
			near(t, "log-likelihood", row.LogLikelihood, want[i].LogLikelihood, 1e-12)
		}
	}
}

func TestLagSurvivesASnapshot(t *testing.T) {
	observations := wander(8)
	observations[4], observations[5] = observations[5], observations[4]
	for _, method := range []engine.Method{engine.MethodKernel, engine.MethodSIR} {
		options := engine.Options{Lag: at(1.2), Tolerance: 0.1, Method: method}
		kept, restored := newFilter(well, options), newFilter(well, options)
		for _, o := range observations {
			restored = must(engine.Restore(compile(well), options, snapshot(restored)))
			equal(t, "smoothed rows", feed(t, restored, o).Smoothed, feed(t, kept, o).Smoothed)
		}
		equal(t, "pending rows", lagged(t, restored, nil), lagged(t, kept, nil))
	}
}

func TestLagTakesInALateRow(t *testing.T) {
	const text = walk + gauge + "late_window: 2"
	options, inOrder, late := engine.Options{Lag: at(2)}, wander(10), wander(10)
	late[6], late[7] = late[7], late[6]
	got, want := lagged(t, newFilter(text, options), late), lagged(t, newFilter(text, options), inOrder)
	equal(t, "rows", len(got), len(want))
	for i := 4; i < len(want); i++ {
		equal(t, "time", got[i].Time, want[i].Time)
		equal(t, "mean", got[i].Mean, want[i].Mean)
	}
}

func TestLagKeepsBoundedMemory(t *testing.T) {
	for _, options := range []engine.Options{{Lag: at(2)}, {Lag: at(1e6), Limits: engine.Limits{LateHistory: 5}}} {
		f, observations, given := newFilter(walk+gauge, options), wander(300), 0
		var early int
		for i, o := range observations {
			if given += len(feed(t, f, o).Smoothed); i == 29 {
				early = len(snapshot(f))
			}
		}
		if size := len(snapshot(f)); size > early*5/4 {
			t.Errorf("the snapshot grew from %d to %d bytes", early, size)
		}
		equal(t, "rows", given+len(lagged(t, f, nil)), len(observations))
	}
}

func TestResetEndsTheLag(t *testing.T) {
	f := newFilter(walk+gauge, engine.Options{Lag: at(100)})
	pending := lagged(t, f, wander(3))
	given := must(f.Reset(t.Context(), nil, nil)).Smoothed
	equal(t, "rows", len(given), 3)
	equal(t, "mean", given[0].Mean, pending[0].Mean)
	equal(t, "rows left", len(lagged(t, f, nil)), 0)
}

func TestLagMustNotBeNegative(t *testing.T) {
	_, err := engine.New(compile(walk+gauge), engine.Options{Lag: -model.Unit})
	if input, ok := errors.AsType[*engine.InputError](err); !ok || input.Field != "lag" {
		t.Errorf("got %v, want an error in the lag", err)
	}
}
