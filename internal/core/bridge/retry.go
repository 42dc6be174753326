package bridge

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/steward/steward/internal/core/fault"
)

// Retry is a pctx.Retry, which converts to it, with the methods that run one.
type Retry struct {
	Attempts            int
	Backoff, MaxBackoff time.Duration
	Stale               bool
}

// Allows reports whether another run may follow the given one, counted from 1, which failed with err.
func (r Retry) Allows(attempt int, err error) bool {
	if attempt >= r.Attempts || errors.Is(err, fault.ErrCommitUnknown) {
		return false
	}
	return errors.Is(err, fault.ErrRetryable) || r.Stale && errors.Is(err, fault.ErrStale) && !errors.Is(err, fault.ErrVersionMismatch)
}

// Wait sleeps for the backoff after the given run, or until ctx is done.
func (r Retry) Wait(ctx context.Context, attempt int) error {
	limit, wait := cmp.Or(r.MaxBackoff, 500*time.Millisecond), cmp.Or(r.Backoff, 5*time.Millisecond)
	for ; attempt > 1 && wait > 0 && wait < limit; attempt-- {
		wait *= 2
	}
	timer := time.NewTimer(rand.N(max(min(wait, limit), 1)))
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
	return fault.Cancelled(ctx)
}
