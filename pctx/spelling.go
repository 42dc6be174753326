package pctx

import (
	"context"
	"sync/atomic"

	"github.com/steward/steward/internal/core/value"
)

// respelled is an entity whose row spells its key otherwise than a statement would, as with a UUID in upper case.
type respelled struct {
	e          *entry
	beyondCase bool
}

func (l *loading) noteSpelling(e *entry, row []value.Value) {
	if differs, beyondCase := l.kind.Respelled(row, e.key); differs && !l.kind.folds(beyondCase).Load() {
		l.respelled = append(l.respelled, respelled{e, beyondCase})
	}
}

func (k *entityType) folds(beyondCase bool) *atomic.Bool {
	if beyondCase {
		return &k.foldsSpelling
	}
	return &k.foldsCase
}

// checkSpellings refuses entities that no statement could reach by key: their deletes would do nothing, and their
// collections would seem empty. Only the database knows whether its type or collation takes two spellings as equal.
func (m *Manager) checkSpellings(ctx context.Context, l *loading, err error) error {
	k := l.kind
	for _, r := range l.respelled {
		if err == nil && !k.folds(r.beyondCase).Load() {
			if err = m.reach(ctx, r.e); err == nil {
				k.folds(r.beyondCase).Store(true)
			}
		}
		if err != nil && !r.e.detached {
			r.e.forget()
		}
	}
	l.respelled = nil
	return err
}

func (m *Manager) reach(ctx context.Context, e *entry) error {
	k := e.kind()
	found, err := m.hasRow(WithDeleted(AllTenants(ctx)), k, e.key)
	if err != nil || found {
		return err
	}
	return fault(ErrUsage, "the row of %s spells its key otherwise than the field's type writes it, so it cannot be found, updated or deleted; "+
		"rewrite the keys in %s (a UUID is lower case with hyphens), or map the key as a string", e, k.table)
}
