package engine

import (
	"slices"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/measure"
	"github.com/appf/appf/engine/model"
)

// state is all that a sequence of observations leaves behind. It is never modified once a
// filter holds it, and neither is anything that it points to.
type state struct {
	// time is the time of law, if started.
	time    model.Time
	started bool
	params  []float64
	law     *measure.Measure

	// anchor is the last posterior, and legs lead from it to time. A method that looks ahead
	// starts there. When there is nothing to redo, anchor is law and there are no legs.
	anchor *measure.Measure
	legs   []leg
	// anchors counts the anchors so far, and predictions the calls since the last. They seed
	// the random methods, so that a prediction does not alter the draws of the next update.
	anchors, predictions uint64

	// rows counts the observations applied, in order of time.
	rows          uint64
	logLikelihood float64
	refusals      int
	flags         flags
}

// leg is a stretch of time with constant parameters.
type leg struct {
	start, end model.Time
	params     []float64
}

// maxLegs bounds the parameter changes that an update goes through again.
const maxLegs = 64

// flags is a set of warnings about a law.
type flags uint8

const (
	flagBudget flags = 1 << iota
	flagCollapsed
	flagUnreached
	allFlags = flagBudget | flagCollapsed | flagUnreached
)

func flagsOf(stats *step.Stats) (set flags) {
	for i, raised := range [...]bool{stats.BudgetBound, stats.Collapsed, stats.Unreached} {
		if raised {
			set |= 1 << i
		}
	}
	return set
}

// addTo appends the warnings that the list lacks.
func (set flags) addTo(list []Warning) []Warning {
	for i, warning := range [...]Warning{WarningBudget, WarningCollapsed, WarningUnreached} {
		if set&(1<<i) != 0 && !slices.Contains(list, warning) {
			list = append(list, warning)
		}
	}
	return list
}

func (s *state) env() sde.Env { return sde.Env{Time: s.time.Float(), Params: s.params} }

// anchorAt makes law the current law and the start of the next update.
func (s *state) anchorAt(law *measure.Measure) {
	s.law, s.anchor, s.legs = law, law, nil
	s.anchors, s.predictions = s.anchors+1, 0
}

// restarted returns s with a prior for its law, at a time or, with nil, at the next observation's.
func (s state) restarted(prior *measure.Measure, at *model.Time) *state {
	s.anchorAt(prior)
	s.refusals, s.flags, s.started = 0, 0, at != nil
	if at != nil {
		s.time = *at
	}
	return &s
}

// legTo returns the way from s to a time that is not earlier: one leg, or none.
func (s *state) legTo(end model.Time) []leg {
	if !s.started || end == s.time {
		return nil
	}
	return []leg{{s.time, end, s.params}}
}

// legsTo returns the way from the anchor to a time that is not before s, in buffer if it fits.
func (s *state) legsTo(end model.Time, buffer []leg) []leg {
	legs, last := append(buffer[:0], s.legs...), len(s.legs)-1
	if last < 0 || !slices.Equal(legs[last].params, s.params) {
		return append(legs, s.legTo(end)...)
	}
	legs[last].end = end
	return legs
}

// seed mixes the options' seed with the counters, by the finaliser of SplitMix64.
func seed(base, anchors, predictions uint64) (z uint64) {
	for _, word := range [...]uint64{base, anchors, predictions} {
		z += word + 0x9e3779b97f4a7c15
		z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
		z = (z ^ z>>27) * 0x94d049bb133111eb
		z ^= z >> 31
	}
	return z
}
