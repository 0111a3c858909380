//go:build unix

package examples

import (
	"os"
	"os/exec"
	"strings"
	"testing"
)

// TestHowTos runs each page's commands as one script, and finds the output that the page shows.
func TestHowTos(t *testing.T) {
	for _, name := range []string{"gps.md", "warnings.md"} {
		t.Run(name, func(t *testing.T) {
			page := "../docs/" + name
			shell := exec.CommandContext(t.Context(), "bash", "-e", "-o", "pipefail", "-c", strings.Join(blocks(t, page, "sh"), ""))
			shell.Dir, shell.Env = t.TempDir(), append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"))
			output, err := shell.CombinedOutput()
			shown := blocks(t, page, "text")
			if err != nil || len(shown) == 0 {
				t.Fatalf("%v\n%s", err, output)
			}
			for _, text := range shown {
				mustContain(t, string(output), text)
			}
		})
	}
}
