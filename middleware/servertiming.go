package middleware

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"sync"
	"time"

	"github.com/felixge/httpsnoop"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/pctx"
)

// ServerTiming adds a Server-Timing header, which browsers show beside the request, with what its units of work had
// done when the status was sent. It goes before [Transaction], and so includes the commit.
//
//	Server-Timing: db;dur=1.204;desc="4 statements in 2 round trips", db-commit;dur=0.911, db-wait;dur=0.006, db-held;dur=1.250
//
// In milliseconds, db is the time in statements, db-commit that in commits and their flushes, db-wait the wait for
// connections, and db-held how long they were held. A request with no unit of work gets no header.
//
// Every client can read the header, and timings can tell an attacker whether a row exists.
func ServerTiming(next http.Handler) http.Handler {
	var misplaced sync.Once
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if unit := bridge.Current(r.Context()); unit != nil {
			misplaced.Do(func() {
				unit.Factory().Logger().WarnContext(r.Context(), "ServerTiming cannot see a unit of work that began before it; put it before Transaction")
			})
		}
		t := &timing{dst: w}
		defer t.stamp() // for a handler that writes nothing, or panics
		next.ServeHTTP(httpsnoop.Wrap(w, t.hooks()), r.WithContext(pctx.WithObserver(r.Context(), t)))
	})
}

// timing adds up the units of work of one request, which may run on several goroutines.
type timing struct {
	dst http.ResponseWriter

	mu                     sync.Mutex
	stamped                bool
	units                  map[uint64]unitTiming // those that are open; nil until the first event
	statements, trips      int
	db, commit, wait, held time.Duration
}

type unitTiming struct {
	trip      int
	heldSince time.Time // zero if it holds no connection
}

func (t *timing) Observe(_ context.Context, e pctx.Event) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stamped {
		return
	}
	if t.units == nil {
		t.units = map[uint64]unitTiming{}
	}
	u := t.units[e.Unit]
	switch e.Kind {
	case pctx.EventStatement:
		t.statements++
		t.db += e.Duration
		if e.Trip != u.trip {
			u.trip = e.Trip
			t.trips++
		}
	case pctx.EventCommit:
		t.commit += e.Duration
	case pctx.EventFlush:
		if e.Err != nil && e.Cause == "commit" { // no EventCommit will follow
			t.commit += e.Duration
		}
	case pctx.EventAcquire:
		t.wait += e.Duration
		if e.Err == nil {
			u.heldSince = e.Start.Add(e.Duration)
		}
	case pctx.EventRelease:
		t.held += e.Duration
		u.heldSince = time.Time{}
	case pctx.EventClose:
		delete(t.units, e.Unit)
		return
	}
	t.units[e.Unit] = u
}

// stamp adds the header, the first time it is called.
func (t *timing) stamp() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stamped {
		return
	}
	if t.stamped = true; t.units == nil {
		return
	}
	for _, u := range t.units {
		if !u.heldSince.IsZero() {
			t.held += time.Since(u.heldSince)
		}
	}
	ms := func(d time.Duration) float64 { return d.Seconds() * 1000 }
	t.dst.Header().Add("Server-Timing", fmt.Sprintf(`db;dur=%.3f;desc="%s in %s", db-commit;dur=%.3f, db-wait;dur=%.3f, db-held;dur=%.3f`,
		ms(t.db), counted(t.statements, "statement"), counted(t.trips, "round trip"), ms(t.commit), ms(t.wait), ms(t.held)))
}

func counted(n int, noun string) string {
	if n == 1 {
		return "1 " + noun
	}
	return fmt.Sprintf("%d %ss", n, noun)
}

// hooks stamps before each call that sends the headers.
func (t *timing) hooks() httpsnoop.Hooks {
	return httpsnoop.Hooks{
		WriteHeader: func(next httpsnoop.WriteHeaderFunc) httpsnoop.WriteHeaderFunc {
			return func(status int) {
				if status >= 200 || status == http.StatusSwitchingProtocols {
					t.stamp()
				}
				next(status)
			}
		},
		Write: func(next httpsnoop.WriteFunc) httpsnoop.WriteFunc {
			return func(p []byte) (int, error) { t.stamp(); return next(p) }
		},
		WriteString: func(next httpsnoop.WriteStringFunc) httpsnoop.WriteStringFunc {
			return func(s string) (int, error) { t.stamp(); return next(s) }
		},
		ReadFrom: func(next httpsnoop.ReadFromFunc) httpsnoop.ReadFromFunc {
			return func(src io.Reader) (int64, error) { t.stamp(); return next(src) }
		},
		Flush: func(next httpsnoop.FlushFunc) httpsnoop.FlushFunc {
			return func() { t.stamp(); next() }
		},
		FlushError: func(next httpsnoop.FlushErrorFunc) httpsnoop.FlushErrorFunc {
			return func() error { t.stamp(); return next() }
		},
	}
}
