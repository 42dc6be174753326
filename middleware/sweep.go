package middleware

import (
	"context"
	"sync"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// A sweep can delete more keys than are stored between two sweeps, so a backlog shrinks at any rate of requests.
const (
	sweepSize     = 500
	sweepEvery    = 100
	sweepInterval = time.Minute
)

// sweepSchedule picks the requests that delete expired keys. There is no goroutine to start or stop.
type sweepSchedule struct {
	mu     sync.Mutex
	stored int // since the last sweep
	last   time.Time
}

// due counts a key that has been stored, and reports whether its request is to sweep.
func (s *sweepSchedule) due(now time.Time) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stored++; s.stored < sweepEvery && now.Sub(s.last) < sweepInterval {
		return false
	}
	s.stored, s.last = 0, now
	return true
}

// sweep deletes the keys that expired first. It passes over locked rows, so instances that sweep at once share the work.
func (t *keyTable) sweep(ctx context.Context) error {
	expired := t.rows.Where(keyExpiresAt.Le(time.Now())).OrderBy(keyExpiresAt.Asc()).Limit(sweepSize)
	ids, err := repo.Values(ctx, expired.Lock(pctx.ForUpdate|pctx.SkipLocked), keyID)
	if err != nil || len(ids) == 0 {
		return err
	}
	_, err = t.rows.Where(keyID.In(ids...)).Delete(ctx)
	return err
}
