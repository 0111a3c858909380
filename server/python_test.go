//go:build integration && unix

package server

import (
	"bytes"
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/appf/appf/client"
	appfv1 "github.com/appf/appf/proto/appf/v1"
)

// python returns a command that runs the Python client's side of a test.
func python(t *testing.T, arguments ...string) *exec.Cmd {
	command := exec.CommandContext(t.Context(), cmp.Or(os.Getenv("EXAMPLES_PYTHON"), "python3"), append([]string{"testdata/feed.py"}, arguments...)...)
	command.Env = append(os.Environ(), "PYTHONPATH="+must(filepath.Abs("../client/python/src"))(t), "MODEL="+walk)
	return command
}

// pythonSessions is how many ways of feeding a session testdata/feed.py has.
const pythonSessions = 5

// pythonFleet feeds sessions from Python, at the pace of a fleet.
type pythonFleet struct {
	rows           int
	command        *exec.Cmd
	output, errors bytes.Buffer
}

func startPythonFleet(t *testing.T, address string, pace *fleet) *pythonFleet {
	f := &pythonFleet{rows: pace.rows, command: python(t, "fleet", address)}
	f.command.Stdout, f.command.Stderr = &f.output, &f.errors
	input := must(f.command.StdinPipe())(t)
	ok(t, f.command.Start())
	t.Cleanup(func() { _ = f.command.Wait() })
	go func() {
		defer input.Close()
		for i := 1; i <= f.rows && t.Context().Err() == nil; {
			if int64(i) > pace.allowed.Load() {
				time.Sleep(2 * time.Millisecond)
				continue
			}
			fmt.Fprintln(input, float64(i)/10, row(i).Values["z"])
			i++
		}
	}()
	return f
}

// check requires every reply and every session to be as in an uninterrupted run.
func (f *pythonFleet) check(t *testing.T, c *client.Client) {
	if err := f.command.Wait(); err != nil {
		t.Fatalf("%v\n%s", err, &f.errors)
	}
	var received map[string][][4]float64
	ok(t, json.Unmarshal(f.output.Bytes(), &received))
	same(t, len(received), pythonSessions)
	summary := func(e *appfv1.Estimate) [4]float64 {
		return [4]float64{float64(e.Revision), e.Mean[0], e.Covariance[0], e.LogLikelihood}
	}
	var want [][4]float64
	for _, estimate := range uninterrupted(t, request("", walk, sampled(20)), f.rows+1) {
		want = append(want, summary(estimate))
	}
	for id, got := range received {
		same(t, append(got, summary(must(c.Session(id).Update(t.Context(), row(f.rows+1), nil))(t))), want)
	}
}
