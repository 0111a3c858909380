package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/appf/appf/server"
)

const (
	smoothedWalk = "state: [x]\ndynamics: {diffusion: [{x: 1}]}\nsensors: {gauge: {measures: {z: {value: x, sd: 1}}}}\nprior: {time: 0, mean: {x: 0}, sd: {x: 1}}\n"
	twoWalks     = "time,track,z\n1,a,1\n1,b,-1\n2,a,\n2,b,0\n3,a,4\n3,b,1\n4,a,2\n4,b,2\n"
)

func TestSmoothGivesTheSameRowsLocallyAndFromAServer(t *testing.T) {
	args := []string{"smooth", writeFile(t, "walk.yaml", smoothedWalk), writeFile(t, "log.csv", "time,z\n1,3\n2,-2\n"), "--format", "jsonl", "--modes"}
	local := succeed(t, "", args...)
	// The two states have the prior precision [[3/2, −1], [−1, 1]], to which each reading adds one.
	if rows := parseRows(t, local); len(rows) != 2 || rows[0].Mean[0] < 0.999999 || rows[0].Mean[0] > 1.000001 {
		t.Errorf("got %s, want a first mean of 1", local)
	}
	if remote := succeed(t, "", append(args, "--server", startServer(t, server.Config{}))...); remote != local {
		t.Errorf("the server gives\n%s\nand a local run\n%s", remote, local)
	}
}

func TestSmoothFollowsAPipeAsItDoesAFile(t *testing.T) {
	path := writeFile(t, "walk.yaml", smoothedWalk)
	for _, lag := range []string{"1", "1.5"} {
		file := succeed(t, "", "smooth", path, writeFile(t, "log.csv", twoWalks), "--lag", lag)
		pipe := succeed(t, twoWalks, "smooth", path, "-", "--lag", lag)
		words := func(text string) []string {
			lines := strings.Split(text, "\n")
			for i, line := range lines {
				lines[i] = strings.Join(strings.Fields(line), " ")
			}
			return slices.Sorted(slices.Values(lines))
		}
		if !slices.Equal(words(pipe), words(file)) {
			t.Errorf("at a lag of %s a pipe gives\n%s\nand a file\n%s", lag, pipe, file)
		}
	}
}

func TestSmoothDrawsTrajectories(t *testing.T) {
	args := []string{"smooth", writeFile(t, "walk.yaml", smoothedWalk), writeFile(t, "log.csv", twoWalks), "--trajectories", "3"}
	paths := succeed(t, "", args...)
	if !strings.HasPrefix(paths, "time,track,trajectory,x\n1,a,1,") || strings.Count(paths, "\n") != 1+8*3 {
		t.Errorf("got\n%s", paths)
	}
	if succeed(t, "", args...) != paths || succeed(t, "", append(args, "--seed", "1")...) == paths {
		t.Error("the paths do not follow the seed")
	}
	mustContain(t, succeed(t, "", append(args, "--format", "jsonl")...), `{"time":4,"track":"b","trajectory":3,"state":[`)
}

func TestSmoothNamesMistakes(t *testing.T) {
	path, log := writeFile(t, "walk.yaml", smoothedWalk), writeFile(t, "log.csv", twoWalks)
	for want, args := range map[string][]string{
		"line 3: time goes back": {writeFile(t, "back.csv", "time,z\n2,1\n1,1\n")},
		"must not be negative":   {log, "--lag", "-1"},
		"exclude a lag":          {log, "--lag", "1", "--trajectories", "2"},
		"takes no summaries":     {log, "--modes", "--trajectories", "2"},
		"from 0 to 10000":        {log, "--trajectories", "10001"},
	} {
		if _, _, err := try(t, "", append([]string{"smooth", path}, args...)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestPlotDrawsTheSmoothedPosterior(t *testing.T) {
	out := filepath.Join(t.TempDir(), "out.svg")
	draw := func(more ...string) string {
		succeed(t, "", append([]string{"plot", writeFile(t, "walk.yaml", smoothedWalk), writeFile(t, "log.csv", twoWalks), "--track", "a", "--until", "2", "-o", out}, more...)...)
		picture, err := os.ReadFile(out)
		if err != nil {
			t.Fatal(err)
		}
		return string(picture)
	}
	for _, kind := range []string{"estimates", "density"} {
		if draw("--kind", kind, "--smooth") == draw("--kind", kind) {
			t.Errorf("the rows after --until do not change the smoothed %s", kind)
		}
	}
}
