//go:build !unix || aix || solaris

package store

import (
	"errors"
	"os"
)

func lockExclusively(*os.File) error { return errors.ErrUnsupported }

func unlock(*os.File) error { return nil }

func chownLike(string, os.FileInfo) error { return nil }
