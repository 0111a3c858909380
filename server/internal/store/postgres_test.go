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
}
