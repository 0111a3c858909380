package store

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"go.etcd.io/bbolt"
)

func TestBolt(t *testing.T) {
	dir := t.TempDir()
	testStore(t, func() (Store, error) { return OpenBolt(dir, 0, quiet) })
}

func openBolt(t *testing.T, dir string, maxBytes int) *Bolt {
	s, err := OpenBolt(dir, maxBytes, quiet)
	is(t, err, nil)
	t.Cleanup(func() { is(t, s.Close(), nil) })
	return s
}

func TestBoltRefusesASecondServer(t *testing.T) {
	dir := t.TempDir()
	openBolt(t, dir, 0)
	if _, err := OpenBolt(dir, 0, quiet); err == nil || !strings.Contains(err.Error(), "in use") {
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
		writes[i] = &write{key: fmt.Append(nil, i), record: sample(1), whole: true}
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
	value := encodeState(key.bytes(), sample(1), []byte("state"))
	value[15] ^= 1
	is(t, s.db.Update(func(tx *bbolt.Tx) error { return buckets{tx: tx}.set(statesBucket, key.bytes(), value) }), nil)
	record, err := s.Get(t.Context(), key)
	if err != nil || record.State != nil || !record.Expires.IsZero() {
		t.Fatalf("got %+v, %v", record, err)
	}
	is(t, s.Delete(t.Context(), key, record.Version), nil)
}

func fileSize(t *testing.T, dir string) int {
	info, err := os.Stat(filepath.Join(dir, boltFile))
	is(t, err, nil)
	return int(info.Size())
}

// costOf returns the bytes that a put writes, which must agree with bbolt's own count of its pages.
func costOf(t *testing.T, s *Bolt, key Key, old int64, record Record) int64 {
	before, pagesBefore := s.Stats().Written, s.db.Stats().TxStats
	put(t, s, key, old, record)
	written, pages := s.Stats().Written-before, s.db.Stats().TxStats
	if want := pages.GetPageAlloc() - pagesBefore.GetPageAlloc() + int64(os.Getpagesize()); written != want {
		t.Fatalf("counted %d bytes of %d", written, want)
	}
	return written
}

func TestAWriteLeavesItsNeighboursAndItsDefinitionAlone(t *testing.T) {
	for _, layout := range []int{1, 2} {
		dir, records := t.TempDir(), map[Key]Record{{"o", "a"}: sized(1, 2<<20, 2<<20), {"o", "b"}: sample(1), {"o", "c"}: sized(1, 10, 2<<20)}
		if layout == 1 {
			writeVersion1(t, dir, records)
		}
		s := openBolt(t, dir, 0)
		for key, record := range records {
			if layout == 2 {
				put(t, s, key, 0, record)
			}
			expect(t, s, key, record)
		}
		const most = 200_000
		small, large := costOf(t, s, Key{"o", "b"}, 1, sample(2)), costOf(t, s, Key{"o", "a"}, 1, sized(2, 0, 2<<20))
		created := costOf(t, s, Key{"o", "a1"}, 0, sample(1))
		if small > most || created > most || large < 2<<20 || large > 2<<20*105/100+most {
			t.Errorf("layout %d: a small update wrote %d bytes, a creation %d, and an update of 2 MiB %d", layout, small, created, large)
		}
	}
}

// writeVersion1 writes each value whole, with a checksum that leaves out the key.
func writeVersion1(t *testing.T, dir string, records map[Key]Record) {
	db, err := bbolt.Open(filepath.Join(dir, boltFile), 0o600, nil)
	is(t, err, nil)
	is(t, errors.Join(db.Update(func(tx *bbolt.Tx) (err error) {
		for key, record := range records {
			b := buckets{tx: tx}
			err = errors.Join(err, b.set(definitionsBucket, key.bytes(), record.Definition), b.set(statesBucket, key.bytes(), encodeState(nil, record, record.State)))
		}
		return err
	}), db.Close()), nil)
}

func TestANewerLayoutIsRefused(t *testing.T) {
	dir := t.TempDir()
	s, err := OpenBolt(dir, 0, quiet)
	is(t, err, nil)
	is(t, s.db.Update(func(tx *bbolt.Tx) error { return tx.Bucket([]byte(statesBucket)).SetSequence(layoutVersion + 1) }), nil)
	is(t, s.Close(), nil)
	if _, err := OpenBolt(dir, 0, quiet); err == nil || !strings.Contains(err.Error(), "newer version") {
		t.Fatalf("got %v", err)
	}
}

// fill creates records until the store is full, and returns their keys.
func fill(t *testing.T, s *Bolt, name string, record Record) (keys []Key) {
	for {
		key := Key{name, fmt.Sprint(len(keys))}
		if err := s.Put(t.Context(), key, 0, record); err != nil {
			is(t, err, ErrSizeLimit)
			return keys
		}
		keys = append(keys, key)
	}
}

func TestTheLimitCanBeUsedAndLeft(t *testing.T) {
	const limit, size = 30_000_000, 500_000
	dir := t.TempDir()
	s := openBolt(t, dir, limit)
	keys := fill(t, s, "large", sized(1, 10, size))
	if stored := len(keys) * size; stored < limit*9/10 {
		t.Fatalf("a limit of %d was full at %d", limit, stored)
	}
	small := sized(1, 500, 10_000)
	small.Expires = time.UnixMilli(1)
	smalls := fill(t, s, "small", small)
	put(t, s, smalls[0], 1, sized(2, 0, 10_000))
	random := rand.New(rand.NewPCG(1, 2))
	for round := range 10 {
		i := random.IntN(len(keys))
		is(t, s.Delete(t.Context(), keys[i], 1), nil)
		keys[i] = keys[len(keys)-1]
		keys = append(keys[:len(keys)-1], fill(t, s, fmt.Sprint("refill ", round), sized(1, 10, size/4))...)
	}
	if deleted, _, err := s.Sweep(t.Context(), time.Now()); deleted != len(smalls)-1 || err != nil || fileSize(t, dir) > limit {
		t.Fatalf("swept %d of %d, with %v, in a file of %d bytes", deleted, len(smalls)-1, err, fileSize(t, dir))
	}
}

func TestAFileOverItsLimitStillDeletes(t *testing.T) {
	dir, records := t.TempDir(), map[Key]Record{{"o", "a"}: sized(1, 10, 1<<20), {"o", "b"}: sized(1, 10, 1<<20)}
	writeVersion1(t, dir, records)
	s := openBolt(t, dir, 1<<20)
	is(t, s.Put(t.Context(), Key{"o", "c"}, 0, sample(1)), ErrFull)
	for key, record := range records {
		expect(t, s, key, record)
		is(t, s.Delete(t.Context(), key, 1), nil)
	}
	put(t, s, Key{"o", "c"}, 0, sample(1))
}
