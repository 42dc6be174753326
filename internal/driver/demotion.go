package driver

import (
	"errors"
	"sync/atomic"
	"time"
)

// renewalPause keeps writes to a server that stays read-only from emptying the pool again and again.
const renewalPause = time.Second

// Demotion remembers when a server last refused to write. After a failover the pool's connections still lead to the
// old primary, while a new one would reach its successor. The zero value is ready, and it is safe for concurrent use.
type Demotion struct{ at atomic.Pointer[time.Time] }

// Note reports whether err is such a refusal, in which case the connection that met it must not be pooled.
func (d *Demotion) Note(lease Lease, err error) bool {
	if err == nil || !lease.Write {
		return false
	}
	if failure, ok := errors.AsType[*Error](err); !ok || failure.Class != ReadOnly {
		return false
	}
	if last := d.at.Load(); last == nil || time.Since(*last) > renewalPause {
		d.at.CompareAndSwap(last, new(time.Now()))
	}
	return true
}

// Seen reports whether there has been a refusal.
func (d *Demotion) Seen() bool { return d.at.Load() != nil }

// Outdates reports whether a connection was opened before the latest refusal, and so should be replaced.
func (d *Demotion) Outdates(opened time.Time) bool {
	at := d.at.Load()
	return at != nil && opened.Before(*at)
}
