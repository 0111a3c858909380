package pool

import "syscall"

// yieldThread lets the threads that wait for this core run first.
func yieldThread() { _, _, _ = syscall.RawSyscall(syscall.SYS_SCHED_YIELD, 0, 0, 0) }
