package store

import (
	"errors"
	"fmt"
	"runtime"
	"strings"
	"sync"
	"syscall"

	"go.etcd.io/bbolt"
)

// maxGroup bounds the writes that share a transaction.
const maxGroup = 4096

// write is a compare-and-swap of one key. A nil state deletes it.
type write struct {
	key, definition, state []byte
	old                    int64

	err  error
	done sync.WaitGroup
}

func (w *write) wait() error {
	w.done.Wait()
	return w.err
}

func (w *write) apply(b buckets) error {
	w.err = nil
	switch {
	case decodeState(b.states.Get(w.key)).Version != w.old:
		w.err = ErrConflict
		return nil
	case w.state == nil:
		return b.delete(w.key)
	case w.old == 0:
		if err := b.definitions.Put(w.key, w.definition); err != nil {
			return err
		}
	}
	return b.states.Put(w.key, w.state)
}

// committer puts all the writes that arrive during one commit into the next. A lone write waits
// for nothing, unlike with bbolt's Batch, and many writers share a commit's two syncs.
type committer struct {
	db      *bbolt.DB
	queue   chan *write
	stopped chan struct{}
}

func startCommitter(db *bbolt.DB) *committer {
	c := &committer{db: db, queue: make(chan *write, maxGroup), stopped: make(chan struct{})}
	go c.run()
	return c
}

func (c *committer) enqueue(w *write) {
	w.done.Add(1)
	c.queue <- w
}

func (c *committer) submit(w *write) error {
	c.enqueue(w)
	return w.wait()
}

func (c *committer) stop() {
	close(c.queue)
	<-c.stopped
}

func (c *committer) run() {
	defer close(c.stopped)
	var group []*write
	for first := range c.queue {
		runtime.Gosched() // Writers that are ready to run join this group.
		group = append(group[:0], first)
		for len(c.queue) > 0 && len(group) < maxGroup {
			group = append(group, <-c.queue)
		}
		c.commit(group)
		clear(group)
	}
}

// commit halves a group that fails, so that one write too large for the disk, or on a damaged
// page, does not fail the others.
func (c *committer) commit(group []*write) {
	err := guard(func() error {
		return c.db.Update(func(tx *bbolt.Tx) error {
			b := bucketsOf(tx)
			for _, w := range group {
				if err := w.apply(b); err != nil {
					return err
				}
			}
			return nil
		})
	})
	if err != nil && len(group) > 1 {
		c.commit(group[:len(group)/2])
		c.commit(group[len(group)/2:])
		return
	}
	if diskFull(err) {
		err = fmt.Errorf("%w: %w", ErrFull, err)
	}
	for _, w := range group {
		if err != nil {
			w.err = err
		}
		w.done.Done()
	}
}

// diskFull compares text, because bbolt flattens the errors of growing its file.
func diskFull(err error) bool {
	if err == nil {
		return false
	}
	for _, cause := range []error{ErrSizeLimit, syscall.ENOSPC, syscall.EDQUOT, syscall.EFBIG} {
		if errors.Is(err, cause) || strings.HasSuffix(err.Error(), cause.Error()) {
			return true
		}
	}
	return false
}
