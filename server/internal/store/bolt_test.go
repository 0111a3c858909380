package store

import (
	"fmt"
	"strings"
	"sync"
	"testing"

	"go.etcd.io/bbolt"
)

func TestBolt(t *testing.T) {
	dir := t.TempDir()
	testStore(t, func() (Store, error) { return OpenBolt(dir, 0) })
}

func openBolt(t *testing.T, dir string, maxBytes int) *Bolt {
	s, err := OpenBolt(dir, maxBytes)
	is(t, err, nil)
	t.Cleanup(func() { is(t, s.Close(), nil) })
	return s
}

func TestBoltRefusesASecondServer(t *testing.T) {
	dir := t.TempDir()
	openBolt(t, dir, 0)
	if _, err := OpenBolt(dir, 0); err == nil || !strings.Contains(err.Error(), "in use") {
		t.Fatalf("got %v", err)
	}
}

func TestBoltSharesCommits(t *testing.T) {
	s := openBolt(t, t.TempDir(), 0)
	held, err := s.db.Begin(true)
	is(t, err, nil)
	first := held.ID()
	writes := make([]*write, 500)
	for i := range writes {
		writes[i] = &write{key: fmt.Append(nil, i), state: encodeState(sample(1))}
		s.commits.enqueue(writes[i])
	}
	is(t, held.Rollback(), nil)
	for _, w := range writes {
		is(t, w.wait(), nil)
	}
	is(t, s.db.View(func(tx *bbolt.Tx) error {
		if commits := tx.ID() - first + 1; commits > 2 {
			t.Errorf("500 queued writes took %d commits", commits)
		}
		return nil
	}), nil)
}

func TestAWriteThatDoesNotFitFailsAlone(t *testing.T) {
	s := openBolt(t, t.TempDir(), 1<<20)
	key := Key{"o", "large"}
	put(t, s, key, 0, sample(1))
	var writers sync.WaitGroup
	for i := range 20 {
		writers.Go(func() {
			if err := s.Put(t.Context(), Key{"o", fmt.Sprint(i)}, 0, sample(1)); err != nil {
				t.Error(err)
			}
		})
	}
	is(t, s.Put(t.Context(), key, 1, Record{Version: 2, State: make([]byte, 2<<20)}), ErrFull)
	writers.Wait()
	expect(t, s, key, sample(1))
}

func TestADamagedHeaderNeitherExpiresNorSticks(t *testing.T) {
	s, key := openBolt(t, t.TempDir(), 0), Key{"o", "damaged"}
	value := encodeState(sample(1))
	value[15] ^= 1
	is(t, s.commits.submit(&write{key: key.bytes(), state: value}), nil)
	record, err := s.Get(t.Context(), key)
	if err != nil || record.State != nil || !record.Expires.IsZero() {
		t.Fatalf("got %+v, %v", record, err)
	}
	is(t, s.Delete(t.Context(), key, record.Version), nil)
}
