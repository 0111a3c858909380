package store

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"go.etcd.io/bbolt"
	bbolterrors "go.etcd.io/bbolt/errors"
)

// Both buckets are keyed by the owner, a zero byte and the id. A value of the states bucket starts
// with a header: the version, the expiry in Unix milliseconds, and the CRC-32 of those two.
const (
	boltFile          = "sessions.db"
	definitionsBucket = "definitions"
	statesBucket      = "states"
	headerSize        = 20
)

// Bolt is a Store in one bbolt file, for one process. Concurrent writes share a commit.
type Bolt struct {
	db      *bbolt.DB
	commits *committer
}

// OpenBolt opens or creates the store in a directory. The file stays within maxBytes, if that is positive.
func OpenBolt(dir string, maxBytes int) (*Bolt, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}
	path := filepath.Join(dir, boltFile)
	var db *bbolt.DB
	err := guard(func() (err error) {
		db, err = bbolt.Open(path, 0o600, &bbolt.Options{Timeout: time.Second, FreelistType: bbolt.FreelistMapType, MaxSize: maxBytes})
		return err
	})
	if errors.Is(err, bbolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%s is in use by another server; replicas need PostgreSQL", path)
	} else if err != nil {
		return nil, fmt.Errorf("open %s: %w", path, err)
	}
	if err := guard(func() error { return createBuckets(db) }); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.Close())
	}
	syncDirectory(dir)
	return &Bolt{db: db, commits: startCommitter(db)}, nil
}

// createBuckets writes only to a new file, so that a server starts on a full disk.
func createBuckets(db *bbolt.DB) error {
	tx, err := db.Begin(true)
	if err != nil {
		return err
	}
	defer tx.Rollback() //nolint:errcheck // It fails only after Commit.
	if tx.Bucket([]byte(statesBucket)) != nil {
		return nil
	}
	for _, name := range []string{definitionsBucket, statesBucket} {
		if _, err := tx.CreateBucket([]byte(name)); err != nil {
			return err
		}
	}
	return tx.Commit()
}

// syncDirectory makes a new file's name durable, on the systems that can.
func syncDirectory(dir string) {
	if file, err := os.Open(dir); err == nil {
		_ = file.Sync()
		_ = file.Close()
	}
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

type buckets struct{ definitions, states *bbolt.Bucket }

func bucketsOf(tx *bbolt.Tx) buckets {
	return buckets{tx.Bucket([]byte(definitionsBucket)), tx.Bucket([]byte(statesBucket))}
}

func (b buckets) delete(key []byte) error {
	return errors.Join(b.definitions.Delete(key), b.states.Delete(key))
}

func (s *Bolt) view(read func(buckets)) error {
	return guard(func() error {
		return s.db.View(func(tx *bbolt.Tx) error {
			read(bucketsOf(tx))
			return nil
		})
	})
}

func (k Key) bytes() []byte { return []byte(k.Owner + "\x00" + k.ID) }

func encodeState(record Record) []byte {
	var expires int64
	if !record.Expires.IsZero() {
		expires = record.Expires.UnixMilli()
	}
	value := make([]byte, 0, headerSize+len(record.State))
	value = binary.BigEndian.AppendUint64(value, uint64(record.Version))
	value = binary.BigEndian.AppendUint64(value, uint64(expires))
	value = binary.BigEndian.AppendUint32(value, crc32.ChecksumIEEE(value))
	return append(value, record.State...)
}

// decodeState returns a record that points into value. A damaged header gives one with no state,
// which its reader will refuse, and which can be deleted but does not expire.
func decodeState(value []byte) (record Record) {
	if value == nil {
		return Record{}
	}
	if len(value) < headerSize || crc32.ChecksumIEEE(value[:16]) != binary.BigEndian.Uint32(value[16:]) {
		return Record{Version: -1}
	}
	if expires := int64(binary.BigEndian.Uint64(value[8:])); expires != 0 {
		record.Expires = time.UnixMilli(expires)
	}
	record.Version, record.State = int64(binary.BigEndian.Uint64(value)), value[headerSize:]
	return record
}

// Get implements Store.
func (s *Bolt) Get(_ context.Context, key Key) (record Record, err error) {
	err = s.view(func(b buckets) {
		record = decodeState(b.states.Get(key.bytes()))
		record.State = bytes.Clone(record.State)
		record.Definition = bytes.Clone(b.definitions.Get(key.bytes()))
	})
	if err == nil && record.Version == 0 {
		err = ErrNotFound
	}
	return record, err
}

// Version implements Store.
func (s *Bolt) Version(_ context.Context, key Key) (version int64, err error) {
	err = s.view(func(b buckets) { version = decodeState(b.states.Get(key.bytes())).Version })
	return version, err
}

// Put implements Store. It waits for the commit even if ctx ends, so that the outcome is known.
func (s *Bolt) Put(_ context.Context, key Key, old int64, record Record) error {
	return s.commits.submit(&write{key: key.bytes(), old: old, definition: record.Definition, state: encodeState(record)})
}

// Delete implements Store.
func (s *Bolt) Delete(_ context.Context, key Key, old int64) error {
	return s.commits.submit(&write{key: key.bytes(), old: old})
}

// List implements Store.
func (s *Bolt) List(_ context.Context, owner, after string, limit int) (ids []string, err error) {
	prefix := Key{Owner: owner}.bytes()
	err = s.view(func(b buckets) {
		cursor := b.states.Cursor()
		key, _ := cursor.Seek(append(Key{owner, after}.bytes(), 0))
		for ; len(ids) < limit && bytes.HasPrefix(key, prefix); key, _ = cursor.Next() {
			ids = append(ids, string(key[len(prefix):]))
		}
	})
	return ids, err
}

// Sweep implements Store.
func (s *Bolt) Sweep(_ context.Context, now time.Time) (deleted, kept int, err error) {
	var expired []*write
	err = s.view(func(b buckets) {
		cursor := b.states.Cursor()
		for key, value := cursor.First(); key != nil; key, value = cursor.Next() {
			kept++
			if record := decodeState(value); !record.Expires.IsZero() && record.Expires.Before(now) {
				expired = append(expired, &write{key: bytes.Clone(key), old: record.Version})
			}
		}
	})
	for _, w := range expired {
		s.commits.enqueue(w)
	}
	for _, w := range expired {
		if failure := w.wait(); failure == nil {
			deleted++
		} else if !errors.Is(failure, ErrConflict) {
			err = failure
		}
	}
	return deleted, kept - deleted, err
}

// Ping implements Store.
func (s *Bolt) Ping(context.Context) error { return s.view(func(buckets) {}) }

// Shared implements Store.
func (s *Bolt) Shared() bool { return false }

// Close implements Store.
func (s *Bolt) Close() error {
	s.commits.stop()
	return s.db.Close()
}
