package web

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/pctx"
)

// showsChildren reports whether the field shows rows that a write to their parent may change or delete.
func showsChildren(f mapping.DTOField) bool {
	return f.Assoc != nil && (f.Assoc.Back != nil || f.Elem != nil && f.Assoc.Nests)
}

// childLocker locks the children that an output shows. Otherwise one that has no version could be changed between the
// comparison of the tags and the flush, and that change would be overwritten.
type childLocker struct {
	factory *pctx.Factory
	seen    map[mapping.Ptr]bool
}

func (l childLocker) lock(ctx context.Context, fields []mapping.DTOField, parents []mapping.Ptr) error {
	for _, f := range fields {
		if !showsChildren(f) {
			continue
		}
		var children []mapping.Ptr
		for _, parent := range parents {
			related, err := bridge.Related(ctx, f.Assoc, parent)
			if err != nil {
				return err
			}
			for _, child := range related {
				if !l.seen[child] {
					l.seen[child], children = true, append(children, child)
				}
			}
		}
		err := l.lockRows(ctx, f.Assoc.Target, children)
		if err == nil && f.Elem != nil && children != nil {
			err = l.lock(ctx, f.Elem.Fields, children)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (l childLocker) lockRows(ctx context.Context, t *mapping.Type, entities []mapping.Ptr) error {
	if t.Version != nil {
		return nil // the flush checks it
	}
	store, err := bridge.FactoryOf(l.factory).Store(t)
	if err != nil {
		return err
	}
	keys := make([]value.Value, len(entities))
	for i, entity := range entities {
		keys[i], _ = t.KeyOf(entity)
	}
	slices.SortFunc(keys, value.Compare)
	const perStatement = 500 // a composite key takes a term of its own
	for some := range slices.Chunk(keys, perStatement) {
		_, err := store.Load(ctx, &bridge.Load{Select: query.Select{
			From: t, Entities: true, Where: []query.Node{query.KeysIn(query.Columns(t.Key), some)},
			Order: query.ThenByKey(nil, t), Lock: &driver.Lock{},
		}})
		if err != nil {
			return err
		}
	}
	return nil
}
