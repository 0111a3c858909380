// Package store keeps sessions, as opaque bytes, where they outlive the server.
package store

import (
	"context"
	"errors"
	"time"

	bbolterrors "go.etcd.io/bbolt/errors"
)

// The failures that callers tell apart. After any other, a write may or may not have happened.
var (
	// ErrNotFound means that the key has no record.
	ErrNotFound = errors.New("no such record")
	// ErrConflict means that the record is not at the version that the write expected.
	ErrConflict = errors.New("the record has another version")
	// ErrDamaged means that the part of the store that the call needs is unreadable.
	ErrDamaged = errors.New("the database file is damaged")
	// ErrFull means that the disk has no room. Nothing was written.
	ErrFull = errors.New("the disk is full")
	// ErrTooLarge means that the store cannot hold a record of this size. Nothing was written.
	ErrTooLarge = errors.New("the session is too large to store")
	// ErrSizeLimit comes with ErrFull when the store has reached the size that it was given.
	ErrSizeLimit = bbolterrors.ErrMaxSizeReached
)

// Key names a session. Neither part holds a zero byte.
type Key struct{ Owner, ID string }

// Record is a stored session.
type Record struct {
	// Version is chosen by the writer. It is not zero, and differs from all earlier versions of the key.
	Version int64
	// Expires is when Sweep may delete the record. The zero time means never.
	Expires time.Time
	// Definition is written once, and State on every change.
	Definition, State []byte
}

// Stats is what a store has seen since it was opened.
type Stats struct {
	// Written counts the bytes sent to the disk or to the database.
	Written int64
	// DamagedPages counts the pages known to be unreadable, or found so when the store was opened.
	DamagedPages int
}

// Store is safe for concurrent use. A write that returns nil is durable. One that fails may be
// visible and yet be lost later, so a reply must not rest on a read until Confirm agrees with it.
// A call returns a context's error only if its own context has ended.
type Store interface {
	// Get returns the key's record, or ErrNotFound.
	Get(ctx context.Context, key Key) (Record, error)
	// Version returns the version of the key's record, or zero if it has none.
	Version(ctx context.Context, key Key) (int64, error)
	// Confirm is Version, and returns once what it read is as durable as a write.
	Confirm(ctx context.Context, key Key) (int64, error)
	// Put replaces the record whose version is old, keeping its definition, or creates the record
	// if old is zero. Otherwise it returns ErrConflict.
	Put(ctx context.Context, key Key, old int64, record Record) error
	// Delete removes the record whose version is old. Otherwise it returns ErrConflict.
	Delete(ctx context.Context, key Key, old int64) error
	// List returns, in byte order, the first limit ids of the owner that come after the given one.
	List(ctx context.Context, owner, after string, limit int) ([]string, error)
	// Sweep deletes the records that expired before now, and counts the deleted and the kept.
	Sweep(ctx context.Context, now time.Time) (deleted, kept int, err error)
	// Ping returns nil if the store can be reached and takes writes, however busy it is.
	Ping(ctx context.Context) error
	// Stats does not wait for the store.
	Stats() Stats
	// Shared reports whether other processes may write to the store.
	Shared() bool
	// Close releases the store, once all calls have returned.
	Close() error
}
