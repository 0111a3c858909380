package store

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync/atomic"
	"time"
	"unicode/utf8"

	"go.etcd.io/bbolt"
)

// Bolt is a Store in one bbolt file, for one process. Concurrent writes share a commit.
type Bolt struct {
	db      *bbolt.DB
	commits *committer
	log     *slog.Logger
	// damagedMetas were found when the file was opened, and damagedPages by the last sweep.
	damagedMetas int
	damagedPages atomic.Int64
}

// guard turns the panics and faults with which bbolt meets a damaged page into an error.
func guard(f func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("%w: %v", ErrDamaged, cause)
		}
	}()
	return f()
}

func (s *Bolt) view(read func(buckets)) error {
	return guard(func() error {
		return s.db.View(func(tx *bbolt.Tx) error {
			read(buckets{tx: tx})
			return nil
		})
	})
}

// Get implements Store.
func (s *Bolt) Get(_ context.Context, key Key) (record Record, err error) {
	err = s.view(func(b buckets) { record = lookup(b.get).record(key.bytes()) })
	if err == nil && record.Version == 0 {
		err = ErrNotFound
	}
	return record, err
}

// Version implements Store.
func (s *Bolt) Version(_ context.Context, key Key) (version int64, err error) {
	name := key.bytes()
	err = s.view(func(b buckets) { version = decodeState(name, b.get(statesBucket, name)).Version })
	return version, err
}

// Confirm implements Store.
func (s *Bolt) Confirm(ctx context.Context, key Key) (int64, error) {
	if s.commits.unsynced.Load() {
		if err := s.commits.submit(&write{}); err != nil {
			return 0, err
		}
	}
	return s.Version(ctx, key)
}

// Put implements Store. It waits for the commit even if ctx ends, so that the outcome is known.
func (s *Bolt) Put(_ context.Context, key Key, old int64, record Record) error {
	return s.commits.submit(&write{key: key.bytes(), old: old, record: record, whole: old == 0})
}

// Delete implements Store.
func (s *Bolt) Delete(_ context.Context, key Key, old int64) error {
	return s.commits.submit(&write{key: key.bytes(), old: old})
}

// List implements Store. It leaves out the records under a damaged page.
func (s *Bolt) List(_ context.Context, owner, after string, limit int) (ids []string, err error) {
	prefix, last := Key{Owner: owner}.bytes(), Key{owner, after}.bytes()
	err = s.view(func(b buckets) {
		b.walk(statesBucket, last, func(key, value []byte) bool {
			if !bytes.HasPrefix(key, prefix) {
				return decodeState(key, value).Version == damagedVersion // Then the key may be damaged too.
			}
			if bytes.Compare(key, last) > 0 && utf8.Valid(key) && bytes.IndexByte(key[len(prefix):], 0) < 0 {
				ids = append(ids, string(key[len(prefix):]))
			}
			return len(ids) < limit
		})
	})
	return ids, err
}

// Sweep implements Store. It leaves out the records under a damaged page.
func (s *Bolt) Sweep(_ context.Context, now time.Time) (deleted, kept int, err error) {
	var expired []*write
	err = s.view(func(b buckets) {
		s.noteDamage(b.walk(statesBucket, nil, func(key, value []byte) bool {
			if record := decodeState(key, value); !record.Expires.IsZero() && record.Expires.Before(now) {
				expired = append(expired, &write{key: bytes.Clone(key), old: record.Version})
			}
			kept++
			return true
		}))
	})
	for _, w := range expired {
		s.commits.enqueue(w)
	}
	for _, w := range expired {
		if failure := w.wait(); failure == nil {
			deleted++
		} else if !errors.Is(failure, ErrConflict) && !errors.Is(failure, ErrDamaged) {
			err = failure
		}
	}
	return deleted, kept - deleted, err
}

func (s *Bolt) noteDamage(pages int) {
	if int64(pages) > s.damagedPages.Swap(int64(pages)) {
		s.log.Error("the store is damaged: the sessions under its damaged pages are not served, listed or counted; "+salvageAdvice, "pages", pages)
	}
}

// Ping implements Store.
func (s *Bolt) Ping(context.Context) error { return s.view(func(buckets) {}) }

// Stats implements Store. Written counts whole pages, with bbolt's own.
func (s *Bolt) Stats() Stats {
	return Stats{Written: s.commits.written.Load(), DamagedPages: s.damagedMetas + int(s.damagedPages.Load())}
}

// Shared implements Store.
func (s *Bolt) Shared() bool { return false }

// Close implements Store.
func (s *Bolt) Close() error {
	return errors.Join(s.commits.stop(), s.db.Close())
}
