//go:build linux

// Probe times the engine through its public API, for the benchmarks, and prints one JSON object.
//
//	probe track [flags] MODEL         filters observations, read from a file or simulated
//	probe recombine [flags] POINTS    reduces points, read as little-endian float64s
package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"time"
)

func main() {
	if err := run(os.Args[1:]); err != nil {
		fmt.Fprintln(os.Stderr, "probe:", err)
		os.Exit(1)
	}
}

func run(arguments []string) error {
	commands := map[string]func([]string) (map[string]any, error){"track": track, "recombine": reduce}
	if len(arguments) == 0 || commands[arguments[0]] == nil {
		return errors.New("the first argument must be track or recombine")
	}
	result, err := commands[arguments[0]](arguments[1:])
	if err != nil {
		return err
	}
	if result["peak_bytes"], err = peakMemory(); err != nil {
		return err
	}
	return json.NewEncoder(os.Stdout).Encode(result)
}

// processorSeconds returns the user and system time of all threads so far.
func processorSeconds() float64 {
	var usage syscall.Rusage
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &usage) // It fails only on a bad argument.
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// peakMemory returns the greatest resident size. That of getrusage would include the parent's.
func peakMemory() (int64, error) {
	status, err := os.ReadFile("/proc/self/status")
	if err != nil {
		return 0, err
	}
	_, value, _ := strings.Cut(string(status), "VmHWM:")
	var kibibytes int64
	_, err = fmt.Sscan(value, &kibibytes)
	return kibibytes << 10, err
}
