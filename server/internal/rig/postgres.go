//go:build unix

package rig

import (
	"context"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"
)

// Postgres is a database cluster of its own, from Debian's postgresql package.
type Postgres struct {
	// URL reaches the cluster as its superuser.
	URL string

	t       testing.TB
	address string
	process *Process
}

// StartPostgres creates a cluster and starts it.
func StartPostgres(t testing.TB) *Postgres {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin")
	if len(found) == 0 {
		t.Fatal("PostgreSQL is missing: apt-get install postgresql")
	}
	dir, credential := clusterDirectory(t)
	command := func(name string, arguments ...string) *exec.Cmd {
		c := exec.Command(filepath.Join(found[len(found)-1], name), append([]string{"-D", dir}, arguments...)...)
		c.Dir, c.SysProcAttr = dir, &syscall.SysProcAttr{Credential: credential}
		return c
	}
	if output, err := command("initdb", "--username=appf", "--auth=trust", "--encoding=UTF8", "--no-locale", "--no-sync").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	p := &Postgres{t: t, address: FreeAddress(t)}
	host, port, _ := net.SplitHostPort(p.address)
	p.URL = "postgres://appf@" + p.address + "/postgres?sslmode=disable"
	p.process = NewProcess(t, func() *exec.Cmd { return command("postgres", "-h", host, "-p", port, "-k", "") })
	t.Cleanup(p.Crash)
	p.Start()
	return p
}

// clusterDirectory returns an empty directory and, for root, whom PostgreSQL refuses, the user to run as.
func clusterDirectory(t testing.TB) (string, *syscall.Credential) {
	dir, err := os.MkdirTemp("", "appf-postgres-") //nolint:usetesting // Other users cannot enter t.TempDir.
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	if os.Getuid() != 0 {
		return dir, nil
	}
	account, err := user.Lookup("postgres")
	if err != nil {
		t.Fatal(err)
	}
	uid, _ := strconv.Atoi(account.Uid)
	gid, _ := strconv.Atoi(account.Gid)
	if err := os.Chown(dir, uid, gid); err != nil {
		t.Fatal(err)
	}
	return dir, &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
}

// Start starts the cluster and waits until it has recovered.
func (p *Postgres) Start() {
	p.process.Start(p.address)
	Eventually(p.t, "PostgreSQL accepts connections", func() bool {
		conn, err := pgx.Connect(context.Background(), p.URL)
		return err == nil && conn.Close(context.Background()) == nil
	})
}

// Crash ends every process of the cluster at once, with no checkpoint, so that the next start
// recovers from the write-ahead log.
func (p *Postgres) Crash() { _ = p.process.Signal(syscall.SIGQUIT) }
