package store

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
)

func TestABackupOfABusyStoreHasEachRecordWholeAndFresh(t *testing.T) {
	const count = 12
	dir, target := t.TempDir(), t.TempDir()
	s := openBolt(t, dir, 0)
	version := func(v int64, i int) Record { return sized(v, 0, 1+i%2*batchBytes/4) }
	var acknowledged [count]atomic.Int64
	var stop atomic.Bool
	var writers sync.WaitGroup
	defer writers.Wait()
	defer stop.Store(true)
	for i := range count {
		key := Key{"o", fmt.Sprint(i)}
		put(t, s, key, 0, version(1, i))
		acknowledged[i].Store(1)
		if i < 3 {
			writers.Go(func() {
				for v := int64(2); !stop.Load() && s.Put(t.Context(), key, v-1, version(v, i)) == nil; v++ {
					acknowledged[i].Store(v)
				}
			})
		}
	}
	var before [count]int64
	for i := range before {
		before[i] = acknowledged[i].Load()
	}
	m := Maintenance{Dir: dir, Verify: func(Record) error { return nil }}
	if report, err := m.Backup(t.Context(), target); err != nil || report.Sessions != count || report.Problems != nil {
		t.Fatalf("got %+v, %v", report, err)
	}
	stop.Store(true)
	backup := openBolt(t, target, 0)
	for i := range count {
		if got, err := backup.Get(t.Context(), Key{"o", fmt.Sprint(i)}); err != nil || got.Version < before[i] || !equal(got, version(got.Version, i)) {
			t.Errorf("record %d has version %d, after %d was acknowledged, or is torn: %v", i, got.Version, before[i], err)
		}
	}
	_, again := m.Backup(t.Context(), target)
	_, compact := m.Compact(t.Context())
	if !strings.Contains(fmt.Sprint(again), "already exists") || !strings.Contains(fmt.Sprint(compact), "in use") {
		t.Errorf("a backup onto a store gave %v, and compacting a store in use %v", again, compact)
	}
}

func TestCompactingGivesFreeSpaceBack(t *testing.T) {
	dir, kept := t.TempDir(), sized(1, 100, 1<<20)
	s, err := OpenBolt(dir, 0, quiet)
	is(t, err, nil)
	put(t, s, Key{"o", "gone"}, 0, sized(1, 100, 4<<20))
	put(t, s, Key{"o", "kept"}, 0, kept)
	is(t, errors.Join(s.Delete(t.Context(), Key{"o", "gone"}, 1), s.Close()), nil)
	report, err := Maintenance{Dir: dir, Verify: func(Record) error { return nil }}.Compact(t.Context())
	if entries, _ := os.ReadDir(dir); err != nil || report.Sessions != 1 || fileSize(t, dir) > 5<<18 || len(entries) != 1 {
		t.Fatalf("got %+v, %v, and a file of %d bytes among %v", report, err, fileSize(t, dir), entries)
	}
	expect(t, openBolt(t, dir, 0), Key{"o", "kept"}, kept)
}
