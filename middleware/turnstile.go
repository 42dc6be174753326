package middleware

import (
	"context"
	"sync"
	"time"
)

// turnstile lets one request with a key at a time through to the database. The table alone would keep them apart, but
// each would wait there with a connection, and one client's repeats could take the whole pool.
type turnstile struct {
	mu     sync.Mutex
	inside map[string]<-chan struct{} // closed when the request leaves
}

// enter waits for the key's turn, which lasts until ctx ends.
func (t *turnstile) enter(ctx context.Context, id string, patience time.Duration) error {
	deadline := time.NewTimer(patience)
	defer deadline.Stop()
	for {
		left := t.try(ctx, id)
		if left == nil {
			return nil
		}
		select {
		case <-left:
		case <-ctx.Done():
			return ctx.Err()
		case <-deadline.C:
			return errKeyInUse
		}
	}
}

// try takes the turn and returns nil, or returns the channel of the request that has it.
func (t *turnstile) try(ctx context.Context, id string) <-chan struct{} {
	t.mu.Lock()
	defer t.mu.Unlock()
	if left := t.inside[id]; left != nil {
		return left
	}
	if t.inside == nil {
		t.inside = map[string]<-chan struct{}{}
	}
	left := make(chan struct{})
	t.inside[id] = left
	context.AfterFunc(ctx, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.inside, id)
		close(left)
	})
	return nil
}
