package middleware

import (
	"context"
	"sync"
	"time"

	"github.com/steward/steward/pctx"
)

// leases knows whether a request holds a connection, which tells a wait for a key from a wait for the pool.
type leases struct {
	mu    sync.Mutex
	held  int
	start func() // to run when there next is one
}

// Observe implements [pctx.Observer].
func (l *leases) Observe(_ context.Context, e pctx.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch {
	case e.Kind == pctx.EventRelease:
		l.held--
	case e.Kind == pctx.EventAcquire && e.Err == nil:
		l.held++
		if l.start != nil {
			l.start()
			l.start = nil
		}
	}
}

// afterHolding runs fn once the request has had a connection for d. The result calls that off, and reports whether the
// request had got one. If l is nil, because the key was added after the unit of work began, the time counts from now.
func (l *leases) afterHolding(d time.Duration, fn func()) (stop func() bool) {
	if l == nil {
		l = &leases{held: 1}
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	var timer *time.Timer
	if start := func() { timer = time.AfterFunc(d, fn) }; l.held > 0 {
		start()
	} else {
		l.start = start
	}
	return func() bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.start = nil; timer != nil {
			timer.Stop()
		}
		return timer != nil
	}
}
