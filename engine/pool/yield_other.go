//go:build !linux

package pool

// yieldThread leaves the order of threads to the system.
func yieldThread() {}
