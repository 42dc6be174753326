package pctx

import (
	"context"
	"sync/atomic"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// respelled is an entity whose row spells its key otherwise than a statement would, as with a UUID in upper case.
type respelled struct {
	e          *track.Entry
	beyondCase bool
}

func (l *loading) noteSpelling(e *track.Entry, row []value.Value) {
	if differs, beyondCase := l.kind.Respelled(row, e.Key()); differs && !folds(l.kind, beyondCase).Load() {
		l.respelled = append(l.respelled, respelled{e, beyondCase})
	}
}

func folds(k *model.Type, beyondCase bool) *atomic.Bool {
	if beyondCase {
		return &k.FoldsSpelling
	}
	return &k.FoldsCase
}

// checkSpellings refuses entities that no statement could reach by key: their deletes would do nothing, and their
// collections would seem empty. Only the database knows whether its type or collation takes two spellings as equal.
func (m *Manager) checkSpellings(ctx context.Context, l *loading, err error) error {
	k := l.kind
	for _, r := range l.respelled {
		if err == nil && !folds(k, r.beyondCase).Load() {
			if err = m.reach(ctx, r.e); err == nil {
				folds(k, r.beyondCase).Store(true)
			}
		}
		if err != nil {
			r.e.Forget()
		}
	}
	l.respelled = nil
	return err
}

func (m *Manager) reach(ctx context.Context, e *track.Entry) error {
	k := e.Type()
	found, err := m.hasRow(WithDeleted(AllTenants(ctx)), k, e.Key())
	if err != nil || found {
		return err
	}
	return fault.New(ErrUsage, "the row of %s spells its key otherwise than the field's type writes it, so it cannot be found, updated or deleted; "+
		"rewrite the keys in %s (a UUID is lower case with hyphens), or map the key as a string", e, k.Table)
}
