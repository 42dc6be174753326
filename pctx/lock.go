package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/driver"
)

// LockMode is a pessimistic lock, held until the transaction ends: [ForUpdate] or [ForShare], to which | may add
// [NoWait] or [SkipLocked]. SQLite has one lock, on the whole database, and takes that for every mode.
type LockMode uint8

// The parts of a LockMode.
const (
	ForUpdate  LockMode = bridge.ForUpdate  // others can neither lock nor change the rows
	ForShare   LockMode = bridge.ForShare   // others can share the lock, but not change the rows
	NoWait     LockMode = bridge.NoWait     // fail with ErrLocked rather than wait
	SkipLocked LockMode = bridge.SkipLocked // leave out the rows that others have locked
)

// Lock locks the row of a managed entity. It flushes first, so a pending edit is written with its version check, and
// then gives the entity the values of the locked row. A row that has vanished is [ErrStale].
func (m *Manager) Lock(ctx context.Context, entity any, mode LockMode) error {
	return m.doWith(ctx, entity, func(k *model.Type, p mapping.Ptr) error {
		lock, err := bridge.LockOf(uint8(mode))
		if err != nil {
			return err
		}
		e, err := m.managedEntry(k, p)
		if err == nil && !e.HasRow() {
			err = m.flush(ctx, flushRequest{cause: cause{verb: "flush before lock", kind: k}, holds: true})
		}
		if err != nil {
			return err
		}
		q := bridge.Load{Select: *k.ByKeys(e.Key())}
		q.Lock = lock
		found, err := m.runLoad(ctx, k, &q)
		switch {
		case err != nil || len(found) > 0:
			return err
		case lock.SkipLocked:
			return fault.New(fault.ByClass[driver.Locked], "%s is locked by another transaction, or has vanished", e)
		}
		return fault.Also(fault.New(ErrStale, "%s vanished after it was read", e), ErrNotFound)
	})
}
