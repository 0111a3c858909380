//go:build linux

package main

import (
	"encoding/binary"
	"flag"
	"os"

	"github.com/appf/appf/engine/recombine"
)

// reduce reads the weights and then each coordinate, and reports the processor time of every reduction.
func reduce(arguments []string) (map[string]any, error) {
	flags := flag.NewFlagSet("recombine", flag.ExitOnError)
	dim := flags.Int("dim", 3, "coordinates of a point")
	n := flags.Int("points", 2000, "points in the file")
	degree := flags.Int("degree", 5, "degree of the moments to keep")
	repeats := flags.Int("repeats", 5, "reductions to time")
	_ = flags.Parse(arguments) // It exits on an error.
	file, err := os.Open(flags.Arg(0))
	if err != nil {
		return nil, err
	}
	defer file.Close()
	columns := make([][]float64, 1+*dim)
	for i := range columns {
		columns[i] = make([]float64, *n)
		if err := binary.Read(file, binary.LittleEndian, columns[i]); err != nil {
			return nil, err
		}
	}
	var workspace recombine.Workspace
	var indices []int
	var weights, seconds []float64
	for range *repeats {
		start := processorSeconds()
		if indices, weights, err = workspace.Reduce(columns[0], columns[1:], *degree); err != nil {
			return nil, err
		}
		seconds = append(seconds, processorSeconds()-start)
	}
	return map[string]any{"seconds": seconds, "indices": indices, "weights": weights}, nil
}
