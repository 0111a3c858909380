package rig

import (
	"io"
	"net"
	"sync"
	"testing"
)

// Relay is a stretch of network on loopback that a test can silence, or lead somewhere else.
type Relay struct {
	Address string

	mutex   sync.Mutex
	changed *sync.Cond
	target  string
	silent  bool
	conns   map[net.Conn]bool
}

// StartRelay forwards connections to a target until the test ends.
func StartRelay(t testing.TB, target string) *Relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Address: listener.Addr().String(), target: target, conns: map[net.Conn]bool{}}
	r.changed = sync.NewCond(&r.mutex)
	go func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			r.connect(conn)
		}
	}()
	t.Cleanup(func() {
		_ = listener.Close()
		r.Redirect("")
	})
	return r
}

// Silence holds all bytes back, with the connections open, or lets them go on.
func (r *Relay) Silence(silent bool) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	r.silent = silent
	r.changed.Broadcast()
}

// Redirect drops the connections and what was held back, and leads new ones to a target.
func (r *Relay) Redirect(target string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for conn := range r.conns {
		_ = conn.Close()
	}
	r.target, r.silent = target, false
	r.changed.Broadcast()
}

func (r *Relay) connect(near net.Conn) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	far, err := net.Dial("tcp", r.target)
	if err != nil {
		_ = near.Close()
		return
	}
	r.conns[near], r.conns[far] = true, true
	go r.forward(near, far)
	go r.forward(far, near)
}

func (r *Relay) forward(to, from net.Conn) {
	_, _ = io.Copy(heldWriter{r, to}, from)
	r.wait()
	_ = to.Close()
	r.mutex.Lock()
	defer r.mutex.Unlock()
	delete(r.conns, to)
}

func (r *Relay) wait() {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	for r.silent {
		r.changed.Wait()
	}
}

type heldWriter struct {
	relay *Relay
	conn  net.Conn
}

func (w heldWriter) Write(data []byte) (int, error) {
	w.relay.wait()
	return w.conn.Write(data)
}
