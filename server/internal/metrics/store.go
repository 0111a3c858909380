package metrics

import (
	"context"
	"errors"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/appf/appf/server/internal/store"
)

type storeSeries struct {
	get, version, confirm, put, delete, list, sweep operation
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
		get: named("get"), version: named("version"), confirm: named("confirm"),
		put: named("put"), delete: named("delete"), list: named("list"), sweep: named("sweep"),
	}
}

// ended counts only the failures that are the store's own, and not those that a client can cause.
func (o operation) ended(start time.Time, err *error) {
	o.duration.Observe(time.Since(start).Seconds())
	for _, innocent := range []error{nil, store.ErrNotFound, store.ErrConflict, store.ErrTooLarge, context.Canceled, context.DeadlineExceeded} {
		if errors.Is(*err, innocent) {
			return
		}
	}
	o.errors.Inc()
}

// Measure returns a store that records the operations of the given one, which may be nil.
func (m *Metrics) Measure(s store.Store) store.Store {
	if m == nil {
		return s
	}
	stats := func() (none store.Stats) { return none }
	if s != nil {
		stats = s.Stats
	}
	m.factory.NewCounterFunc(prometheus.CounterOpts{
		Name: "appf_store_written_bytes_total", Help: "Bytes of pages written to the disk or, with PostgreSQL, of records sent to it.",
	}, func() float64 { return float64(stats().Written) })
	m.factory.NewGaugeFunc(prometheus.GaugeOpts{
		Name: "appf_store_damaged_pages", Help: "Damaged pages of the bbolt file that the start or the last sweep met.",
	}, func() float64 { return float64(stats().DamagedPages) })
	if s == nil {
		return nil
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

func (s measuredStore) Confirm(ctx context.Context, key store.Key) (_ int64, err error) {
	defer s.series.confirm.ended(time.Now(), &err)
	return s.Store.Confirm(ctx, key)
}

func (s measuredStore) Put(ctx context.Context, key store.Key, old int64, record store.Record) (err error) {
	defer s.series.put.ended(time.Now(), &err)
	return s.Store.Put(ctx, key, old, record)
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
