package cycle

import (
	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
	"github.com/appf/appf/engine/model"
)

// AppendLeg appends the leg between two times of a track whose prior holds at the origin.
func (c *Cycle) AppendLeg(dst []step.Leg, origin, from, to model.Time, params []float64) []step.Leg {
	return append(dst, step.Leg{Start: from.Float(), Duration: to.Since(from), Params: params})
}

// CutRows cuts the legs of a past where the dynamics switch. The model has no regimes.
func (c *Cycle) CutRows(rows []step.Row) (err error) {
	for i := 0; i < len(rows) && err == nil; i++ {
		rows[i].Legs, err = c.cut(0, rows[i].Legs)
	}
	return err
}

// cut returns the legs with a regime's parameters, cut where the dynamics switch in time, so that
// no method steps over a pulse.
func (c *Cycle) cut(regime int, legs []step.Leg) (pieces []step.Leg, err error) {
	if c.system.Regimes == nil && c.system.FindSwitches == nil {
		return legs, nil
	}
	var times []float64
	for _, leg := range legs {
		if leg.Params, err = c.Params(regime, leg.Params); err != nil {
			return nil, err
		}
		for more := c.system.Transition == nil; more; {
			times = c.system.Switches(times[:0], leg.Start, leg.Start+leg.Duration, leg.Params)
			more = len(times) == sde.MaxSwitches
			start, duration := leg.Start, leg.Duration
			for _, time := range times {
				if rest := duration - (time - start); rest > 0 && time > leg.Start {
					pieces = append(pieces, step.Leg{Start: leg.Start, Duration: time - leg.Start, Params: leg.Params})
					leg.Start, leg.Duration = time, rest
				}
			}
			if len(pieces) > c.settings.MaxSteps {
				return nil, &step.LimitError{Limit: "steps", Max: c.settings.MaxSteps}
			}
			more = more && leg.Start > start
		}
		pieces = append(pieces, leg)
	}
	return pieces, nil
}
