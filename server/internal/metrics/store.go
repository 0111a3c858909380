package metrics

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/appf/appf/server/internal/store"
)

type storeSeries struct {
	get, version, put, delete, list, sweep operation
	written                                prometheus.Counter
}

type operation struct {
	duration prometheus.Observer
	errors   prometheus.Counter
}

func (m *Metrics) newStoreSeries() storeSeries {
	durations := m.seconds("store_duration_seconds", "Time of a store operation, with its wait for a commit.", "operation")
	failures := m.counters("store_errors_total", "Store operations that failed.", "operation")
	named := func(name string) operation {
		return operation{durations.WithLabelValues(name), failures.WithLabelValues(name)}
	}
	return storeSeries{
		get: named("get"), version: named("version"), put: named("put"), delete: named("delete"), list: named("list"), sweep: named("sweep"),
		written: m.counters("store_written_bytes_total", "Bytes of records written to the store.").WithLabelValues(),
	}
}

func (o operation) ended(start time.Time, err *error) {
	o.duration.Observe(time.Since(start).Seconds())
	if e := *err; e != nil && !errors.Is(e, store.ErrNotFound) && !errors.Is(e, store.ErrConflict) && !errors.Is(e, context.Canceled) {
		o.errors.Inc()
	}
}

// Measure returns a store that records the operations of the given one, which may be nil.
func (m *Metrics) Measure(s store.Store) store.Store {
	if m == nil || s == nil {
		return s
	}
	return measuredStore{s, &m.store}
}

type measuredStore struct {
	store.Store
	series *storeSeries
}

func (s measuredStore) Get(ctx context.Context, key store.Key) (_ store.Record, err error) {
	defer s.series.get.ended(time.Now(), &err)
	return s.Store.Get(ctx, key)
}

func (s measuredStore) Version(ctx context.Context, key store.Key) (_ int64, err error) {
	defer s.series.version.ended(time.Now(), &err)
	return s.Store.Version(ctx, key)
}

func (s measuredStore) Put(ctx context.Context, key store.Key, old int64, record store.Record) (err error) {
	defer s.series.put.ended(time.Now(), &err)
	if err = s.Store.Put(ctx, key, old, record); err == nil {
		s.series.written.Add(float64(len(record.Definition) + len(record.State)))
	}
	return err
}

func (s measuredStore) Delete(ctx context.Context, key store.Key, old int64) (err error) {
	defer s.series.delete.ended(time.Now(), &err)
	return s.Store.Delete(ctx, key, old)
}

func (s measuredStore) List(ctx context.Context, owner, after string, limit int) (_ []string, err error) {
	defer s.series.list.ended(time.Now(), &err)
	return s.Store.List(ctx, owner, after, limit)
}

func (s measuredStore) Sweep(ctx context.Context, now time.Time) (deleted, kept int, err error) {
	defer s.series.sweep.ended(time.Now(), &err)
	return s.Store.Sweep(ctx, now)
}
