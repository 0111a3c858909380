package cycle

import (
	"errors"

	"github.com/appf/appf/engine/internal/step"
)

func (c *Cycle) hasEvents() bool { return c.moves != c.system }

func (p *Prediction) passEvents([]Part, []step.Leg) ([]step.Leg, error) {
	return nil, errors.ErrUnsupported
}

func (p *Prediction) constrain() error { return errors.ErrUnsupported }
