// Package rig serves tests: it starts real processes on loopback, and waits for conditions.
package rig

import (
	"testing"
	"time"
)

// Eventually waits for a condition, and fails the test if a minute passes first.
func Eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(3 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting until %s", what)
		}
	}
}
