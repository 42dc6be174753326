package wiretap

import (
	"syscall"
	"time"
)

// oversleep covers the kernel's timer slack of 50 µs and the time it takes to wake a thread.
const oversleep = 120 * time.Microsecond

// sleep goes round the runtime's timers, which round a wait up to a millisecond when the process is idle.
func sleep(d time.Duration) {
	spec := syscall.NsecToTimespec(int64(d))
	_ = syscall.Nanosleep(&spec, nil) // a signal only ends it early, and the caller checks the clock
}
