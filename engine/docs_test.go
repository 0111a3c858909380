package engine_test

import (
	"os"
	"strings"
	"testing"
)

func TestTheManualShowsTheExampleThatRuns(t *testing.T) {
	words := func(path string) string { return strings.Join(strings.Fields(string(must(os.ReadFile(path)))), " ") }
	_, body, _ := strings.Cut(words("example_test.go"), "func Example() {")
	if !strings.Contains(words("../docs/library.md"), "```go"+strings.TrimSuffix(body, "}")+"```") {
		t.Error("docs/library.md differs from Example")
	}
}
