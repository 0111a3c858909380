package server

import (
	"runtime"
	"sync"
)

// crew runs functions on goroutines that it reuses. The engine needs a deep stack: lent from here,
// that stays in the processor's cache, and thousands of streams need not each grow their own.
type crew struct {
	mutex sync.Mutex
	// idle lists the members that wait for a task, the most recent last.
	idle   []chan task
	closed bool
}

type task struct {
	run  func()
	done chan<- error
}

// do runs a function at once, and returns its panic, if any. The channel is the caller's, with room for one.
func (c *crew) do(run func(), done chan error) error {
	c.mutex.Lock()
	var member chan task
	if last := len(c.idle) - 1; last >= 0 {
		member, c.idle = c.idle[last], c.idle[:last]
	} else {
		member = make(chan task, 1)
		go c.work(member)
	}
	c.mutex.Unlock()
	member <- task{run, done}
	return <-done
}

func (c *crew) work(member chan task) {
	for t := range member {
		err := t.try()
		c.rest(member)
		t.done <- err
	}
}

func (t task) try() (err error) {
	defer func() { notePanic(recover(), &err) }()
	t.run()
	return nil
}

// rest makes a member idle, or ends it if enough are.
func (c *crew) rest(member chan task) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.closed || len(c.idle) >= 4*runtime.NumCPU() {
		close(member)
	} else {
		c.idle = append(c.idle, member)
	}
}

func (c *crew) close() {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for _, member := range c.idle {
		close(member)
	}
	c.idle, c.closed = nil, true
}
