package store

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/pgxpool"
)

// The advisory lock keeps replicas that start together from racing to create the table. The free
// half of each page lets an update stay on it and leave the index alone.
const schema = `
SELECT pg_advisory_xact_lock(1634758758);
CREATE TABLE IF NOT EXISTS appf_sessions (
	owner      text COLLATE "C" NOT NULL,
	id         text COLLATE "C" NOT NULL,
	version    bigint NOT NULL,
	expires    timestamptz,
	definition bytea NOT NULL,
	state      bytea NOT NULL,
	PRIMARY KEY (owner, id)
) WITH (fillfactor = 50)`

// queryTimeout bounds a query, so that a database that has gone silent does not hold sessions locked.
const queryTimeout = 30 * time.Second

// Postgres is a Store in one PostgreSQL table, which any number of processes may share.
type Postgres struct{ pool *pgxpool.Pool }

// OpenPostgres connects to the database at a pgx URL, and creates the table if it is missing.
func OpenPostgres(ctx context.Context, url string) (*Postgres, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		return nil, err
	}
	// A database that acknowledges before it syncs would break the promise of Put.
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
		return err
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	s := &Postgres{pool}
	var exists bool
	err = s.scan(ctx, `SELECT to_regclass('appf_sessions') IS NOT NULL`, nil, &exists)
	if err == nil && !exists {
		_, err = pool.Exec(ctx, schema)
	}
	if err != nil {
		pool.Close()
		return nil, fmt.Errorf("open PostgreSQL: %w", err)
	}
	return s, nil
}

func (s *Postgres) scan(ctx context.Context, query string, arguments []any, results ...any) error {
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	err := s.pool.QueryRow(ctx, query, arguments...).Scan(results...)
	if errors.Is(err, pgx.ErrNoRows) {
		return ErrNotFound
	}
	return err
}

// swap runs a statement that changes one row or, on a conflict, none. It outlasts a cancelled
// ctx, so that the outcome is known.
func (s *Postgres) swap(ctx context.Context, statement string, arguments ...any) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), queryTimeout)
	defer cancel()
	tag, err := s.pool.Exec(ctx, statement, arguments...)
	const diskFullCode = "53100"
	if failure, ok := errors.AsType[*pgconn.PgError](err); ok && failure.Code == diskFullCode {
		return fmt.Errorf("%w: %w", ErrFull, err)
	}
	if err == nil && tag.RowsAffected() == 0 {
		return ErrConflict
	}
	return err
}

// Get implements Store.
func (s *Postgres) Get(ctx context.Context, key Key) (record Record, err error) {
	var expires pgtype.Timestamptz
	err = s.scan(ctx, `SELECT version, expires, definition, state FROM appf_sessions WHERE owner = $1 AND id = $2`,
		[]any{key.Owner, key.ID}, &record.Version, &expires, &record.Definition, &record.State)
	record.Expires = expires.Time
	return record, err
}

// Version implements Store.
func (s *Postgres) Version(ctx context.Context, key Key) (version int64, err error) {
	err = s.scan(ctx, `SELECT coalesce(max(version), 0) FROM appf_sessions WHERE owner = $1 AND id = $2`, []any{key.Owner, key.ID}, &version)
	return version, err
}

// Put implements Store.
func (s *Postgres) Put(ctx context.Context, key Key, old int64, record Record) error {
	expires := pgtype.Timestamptz{Time: record.Expires, Valid: !record.Expires.IsZero()}
	if old == 0 {
		return s.swap(ctx, `INSERT INTO appf_sessions (owner, id, version, expires, state, definition)
			VALUES ($1, $2, $3, $4, $5, $6) ON CONFLICT DO NOTHING`,
			key.Owner, key.ID, record.Version, expires, record.State, record.Definition)
	}
	return s.swap(ctx, `UPDATE appf_sessions SET version = $3, expires = $4, state = $5 WHERE owner = $1 AND id = $2 AND version = $6`,
		key.Owner, key.ID, record.Version, expires, record.State, old)
}

// Delete implements Store.
func (s *Postgres) Delete(ctx context.Context, key Key, old int64) error {
	return s.swap(ctx, `DELETE FROM appf_sessions WHERE owner = $1 AND id = $2 AND version = $3`, key.Owner, key.ID, old)
}

// List implements Store.
func (s *Postgres) List(ctx context.Context, owner, after string, limit int) (ids []string, err error) {
	err = s.scan(ctx, `SELECT array(SELECT id FROM appf_sessions WHERE owner = $1 AND id > $2 ORDER BY id LIMIT $3)`,
		[]any{owner, after, limit}, &ids)
	return ids, err
}

// Sweep implements Store.
func (s *Postgres) Sweep(ctx context.Context, now time.Time) (deleted, kept int, err error) {
	err = s.scan(ctx, `WITH gone AS (DELETE FROM appf_sessions WHERE expires < $1 RETURNING 1)
		SELECT (SELECT count(*) FROM gone), (SELECT count(*) FROM appf_sessions)`, []any{now}, &deleted, &kept)
	return deleted, kept - deleted, err
}

// Ping implements Store.
func (s *Postgres) Ping(ctx context.Context) error { return s.pool.Ping(ctx) }

// Shared implements Store.
func (s *Postgres) Shared() bool { return true }

// Close implements Store.
func (s *Postgres) Close() error {
	s.pool.Close()
	return nil
}
