//go:build integration

package deploy

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestInstalledBinaryRunsTheDemoElsewhere(t *testing.T) {
	folder := t.TempDir()
	install := inFolder("..", "go", "install", "./cmd/appf")
	install.Env = append(os.Environ(), "GOBIN="+folder)
	run(t, install)
	if output := run(t, inFolder(folder, "./appf", "demo")); !strings.Contains(output, "accepted") {
		t.Error(output)
	}
}

// The example programs, moved into a module of their own, may import nothing internal.
func TestAnotherModuleImportsEngineAndClient(t *testing.T) {
	folder := t.TempDir()
	if err := os.CopyFS(folder, os.DirFS("../examples/go")); err != nil {
		t.Fatal(err)
	}
	for _, args := range [][]string{
		{"mod", "init", "example.com/tracker"},
		{"mod", "edit", "-require=github.com/appf/appf@v0.0.0", "-replace=github.com/appf/appf=" + must(filepath.Abs(".."))(t)},
		{"build", "-mod=mod", "-o", "bin/", "./..."},
	} {
		run(t, inFolder(folder, "go", args...))
	}
	must(os.Stat(filepath.Join(folder, "bin", "client")))(t)
	if output := run(t, inFolder(folder, "bin/engine")); !strings.Contains(output, "mode") {
		t.Error(output)
	}
}
