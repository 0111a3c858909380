// Package montecarlo holds the random particle filters, sir and sis.
package montecarlo

import (
	"errors"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

// Settings configures a filter.
type Settings struct {
	// Tolerance sets the step length, and the number of particles unless Particles does.
	Tolerance float64
	// Particles is the size of the sample. Budget caps it, and MaxSteps the steps in one call.
	// Zero means no cap.
	Particles, Budget, MaxSteps int
	// Guided steers the particles toward the observation (sis).
	Guided bool
}

// New returns the filter for a system.
func New(system *sde.System, settings Settings) (step.Method, error) {
	return nil, errors.New("montecarlo: the method has not landed")
}
