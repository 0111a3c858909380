package model

import (
	"os"
	"path/filepath"
	"testing"
)

func caseFiles(t testing.TB) map[string][]byte {
	paths, _ := filepath.Glob("../../testdata/cases/*/*/model.yaml")
	if len(paths) == 0 {
		t.Fatal("no cases")
	}
	files := map[string][]byte{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			t.Fatal(err)
		}
		files[path] = data
	}
	return files
}

func TestEveryCaseParses(t *testing.T) {
	for path, data := range caseFiles(t) {
		if _, err := Parse(data, Limits{}); err != nil {
			t.Errorf("%s: %v", path, err)
		}
	}
}
