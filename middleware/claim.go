package middleware

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/steward/steward/pctx"
)

// choreTimeout bounds each piece of work that follows a committed response, which the client may be waiting for.
const choreTimeout = 2 * time.Second

// claim is a request's hold on its key: a row that is inserted before the handler runs, in the request's transaction.
// The database makes any other insert of it wait until that transaction has ended, however late, so only one can commit.
type claim struct {
	keeper   *keeper
	unit     *unit
	ctx      context.Context // has the values that Config.OnBegin may need
	row      *idempotencyKey
	response capture
	lifetime atomic.Int64

	committed  atomic.Bool // the row is in the table for good
	rolledBack atomic.Bool
	complete   bool // the response, or the lack of one, has gone into the request's commit
}

func newClaim(ctx context.Context, k *keeper, u *unit, id, fingerprint string) *claim {
	c := &claim{keeper: k, unit: u, ctx: ctx, row: &idempotencyKey{ID: id, Fingerprint: fingerprint}}
	c.response.unit, c.response.limit = u, k.ResponseLimit
	c.lifetime.Store(int64(k.Lifetime))
	return c
}

func (c *claim) expiry() time.Time { return time.Now().Add(time.Duration(c.lifetime.Load())) }

// stake inserts the row. If a committed one has the key, the error is one for which [isTakenKey] reports true.
func (c *claim) stake() error {
	u, m := c.unit, c.unit.manager
	// What earlier middleware has changed goes first, so that its waits and failures are not taken for the key's.
	_, err := u.resume()
	if err == nil {
		err = m.Flush(c.ctx)
	}
	if err != nil {
		return err
	}
	c.row.ExpiresAt = c.expiry()
	if err := errors.Join(m.Persist(c.ctx, c.row), c.watch()); err != nil {
		return err
	}

	ctx, cancel := context.WithCancelCause(c.ctx)
	defer cancel(nil)
	stop := u.leases.afterHolding(c.keeper.Wait, func() { cancel(errKeyInUse) })
	err = m.Flush(ctx)
	held := stop()
	switch {
	case err == nil:
		u.claim.Store(c)
	case isTakenKey(err):
	case errors.Is(context.Cause(ctx), errKeyInUse):
		return errKeyInUse
	case held && errors.Is(err, pctx.ErrRetryable):
		// On MySQL, those that wait for a request which rolls back deadlock with each other.
		return fmt.Errorf("%w, because it collided with another for its Idempotency-Key: %w", errRestart, err)
	}
	return err
}

// watch has the claim hear how the current transaction ends, which the handler may decide by itself.
func (c *claim) watch() error {
	m := c.unit.manager
	return errors.Join(
		m.AfterCommit(func(context.Context, []pctx.Change) { c.committed.Store(true) }),
		m.AfterRollback(func(context.Context) { c.rolledBack.Store(true) }),
	)
}

// commit commits the request's transaction, with the response if the handler has finished it.
func (c *claim) commit() error {
	u, m := c.unit, c.unit.manager
	claimedUntil := c.row.ExpiresAt
	c.complete = c.response.finished()
	filled := c.complete && c.takeResponse(c.row)

	var err error
	switch {
	case c.rolledBack.Load():
		// The handler has rolled the claim back, and another request may have taken the key since.
		err = errors.Join(m.Persist(u.ctx, c.row), c.watch())
	case filled && !m.Contains(c.row):
		err = c.keeper.table.fill(u.ctx, c.row, claimedUntil)
	}
	if err == nil {
		err = m.Commit(u.ctx)
	}
	if isTakenKey(err) {
		return errKeyInUse
	}
	return err
}

// takeResponse puts the response in row, and reports whether it is one that can be stored.
func (c *claim) takeResponse(row *idempotencyKey) bool {
	stored, err := c.response.result()
	if err == nil && stored.status >= http.StatusInternalServerError {
		err = errors.New("it is a server error")
	}
	if err == nil {
		err = stored.encode(row, c.keeper.ResponseLimit)
	}
	if err != nil {
		c.unit.log(slog.LevelWarn, "the response is not stored, so a repeat of its Idempotency-Key will get 409", "reason", err)
		return false
	}
	row.ExpiresAt = c.expiry()
	return true
}

// finish runs once the client has been given the handler's response.
func (c *claim) finish() {
	if !c.committed.Load() {
		return
	}
	// If the commit came before the response was whole, that has to follow by itself.
	if late := *c.row; !c.complete && c.takeResponse(&late) {
		c.chore("storing the response for an Idempotency-Key failed, so a repeat will get 409", func(ctx context.Context) error {
			return c.keeper.table.fill(ctx, &late, c.row.ExpiresAt)
		})
	}
	if c.keeper.sweeps.due(time.Now()) {
		c.chore("deleting expired idempotency keys failed, and will be tried again", c.keeper.table.sweep)
	}
}

func (c *claim) chore(failure string, fn func(context.Context) error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(c.ctx), choreTimeout)
	defer cancel()
	if err := c.keeper.table.alone(ctx, fn); err != nil {
		c.unit.log(slog.LevelWarn, failure, "error", err)
	}
}
