//go:build integration && unix

package store

import (
	"testing"
	"time"

	"github.com/appf/appf/server/internal/rig"
)

func TestPostgres(t *testing.T) {
	url := rig.StartPostgres(t).URL
	testStore(t, func() (Store, error) { return OpenPostgres(t.Context(), url, time.Minute, quiet) })
	t.Run("too large", func(t *testing.T) {
		s, err := OpenPostgres(t.Context(), url, time.Minute, quiet)
		is(t, err, nil)
		defer s.Close()
		key := Key{"o", "large"}
		put(t, s, key, 0, sample(1))
		is(t, s.Put(t.Context(), key, 1, Record{Version: 2, State: make([]byte, 1<<30)}), ErrTooLarge)
		expect(t, s, key, sample(1))
	})
}

func TestPostgresThroughPgBouncer(t *testing.T) {
	url := rig.DatabaseURL(rig.StartPgBouncer(t, rig.StartPostgres(t).Address).Address)
	testStore(t, func() (Store, error) { return OpenPostgres(t.Context(), url, time.Minute, quiet) })
}
