package main

import (
	"bufio"
	"io"
	"math"
	"path/filepath"
	"strings"
	"testing"

	"github.com/appf/appf/server"
)

// bothWays runs a test in this process and through a server, on which it must leave nothing.
func bothWays(t *testing.T, test func(t *testing.T, filter ...string)) {
	filter := []string{"filter", writeFile(t, "walk.yaml", walk), "-", "--format", "jsonl"}
	t.Run("in process", func(t *testing.T) { test(t, filter...) })
	t.Run("server", func(t *testing.T) {
		address := startServer(t, server.Config{})
		test(t, append(filter, "--server", address)...)
		if left := succeed(t, "", "session", "list", "--server", address, "--format", "jsonl"); left != "" {
			t.Errorf("sessions are left:\n%s", left)
		}
	})
}

func near(got, want float64) bool { return math.Abs(got-want) < 1e-9 }

func TestFilterGivesEachTrackTheKalmanAnswer(t *testing.T) {
	bothWays(t, func(t *testing.T, filter ...string) {
		stdout, stderr, err := try(t, "time,track,z,push\n1,a,3,1\n2,b,4,\n2,a,,\n3,b,99,\n", filter...)
		rows := parseRows(t, stdout)
		if err != nil || len(rows) != 4 {
			t.Fatal(err, stdout)
		}
		for i, want := range []struct {
			track, status  string
			mean, variance float64
		}{{"a", "accepted", 2, 2.0 / 3}, {"b", "accepted", 3, 0.75}, {"a", "predicted", 3, 5.0 / 3}, {"b", "gated", 3, 1.75}} {
			got := rows[i]
			if got.Track != want.track || got.Status != want.status || !near(got.Mean[0], want.mean) || !near(got.Covariance[0][0], want.variance) {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
		mustContain(t, stderr, "gated (line 5)")
	})
}

func TestSummariesOfAGaussian(t *testing.T) {
	bothWays(t, func(t *testing.T, filter ...string) {
		row := parseRows(t, succeed(t, "time\n3\n", append(filter,
			"--expect", "x^2", "--moment", "x^4", "--region", "-2 < x < 2", "--quantiles", "0.975")...))[0]
		if !near(row.Expectations["x^2"], 4) || !near(row.Moments["x^4"], 48) ||
			!near(row.Probabilities["-2 < x < 2"], math.Erf(1/math.Sqrt2)) || math.Abs(row.Quantiles["0.975"][0]-2*1.959964) > 1e-5 {
			t.Errorf("%+v", row)
		}
	})
}

func TestRowsBeforeABadLineArePrinted(t *testing.T) {
	bothWays(t, func(t *testing.T, filter ...string) {
		for _, bad := range []string{"3,oops,1", "3,1,-1"} {
			stdout, _, err := try(t, "time,z,z.sd\n1,0,1\n2,0,1\n"+bad+"\n4,0,1\n", filter...)
			if len(parseRows(t, stdout)) != 2 || err == nil || !strings.HasPrefix(err.Error(), "standard input: line 4: ") {
				t.Errorf("%s: %v after\n%s", bad, err, stdout)
			}
		}
	})
}

func TestAPipeGetsEachAnswerBeforeItsNextRow(t *testing.T) {
	bothWays(t, func(t *testing.T, filter ...string) {
		stdin, rows := io.Pipe()
		answers, stdout := io.Pipe()
		done := make(chan error)
		go func() {
			err := execute(t, stdin, stdout, io.Discard, filter...)
			stdin.Close()
			stdout.Close()
			done <- err
		}()
		lines := bufio.NewScanner(answers)
		for _, text := range []string{"time,z\n1,0\n", "2,0\n", "3,0\n"} {
			if _, err := io.WriteString(rows, text); err != nil || !lines.Scan() {
				t.Errorf("no answer to %q: %v", text, err)
			}
		}
		rows.Close()
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

func TestANamedSessionContinuesAndTravels(t *testing.T) {
	model, address, export := writeFile(t, "walk.yaml", walk), startServer(t, server.Config{}), filepath.Join(t.TempDir(), "export")
	remote := func(stdin string, args ...string) string {
		t.Helper()
		return succeed(t, stdin, append(args, "--server", address)...)
	}
	first := remote("time,z\n1,3\n", "filter", model, "-", "--format", "jsonl", "--session", "=one")
	remote("", "session", "export", "=one", export)
	remote("", "session", "import", "two", export)
	second := remote("time,z\n2,1\n", "filter", model, "-", "--format", "jsonl", "--session", "two")
	if whole := succeed(t, "time,z\n1,3\n2,1\n", "filter", model, "-", "--format", "jsonl"); first+second != whole {
		t.Errorf("got\n%s%swant\n%s", first, second, whole)
	}

	forecast := parseRows(t, remote("", "session", "show", "=one", "--at", "4", "--format", "jsonl"))[0]
	if forecast.Time != "4" || !near(forecast.Covariance[0][0], 2.0/3+3) {
		t.Errorf("%+v", forecast)
	}
	mustContain(t, remote("", "session", "show", "=one"), "method appf-kernel", "dx = push dt", "2.00 ± 0.82")
	remote("time,track,z\n1,a,0\n", "filter", model, "-", "--session", "fleet")
	mustContain(t, remote("", "session", "list", "--format", "csv"), "\n'=one,ok,appf-kernel,1,", "\nfleet/a,", "\ntwo,ok,appf-kernel,2,")
	remote("", "session", "reset", "two")
	mustContain(t, remote("", "session", "show", "two"), "0.0 ± 1.0")

	_, _, err := try(t, "", "session", "delete", "=one", "absent", "two", "--server", address)
	if left := remote("", "session", "list"); err == nil || strings.Count(left, "\n") != 2 {
		t.Errorf("%v, and left are\n%s", err, left)
	}
}

// BenchmarkFilterRows shows what a row costs around the cheapest filter.
func BenchmarkFilterRows(b *testing.B) {
	const count = 5000
	model := writeFile(b, "walk.yaml", walk)
	rows := writeFile(b, "rows.csv", succeed(b, "", "simulate", model, "--rows", "5000", "--digits", "6"))
	b.ReportAllocs()
	for b.Loop() {
		if err := execute(b, nil, io.Discard, io.Discard, "filter", model, rows, "--format", "jsonl"); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(b.Elapsed().Nanoseconds())/count/float64(b.N), "ns/row")
}
