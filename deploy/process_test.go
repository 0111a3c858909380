//go:build integration

package deploy

import (
	"bytes"
	"net"
	"os"
	"os/exec"
	"testing"
	"time"
)

func freeAddress(t *testing.T) string {
	t.Helper()
	listener := must(net.Listen("tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	return listener.Addr().String()
}

func inFolder(folder, program string, args ...string) *exec.Cmd {
	command := exec.Command(program, args...)
	command.Dir = folder
	return command
}

// start runs a command until the test ends, and shows its errors if the test fails.
func start(t *testing.T, command *exec.Cmd) {
	t.Helper()
	var log bytes.Buffer
	command.Stderr = &log
	if err := command.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		_ = command.Process.Signal(os.Interrupt) // it may have ended already
		if err := command.Wait(); t.Failed() {
			t.Logf("%v: %v\n%s", command.Args, err, &log)
		}
	})
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(250 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited a minute until %s", what)
		}
	}
}
