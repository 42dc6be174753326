package middleware

import (
	"errors"
	"fmt"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/pctx"
)

// errRestart ends an attempt whose transaction was lost over its Idempotency-Key. The handler has not run, so the request
// starts again whatever Options.Retry says. If it cannot, the client gets 503.
var errRestart = fmt.Errorf("%w: the request has to start again", pctx.ErrRetryable)

const maxRestarts = 5

func (u *unit) mayRestart(err error) bool {
	return errors.Is(err, errRestart) && u.original.restarts < maxRestarts &&
		!u.final.Load() && u.ctx.Err() == nil && u.original.body.intact()
}

// restartAs is for a route whose options cannot apply, because the claim to a key has begun the transaction. It returns
// the error that starts the request again with those options, or nil if that would not help.
func (u *unit) restartAs(tx pctx.TxOptions) error {
	if u.claim.Load() == nil || !u.original.routeTx.CompareAndSwap(nil, &tx) {
		return nil
	}
	return fmt.Errorf("%w, because its route's options came after its Idempotency-Key was claimed", errRestart)
}

// tuneForKey applies the options that an earlier attempt has found further in, and reports whether the unit is read-only.
func (u *unit) tuneForKey() (readOnly bool, err error) {
	tx := u.original.routeTx.Load()
	if tx == nil {
		return u.options().ReadOnly, nil
	}
	if err := u.retune(*tx); err != nil {
		return false, err
	}
	return tx.ReadOnly, nil
}

func (u *unit) retune(tx pctx.TxOptions) error {
	if err := bridge.Current(u.ctx).Retune(tx.Isolation, tx.ReadOnly); err != nil {
		return fmt.Errorf("middleware: the route's isolation or read-only option came after earlier middleware had written; "+
			"set it on the outer Transaction, or write later: %w", err)
	}
	return nil
}
