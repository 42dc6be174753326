package middleware

import (
	"context"
	"slices"
	"sync"
	"time"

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

// sweep deletes the keys that expired first.
func (t *keyTable) sweep(ctx context.Context) error {
	now := time.Now()
	ids, err := repo.Values(ctx, t.rows.Where(keyExpiresAt.Le(now)).OrderBy(keyExpiresAt.Asc()).Limit(sweepSize), keyID)
	if err != nil || len(ids) == 0 {
		return err
	}
	size, err := t.deleteSize(ctx, len(ids))
	if err != nil {
		return err
	}
	for chunk := range slices.Chunk(ids, size) {
		// A key may have been used again since it was listed. OrElse keeps MySQL off the index of expiries, where it would
		// wait for the lock on the entry after the last, which may be that of a request under way.
		if _, err := t.rows.Where(keyID.In(chunk...), keyExpiresAt.OrElse(now).Le(now)).Delete(ctx); err != nil {
			return err
		}
	}
	return nil
}

// deleteSize returns how many of n keys to delete in one statement. Given a list that is much of a small table, MySQL
// reads all of the table, and waits for every request under way. So a few keys go one at a time there.
func (t *keyTable) deleteSize(ctx context.Context, n int) (int, error) {
	const few = 32
	m, err := t.factory.From(ctx)
	if err != nil {
		return 0, err
	}
	tx, err := m.SQL(ctx)
	if err == nil && n <= few && tx.DriverName() == "mysql" {
		return 1, nil
	}
	return n, err
}
