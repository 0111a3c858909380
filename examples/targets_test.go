package examples

import (
	"math"
	"path/filepath"
	"slices"
	"strconv"
	"testing"
)

// checkTargets runs an example of many targets, and asks that most true ones lie within the bands of a listed one.
func checkTargets(t *testing.T, appf, folder string, truth table) {
	model, scans := filepath.Join(folder, "model.yaml"), filepath.Join(folder, "observations.csv")
	listed, found := parseTable(t, run(t, appf, "track", model, scans, "--format", "csv")), 0
	number := func(text string) float64 {
		value, _ := strconv.ParseFloat(text, 64) // A scan that lists no target has empty cells, and so no band.
		return value
	}
	for _, target := range truth {
		if slices.ContainsFunc(listed, func(row map[string]string) bool {
			near := func(state string) bool {
				return math.Abs(number(row[state])-number(target[state])) < 4*number(row[state+".sd"])
			}
			return row["time"] == target["time"] && near("x") && near("y")
		}) {
			found++
		}
	}
	if float64(found) < 0.8*float64(len(truth)) {
		t.Errorf("only %d of %d true positions were found", found, len(truth))
	}
	run(t, appf, "plot", model, scans, "--truth", filepath.Join(folder, "truth.csv"), "--out", filepath.Join(folder, "targets.svg"))
}
