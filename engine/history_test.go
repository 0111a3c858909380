package engine_test

import (
	"bytes"
	"cmp"
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/appf/appf/engine"
)

// jumbled returns observations, predictions, outliers and parameter changes, some with equal
// times, in an order where none is more than lateness behind.
func jumbled(random *rand.Rand, n int, lateness float64) []engine.Observation {
	var rows []engine.Observation
	for i := range n {
		time := math.Round(10*(lateness*random.Float64()+float64(i)/10)) / 10
		o := seen(time, 1+0.3*random.NormFloat64())
		switch random.IntN(6) {
		case 0:
			o = setting(engine.Observation{Time: o.Time}, "push", random.Float64())
		case 1:
			o = setting(o, "offset", 0.1*random.Float64())
		case 2:
			o = seen(time, 1000)
		}
		rows = append(rows, o)
	}
	return rows
}

func sorted(rows []engine.Observation) []engine.Observation {
	return slices.SortedStableFunc(slices.Values(rows), func(a, b engine.Observation) int { return cmp.Compare(a.Time, b.Time) })
}

func TestLateObservationsGiveTheBitsOfTheSortedOrder(t *testing.T) {
	eachMethod(t, 200, func(t *testing.T, options engine.Options) {
		options.Tolerance = 0.05
		rows := jumbled(rand.New(rand.NewPCG(1, 1)), 10, 0.6)
		got, want := newFilter(well, options), newFilter(well, options)
		feed(t, got, rows...)
		feed(t, want, sorted(rows)...)
		sameLaw(t, got, want)
	})
}

func TestLongJumbledRunsThroughSnapshots(t *testing.T) {
	// This prior has no time, so a late observation may also be the first.
	m := compile(strings.Replace(walk, "time: 0, ", "", 1) + gatedGauge + "late_window: 4\nlost: {after: 2, reset: true}")
	for seed := range uint64(4) {
		rows := jumbled(rand.New(rand.NewPCG(seed, 2)), 150, 3.9)
		got, want := must(engine.New(m, engine.Options{})), must(engine.New(m, engine.Options{}))
		restored := got.Clone()
		for _, o := range rows {
			restored = must(engine.Restore(m, engine.Options{}, snapshot(restored)))
			feed(t, restored, o)
			if e := feed(t, got, o); e.Late != (o.Time < e.Time) || e.Status == engine.StatusStale {
				t.Fatalf("an observation at %v gave %+v", o.Time, e)
			}
		}
		feed(t, want, sorted(rows)...)
		sameLaw(t, got, want)
		if !bytes.Equal(snapshot(restored), snapshot(got)) {
			t.Error("restoring changed the state")
		}
	}
}

func TestHistoryIsBoundedAndReplayIsShort(t *testing.T) {
	f := newFilter(walk+gauge+"late_window: 80", engine.Options{})
	var sizes [2]int
	for time := range 400 {
		feed(t, f, seen(float64(time), 0))
		sizes[time/200] = max(sizes[time/200], f.Size())
	}
	if sizes[1] > sizes[0]*11/10 {
		t.Errorf("the size grew from %d to %d", sizes[0], sizes[1])
	}
	equal(t, "rows replayed when just late", feed(t, f, seen(397.5, 0)).Diagnostics.Replayed, 2)
	if replayed := feed(t, f, seen(349.5, 0)).Diagnostics.Replayed; replayed < 51 || replayed > 61 {
		t.Errorf("%d rows replayed for one that is 51 late", replayed)
	}
	equal(t, "status at the window's edge", feed(t, f, seen(319, 0)).Status, engine.StatusAccepted)

	before := snapshot(f)
	e := feed(t, f, setting(seen(318.999999999, 0), "push", 1))
	equal(t, "reply beyond it", []any{e.Status, e.Late, e.Time}, []any{engine.StatusStale, true, at(399)})
	equal(t, "the filter", snapshot(f), before)
}

func TestTheLimitOnLateHistory(t *testing.T) {
	f := newFilter(walk+gauge+"late_window: 1000", engine.Options{Limits: engine.Limits{LateHistory: 16}})
	for time := 1.0; time <= 100; time++ {
		feed(t, f, seen(time, 0))
		if time > 17 {
			equal(t, "status within the limit", statusOf(t, f, seen(time-15.5, 0)), engine.StatusAccepted)
			_, err := f.Update(t.Context(), seen(time-16.5, 0), nil)
			if limit, ok := errors.AsType[*engine.LimitError](err); !ok || limit.Limit != "late history" {
				t.Fatalf("at time %v the error is %v", time, err)
			}
		}
	}
	if size := len(snapshot(f)); size > 2000 {
		t.Errorf("the snapshot has %d bytes", size)
	}
}

func TestTheFilterKeepsNoReferenceToAnObservation(t *testing.T) {
	got, want := newFilter(walk+gauge+"late_window: 5", engine.Options{}), newFilter(walk+gauge, engine.Options{})
	o := seen(2, 1)
	feed(t, got, o)
	o.Reports[0].Values[0].Value = 99
	feed(t, got, seen(1, 0))
	feed(t, want, seen(1, 0), seen(2, 1))
	sameLaw(t, got, want)
}
