package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
)

func (m *Manager) fetchCollections(ctx context.Context, l *loading, a *mapping.Assoc, owners []*entry, scope value.Value) error {
	stored := make(map[*entry][]mapping.Ptr, len(owners))
	for chunk := range slices.Chunk(owners, m.chunkSize(a.Owner)) {
		if err := m.readCollections(ctx, l, a, chunk, stored); err != nil {
			return m.finishLoad(ctx, l, err)
		}
	}
	for _, e := range owners {
		if c := e.collection(a); l.kind.scoped() && len(c.Items) > 0 {
			e.narrow(ctx, c)
		}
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

// narrow takes out of a collection what it has loaded under other scopes than those of ctx, so that replacing or
// encoding it reaches nothing that ctx cannot see. Its pending changes stay.
func (e *entry) narrow(ctx context.Context, c *mapping.Collection) {
	a, pending := c.Assoc, mapping.Set(slices.Concat(c.Added, c.Removed))
	hidden := func(item mapping.Ptr) bool {
		other := e.table.manager.tableFor(a.Target).entryOf(item)
		if _, ok := pending[item]; ok || other == nil || !other.stored || a.Back != nil && !other.readOnly && a.Back.Changed(item, other.snap) {
			return false
		}
		visible, _ := other.visible(ctx) // with no tenant, nothing is
		return !visible
	}
	c.Drop(hidden)
	c.Stored = slices.DeleteFunc(slices.Clone(c.Stored), hidden)
}

// unloadForeign has the collections that were loaded under other scopes than those of ctx loaded again.
func (e *entry) unloadForeign(ctx context.Context) {
	for _, a := range e.kind().collections {
		c := a.Peek(e.ptr)
		if c == nil || c.Unloaded || c.Replaced || c.Scope.IsNull() || a.Eager || ownerOf(c.Binding) != e {
			continue
		}
		if scope, err := e.table.manager.factory.typeOf(a.Target).scopeKey(ctx); err == nil && scope != c.Scope {
			e.narrow(ctx, c)
			c.Unloaded = true
		}
	}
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
