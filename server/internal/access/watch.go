// Package access decides who may call the server: TLS, and bearer tokens. It reads its files again
// when they change, so that certificates and tokens rotate with no restart.
package access

import (
	"bytes"
	"log/slog"
	"os"
	"slices"
	"sync"
	"time"
)

// recheck is how long a file is assumed not to have changed.
const recheck = time.Second

// watched is a value parsed from some files.
type watched[T any] struct {
	paths []string
	parse func(contents [][]byte) (T, error)
	log   *slog.Logger

	mutex    sync.Mutex
	checked  time.Time
	contents [][]byte
	value    T
}

// watch reads the files. An empty path counts as an empty file.
func watch[T any](log *slog.Logger, parse func([][]byte) (T, error), paths ...string) (*watched[T], error) {
	w := &watched[T]{paths: paths, parse: parse, log: log}
	return w, w.refresh()
}

// get returns the value of the last contents that could be parsed.
func (w *watched[T]) get() T {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if time.Since(w.checked) > recheck {
		if err := w.refresh(); err != nil {
			w.log.Error("keeping the previous credentials", "file", w.paths[0], "error", err)
		}
	}
	return w.value
}

func (w *watched[T]) refresh() (err error) {
	w.checked = time.Now()
	contents := make([][]byte, len(w.paths))
	for i, path := range w.paths {
		if path == "" {
			continue
		}
		if contents[i], err = os.ReadFile(path); err != nil {
			return err
		}
	}
	if slices.EqualFunc(contents, w.contents, bytes.Equal) {
		return nil
	}
	w.contents = contents
	value, err := w.parse(contents)
	if err == nil {
		w.value = value
	}
	return err
}
