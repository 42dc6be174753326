package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// LockMode is a pessimistic lock, held until the transaction ends: [ForUpdate] or [ForShare], to which | may add
// [NoWait] or [SkipLocked]. SQLite has one lock, on the whole database, and takes that for every mode.
type LockMode uint8

// The parts of a LockMode.
const (
	ForUpdate  LockMode = 1 << iota // others can neither lock nor change the rows
	ForShare                        // others can share the lock, but not change the rows
	NoWait                          // fail with ErrLocked rather than wait
	SkipLocked                      // leave out the rows that others have locked
)

func (mode LockMode) lock() (*driver.Lock, error) {
	if strength, waiting := mode&(ForUpdate|ForShare), mode&^(ForUpdate|ForShare); strength != ForUpdate && strength != ForShare ||
		waiting != 0 && waiting != NoWait && waiting != SkipLocked {
		return nil, fault(ErrUsage, "a lock mode is ForUpdate or ForShare, with at most one of NoWait and SkipLocked")
	}
	return &driver.Lock{Share: mode&ForShare != 0, NoWait: mode&NoWait != 0, SkipLocked: mode&SkipLocked != 0}, nil
}

// Lock locks the row of a managed entity. It flushes first, so a pending edit is written with its version check, and
// then gives the entity the values of the locked row. A row that has vanished is [ErrStale].
func (m *Manager) Lock(ctx context.Context, entity any, mode LockMode) error {
	return m.doWith(ctx, entity, func(k *entityType, p mapping.Ptr) error {
		lock, err := mode.lock()
		if err != nil {
			return err
		}
		e, err := m.managedEntry(k, p)
		if err == nil && !e.stored {
			err = m.flush(ctx, cause{verb: "flush before lock", kind: k}, false)
		}
		if err != nil {
			return err
		}
		q := bridge.Load{Select: *k.byKeys(e.key)}
		q.Lock = lock
		found, err := m.runLoad(ctx, k, &q)
		switch {
		case err != nil || len(found) > 0:
			return err
		case lock.SkipLocked:
			return fault(sentinels[driver.Locked], "%s is locked by another transaction, or has vanished", e)
		}
		return also(fault(ErrStale, "%s vanished after it was read", e), ErrNotFound)
	})
}
