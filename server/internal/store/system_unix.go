//go:build unix && !aix && !solaris

package store

import (
	"os"
	"syscall"
)

func lockExclusively(file *os.File) error { return syscall.Flock(int(file.Fd()), syscall.LOCK_EX) }

func unlock(file *os.File) error { return syscall.Flock(int(file.Fd()), syscall.LOCK_UN) }

// chownLike gives a file the owner of another, so that what root writes a server can open.
func chownLike(path string, other os.FileInfo) error {
	if owner, ok := other.Sys().(*syscall.Stat_t); ok && os.Geteuid() == 0 {
		return os.Chown(path, int(owner.Uid), int(owner.Gid))
	}
	return nil
}
