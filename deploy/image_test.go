//go:build integration

package deploy

import (
	"debug/elf"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/moby/buildkit/frontend/dockerfile/instructions"
	"github.com/moby/buildkit/frontend/dockerfile/parser"
	"github.com/moby/patternmatcher"
	"github.com/moby/patternmatcher/ignorefile"
)

// buildContext copies what .dockerignore lets through.
func buildContext(t *testing.T) string {
	t.Helper()
	patterns := must(ignorefile.ReadAll(strings.NewReader(string(must(os.ReadFile("../.dockerignore"))(t)))))(t)
	ignore, folder := must(patternmatcher.New(patterns))(t), t.TempDir()
	err := fs.WalkDir(os.DirFS(".."), ".", func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || must(ignore.MatchesOrParentMatches(path))(t) {
			return err
		}
		if err := os.MkdirAll(filepath.Join(folder, filepath.Dir(path)), 0o755); err != nil {
			return err
		}
		return os.WriteFile(filepath.Join(folder, path), must(os.ReadFile(filepath.Join("..", path)))(t), 0o644)
	})
	return must(folder, err)(t)
}

// An image is what the Dockerfile's last stage says.
type image struct {
	user               string
	entry, args, probe []string
}

func describeImage(t *testing.T, stage instructions.Stage, context string) (described image) {
	t.Helper()
	for _, command := range stage.Commands {
		switch command := command.(type) {
		case *instructions.CopyCommand:
			if built, ok := strings.CutPrefix(command.SourcePaths[0], "/src/"); ok {
				must(os.Stat(filepath.Join(context, built)))(t)
			}
		case *instructions.UserCommand:
			described.user = command.User
		case *instructions.EnvCommand:
			for _, pair := range command.Env {
				checkServeAccepts(t, pair.Key, pair.Value)
			}
		case *instructions.EntrypointCommand:
			described.entry = command.CmdLine
		case *instructions.CmdCommand:
			described.args = command.CmdLine
		case *instructions.HealthCheckCommand:
			described.probe = command.Health.Test[1:]
		}
	}
	return described
}

// TestImage needs no Docker: it runs the build stage's commands, and then the image's own
// command and health check, with its root in a folder and its ports on loopback.
func TestImage(t *testing.T) {
	syntax := must(parser.Parse(strings.NewReader(string(must(os.ReadFile("../Dockerfile"))(t)))))(t)
	stages, _, err := instructions.Parse(syntax.AST, nil)
	must(stages, err)(t)
	context := buildContext(t)
	for _, command := range stages[0].Commands {
		if step, ok := command.(*instructions.RunCommand); ok {
			run(t, inFolder(context, "sh", "-c", step.CmdLine[0]))
		}
	}
	described, root := describeImage(t, stages[1], context), filepath.Join(context, "out")
	if described.user == "" || strings.HasPrefix(described.user, "0") || strings.HasPrefix(described.user, "root") {
		t.Errorf("the image runs as %q", described.user)
	}
	program := must(elf.Open(root + described.entry[0]))(t)
	defer program.Close()
	if libraries := must(program.ImportedLibraries())(t); len(libraries) > 0 {
		t.Errorf("the binary needs %v", libraries)
	}

	environment := []string{"APPF_LISTEN=" + freeAddress(t), "APPF_METRICS_LISTEN=" + freeAddress(t)}
	inImage := func(words []string) *exec.Cmd {
		for i, word := range words {
			if strings.HasPrefix(word, "/") {
				words[i] = root + word
			}
		}
		command := exec.Command(words[0], words[1:]...)
		command.Env = environment
		return command
	}
	healthy := func() bool { return inImage(slices.Clone(described.probe)).Run() == nil }
	if healthy() {
		t.Error("the health check passes without a server")
	}
	start(t, inImage(slices.Concat(described.entry, described.args)))
	eventually(t, "the health check passes", healthy)
}
