package model

import (
	"context"
	"errors"
)

var errPending = errors.New("model: simulation has not landed")

// Simulator draws one path of a model and observations of it.
type Simulator struct{}

// Simulate draws a state from the prior, which holds at start.
func (m *Model) Simulate(seed uint64, start Time) *Simulator { return &Simulator{} }

// Advance moves the path on to a time.
func (s *Simulator) Advance(ctx context.Context, to Time) error { return errPending }

// Set changes a parameter from now on.
func (s *Simulator) Set(name string, value float64) error { return errPending }

// State returns a copy of the true state.
func (s *Simulator) State() []float64 { return nil }

// Observe draws one report from each sensor.
func (s *Simulator) Observe() ([]Report, error) { return nil, errPending }
