package fit

import (
	"fmt"
	"slices"
	"sort"

	"github.com/appf/appf/engine"
	"github.com/appf/appf/engine/model"
)

// RowError is the failure of the filter at one observation.
type RowError struct {
	// Track and Row are positions in the tracks that were given.
	Track, Row int
	Err        error
}

func (e *RowError) Error() string {
	return fmt.Sprintf("tracks[%d][%d]: %v", e.Track, e.Row, e.Err)
}

func (e *RowError) Unwrap() error { return e.Err }

// place is the position of an observation in the tracks that were given.
type place struct{ track, row int }

// data is the observations that the filter uses, in the order in which it folds them in.
type data struct {
	tracks [][]engine.Observation
	// order lists them track by track.
	order []place
	// reports counts the reports that hold a reading, and stale the observations that come too late.
	reports, stale int
}

// newData puts late observations in their places once, so that no run need replay the past.
func newData(spec *model.Spec, tracks [][]engine.Observation) (*data, error) {
	d := &data{tracks: tracks}
	for t, track := range tracks {
		first := len(d.order)
		var newest model.Time
		for r, o := range track {
			late := r > 0 && o.Time < newest
			switch {
			case o.Likelihood != nil:
				return nil, &RowError{t, r, &engine.InputError{Field: "likelihood", Reason: "belongs to the particles of one run, and cannot be used again"}}
			case late && spec.LateWindow == 0:
				return nil, &RowError{t, r, fmt.Errorf("%w from %v to %v: sort the rows, or give the model a late_window", engine.ErrTimeOrder, newest, o.Time)}
			case late && uint64(newest)-uint64(o.Time) > uint64(spec.LateWindow),
				spec.LateWindow > 0 && spec.Prior.Time != nil && o.Time < *spec.Prior.Time:
				d.stale++
				continue
			case !late:
				newest = o.Time
			}
			d.order = append(d.order, place{t, r})
			for _, report := range o.Reports {
				d.reports += min(1, len(report.Values)+len(report.Candidates))
			}
		}
		order := d.order[first:]
		sort.SliceStable(order, func(a, b int) bool { return track[order[a].row].Time < track[order[b].row].Time })
	}
	if d.reports == 0 {
		return nil, &engine.InputError{Field: "observations", Reason: "there are no readings"}
	}
	return d, nil
}

func (d *data) at(p place) engine.Observation { return d.tracks[p.track][p.row] }

// starts reports whether the observation at a position in the order is the first of its track.
func (d *data) starts(position int) bool {
	return position == 0 || d.order[position].track != d.order[position-1].track
}

// sets reports whether some observation sets a parameter.
func (d *data) sets(name string) bool {
	return slices.ContainsFunc(d.order, func(p place) bool {
		return slices.ContainsFunc(d.at(p).Parameters, func(v model.Value) bool { return v.Name == name })
	})
}

// doubts returns the findings on a run with some warnings.
func (d *data) doubts(warnings []engine.Warning) (findings []Finding) {
	for _, warning := range warnings {
		findings = append(findings, newFinding(Imprecise, nil, "The filter raised the warning %q, so it may have missed its tolerance.", warning))
	}
	if d.stale > 0 {
		findings = append(findings, newFinding(Stale, nil, "%d of the rows came later than the model's late_window, and went unused.", d.stale))
	}
	return findings
}
