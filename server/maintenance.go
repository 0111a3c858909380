package server

import (
	"context"

	"github.com/appf/appf/server/internal/record"
	"github.com/appf/appf/server/internal/store"
)

// DataDir is a directory that Config.DataDir names. Its methods are the commands of `appf store`.
type DataDir string

// StoreReport is what reading a whole store found. Damage is reported here, and is not an error.
type StoreReport struct {
	// Sessions counts the readable ones.
	Sessions int
	// Problems has a line for each damaged page and each unreadable session.
	Problems []string
}

func (d DataDir) maintenance() store.Maintenance {
	return store.Maintenance{Dir: string(d), Verify: func(r store.Record) error { return record.Verify(r.Definition, r.State) }}
}

func reported(report store.Report, err error) (StoreReport, error) { return StoreReport(report), err }

// Check reads every session, and changes nothing. A server may be using the store.
func (d DataDir) Check(ctx context.Context) (StoreReport, error) {
	return reported(d.maintenance().Check(ctx))
}

// Backup copies the readable sessions to a directory that has no store. A server may be using the
// store: each session is then as it was at some moment of the backup.
func (d DataDir) Backup(ctx context.Context, to string) (StoreReport, error) {
	return reported(d.maintenance().Backup(ctx, to))
}

// Salvage is Backup that also searches the file for the sessions that damage has cut off. It fails
// if a server is using the store.
func (d DataDir) Salvage(ctx context.Context, to string) (StoreReport, error) {
	return reported(d.maintenance().Salvage(ctx, to))
}

// Compact gives the file's free space back to the system. It fails, and changes nothing, if the
// store is damaged or a server is using it.
func (d DataDir) Compact(ctx context.Context) (StoreReport, error) {
	return reported(d.maintenance().Compact(ctx))
}
