package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/mapping"
	"github.com/steward/steward/internal/query"
	"github.com/steward/steward/internal/value"
)

func (m *Manager) fetchCollections(ctx context.Context, l *loading, a *mapping.Assoc, owners []*entry, scope value.Value) error {
	stored := make(map[*entry][]mapping.Ptr, len(owners))
	for chunk := range slices.Chunk(owners, m.chunkSize(a.Owner)) {
		if err := m.readCollections(ctx, l, a, chunk, stored); err != nil {
			return m.finishLoad(ctx, l, err)
		}
	}
	for _, e := range owners {
		e.fill(a, stored[e])
		e.collection(a).Scope = scope
	}
	return m.finishLoad(ctx, l, nil)
}

// readCollections adds to stored the items that the database has for each owner.
func (m *Manager) readCollections(ctx context.Context, l *loading, a *mapping.Assoc, owners []*entry, stored map[*entry][]mapping.Ptr) error {
	byKey, keys := make(map[value.Value]*entry, len(owners)), make([]value.Value, len(owners))
	for i, e := range owners {
		byKey[e.key], keys[i], stored[e] = e, e.key, nil
	}
	strayed := false
	l.each = func(item *entry, row []value.Value) (err error) {
		var key value.Value
		if a.Back != nil {
			key, err = a.Back.KeyIn(row)
		} else {
			key, err = mapping.NormalizeKey(a.Owner.Key, row[len(a.Target.Columns):])
		}
		owner := byKey[key]
		if len(owners) == 1 {
			owner = owners[0]
		}
		if strayed = strayed || owner == nil; owner != nil {
			stored[owner], item.lingers = append(stored[owner], item.ptr), item.removed
			if a.Back != nil {
				if state := a.Back.State(item.ptr); state.Target.IsNil() && state.Key == key {
					state.Target = owner.ptr
				}
			}
		}
		return err
	}
	err := m.loadSelect(ctx, l, collectionQuery(a, keys))
	// A collation has matched a foreign key that is spelled differently from its target. Only it can say which that is.
	for i := 0; strayed && err == nil && i < len(owners); i++ {
		err = m.readCollections(ctx, l, a, owners[i:i+1], stored)
	}
	return err
}

func collectionQuery(a *mapping.Assoc, keys []value.Value) *query.Select {
	s := &query.Select{From: a.Target, Entities: true}
	if a.Order != nil {
		s.Order = []query.Order{{Expr: query.Of(a.Order), Descending: a.Descending}}
	}
	if a.Back != nil {
		s.Where = []query.Node{query.KeysIn(query.Columns(a.Back.Columns), keys)}
	} else {
		for i, name := range a.Through.From {
			s.Exprs = append(s.Exprs, query.Expr{Node: query.JoinColumn(name), Kind: a.Owner.Key[i].Kind})
		}
		s.Through, s.Where = a, []query.Node{query.KeysIn(s.Exprs, keys)}
		if a.Positioned() {
			s.Order = []query.Order{{Expr: query.Expr{Node: query.JoinColumn(a.Through.Position), Kind: value.Int, Nullable: true}}}
		}
	}
	s.Order = query.ThenByKey(s.Order, a.Target)
	return s
}

// fill completes a collection with what the database has, keeping the changes made while it was not loaded.
func (e *entry) fill(a *mapping.Assoc, stored []mapping.Ptr) {
	c := e.collection(a)
	c.Unloaded, c.Touched = false, true
	if a.Through != nil {
		c.Stored = slices.Concat(c.Stored, stored) // it has some already if it was loaded under other scopes
	}
	if c.Items == nil && c.Hidden == nil && !c.Dirty() {
		c.SetItems(stored)
		return
	}
	e.useManagedInstances(c)
	if c.Replaced {
		take(c, slices.DeleteFunc(slices.Clone(stored), c.Has))
		return
	}
	known, removed := c.Items, mapping.Set(slices.Concat(c.Removed, c.Hidden))
	back := mapping.Set(known)
	c.SetItems(nil)
	for _, item := range stored {
		_, taken := removed[item]
		if _, returned := back[item]; !taken {
			c.Join(item)
		} else if !returned && a.Back != nil && a.Back.Refers(item, e.ptr) {
			e.point(a.Back, item, mapping.Ptr{}) // it was removed through another instance of its row
			e.disown(a, item)
		}
	}
	for _, item := range known {
		c.Join(item)
	}
}

// useManagedInstances swaps the detached instances in a collection's changes for the managed ones of the same rows.
func (e *entry) useManagedInstances(c *mapping.Collection) {
	t := e.table.manager.tableFor(c.Assoc.Target)
	swapped := func(items []mapping.Ptr) []mapping.Ptr {
		items = slices.Clone(items)
		for i, item := range items {
			if other := t.instanceOf(item); other != nil {
				items[i] = other.ptr
			}
		}
		return items
	}
	c.Removed = swapped(c.Removed)
	if c.Assoc.Through != nil { // a child is more than a link: its state would be lost
		items := swapped(c.Items)
		c.Added = swapped(c.Added)
		c.SetItems(nil)
		for _, item := range items {
			c.Join(item)
		}
	}
}
