// Package klv holds the point-particle methods of Lee and Lyons, the patched particle filter
// (PPF) and its adaptive form (APPF), which predict by Kusuoka-Lyons-Victoir cubature.
package klv

import (
	"errors"

	"github.com/appf/appf/engine/internal/sde"
	"github.com/appf/appf/engine/internal/step"
)

// New returns the method, or an error that names the setting that does not fit the system.
func New(_ *sde.System, settings Settings) (step.Method, error) {
	if err := settings.validate(); err != nil {
		return nil, err
	}
	return nil, errors.New("ppf and appf are not available yet")
}
