//go:build !linux

package wiretap

import "time"

// oversleep is how late the runtime's timers may fire.
const oversleep = 2 * time.Millisecond

func sleep(d time.Duration) { time.Sleep(d) }
