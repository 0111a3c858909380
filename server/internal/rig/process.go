//go:build unix

package rig

import (
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// Process is a command that a test starts, kills and starts again. It ends with the test.
type Process struct {
	t       testing.TB
	build   func() *exec.Cmd
	logPath string
	running *exec.Cmd
}

// NewProcess returns a process that is not yet running. Its output is shown if the test fails.
func NewProcess(t testing.TB, build func() *exec.Cmd) *Process {
	p := &Process{t: t, build: build, logPath: filepath.Join(t.TempDir(), "log")}
	t.Cleanup(func() {
		_ = p.Signal(syscall.SIGKILL)
		if log := p.Log(); t.Failed() {
			t.Logf("%s wrote:\n%s", build().Path, log[max(0, len(log)-4000):])
		}
	})
	return p
}

// Start runs the command, and waits until something listens at the address.
func (p *Process) Start(address string) {
	p.t.Helper()
	log, err := os.OpenFile(p.logPath, os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	if err != nil {
		p.t.Fatal(err)
	}
	defer log.Close()
	command := p.build()
	command.Stdout, command.Stderr = log, log
	if err := command.Start(); err != nil {
		p.t.Fatal(err)
	}
	p.running = command
	Eventually(p.t, command.Path+" listens", func() bool {
		conn, err := net.DialTimeout("tcp", address, time.Second)
		return err == nil && conn.Close() == nil
	})
}

// Signal sends a signal that ends the process, if it runs, and returns how it ended.
func (p *Process) Signal(signal syscall.Signal) error {
	if p.running == nil {
		return nil
	}
	defer func() { p.running = nil }()
	if err := p.running.Process.Signal(signal); err != nil {
		return err
	}
	return p.running.Wait()
}

// Pause stops the process, with its sockets open, and returns the function that lets it go on.
func (p *Process) Pause() (resume func()) {
	process := p.running.Process
	_ = process.Signal(syscall.SIGSTOP)
	return func() { _ = process.Signal(syscall.SIGCONT) }
}

// Server is a process that listens at an address.
type Server struct {
	*Process
	Address string
}

// StartServer starts a command that listens at the address.
func StartServer(t testing.TB, address string, build func() *exec.Cmd) *Server {
	s := &Server{NewProcess(t, build), address}
	s.Restart()
	return s
}

// Restart starts a server that has ended.
func (s *Server) Restart() { s.Start(s.Address) }

// SystemProgram finds a program that Debian keeps off most users' paths.
func SystemProgram(name string) string {
	if path, err := exec.LookPath(name); err == nil {
		return path
	}
	return filepath.Join("/usr/sbin", name)
}

// Log returns all that the process has written, over all its runs.
func (p *Process) Log() string {
	log, _ := os.ReadFile(p.logPath)
	return string(log)
}

// FreeAddress returns a loopback address on which nothing listens. Its port is below those that the
// system hands out, so no connection takes it while its server is down.
func FreeAddress(t testing.TB) string {
	for tries := 0; ; tries++ {
		address := fmt.Sprint("127.0.0.1:", 10_000+(firstPort+portsTried.Add(1))%20_000)
		listener, err := net.Listen("tcp", address)
		if err == nil && listener.Close() == nil {
			return address
		} else if tries == 100 {
			t.Fatal(err)
		}
	}
}

var (
	firstPort  = rand.Int32N(20_000)
	portsTried atomic.Int32
)
