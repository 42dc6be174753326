package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// link is the write of a join table: one row, or all the rows of an entity that is deleted.
type link struct {
	joinSide
	shape       *shape
	args        []value.Value
	owner, item mapping.Ptr
}

func (f *flushing) diffJoins() {
	for _, c := range f.changes {
		if k := c.e.kind(); c.op == Delete && k.deleted == nil || c.op == Insert && c.old != nil {
			for _, s := range k.joins {
				f.links = append(f.links, link{joinSide: s, shape: s.table.purge[s.side], args: c.old.key.Split()})
				f.rows = append(f.rows, plan.Change{
					Op: driver.Delete, Table: s.table.index, Shape: s.table.purge[s.side].id,
					Key:   value.Join([]value.Value{{}, value.OfInt(int64(s.side)), c.old.key}),
					Links: []plan.Link{{Space: int32(k.index), Old: c.old.key}},
				})
			}
		}
	}
	for _, c := range f.collections {
		if e := ownerOf(c.Binding); c.Assoc.Through != nil {
			s := e.kind().sideOf(c.Assoc)
			taken, put := e.difference(c)
			for _, item := range taken {
				f.addLink(link{joinSide: s, shape: s.table.unlink, owner: e.ptr, item: item}, nil)
			}
			for i, item := range put {
				if c.Assoc.Positioned() {
					f.addLink(link{joinSide: s, shape: s.table.place, owner: e.ptr, item: item}, []value.Value{value.OfInt(int64(i))})
				} else if !placedByOpposite(c.Assoc, item) {
					f.addLink(link{joinSide: s, shape: s.table.link, owner: e.ptr, item: item}, nil)
				}
			}
		}
	}
}

// placedByOpposite reports whether the item's own side is about to write all its links, with their positions.
func placedByOpposite(a *mapping.Assoc, item mapping.Ptr) bool {
	opposite := a.Opposite
	if opposite == nil || !opposite.Positioned() {
		return false
	}
	c := opposite.Peek(item)
	return c.Dirty() && !c.Unloaded && ownerOf(c.Binding).managed()
}

func (f *flushing) addLink(l link, position []value.Value) {
	var keys [2]value.Value
	j := l.table
	keys[l.side], keys[1-l.side] = f.plannedTarget(j.types[l.side].Type, l.owner), f.plannedTarget(j.types[1-l.side].Type, l.item)
	row := plan.Change{Op: l.shape.Op, Table: j.index, Shape: l.shape.id, Key: value.Join(keys[:]), Links: make([]plan.Link, 2)}
	for side, key := range keys {
		if row.Links[side].Space = int32(j.types[side].index); row.Op == driver.Insert {
			row.Links[side].New = key
		} else {
			row.Links[side].Old = key
		}
		l.args = append(l.args, key.Split()...)
	}
	if row.Op == driver.Delete && slices.ContainsFunc(l.args, func(v value.Value) bool { return v.Kind == value.Pending || v.IsNull() }) {
		return // a row that is yet to be inserted has no links to delete
	}
	l.args = append(l.args, position...)
	f.links, f.rows = append(f.links, l), append(f.rows, row)
}

// difference returns the items that the flush has to take out of a collection, and those it has to put in.
func (e *entry) difference(c *mapping.Collection) (taken, put []mapping.Ptr) {
	a := c.Assoc
	if a.Through != nil && a.Positioned() && !c.Unloaded {
		if now := members(c); !slices.Equal(now, c.Stored) {
			return c.Stored, now // the stored positions may have gaps, so all are written anew
		}
		return nil, nil
	}
	seen, stored := map[mapping.Ptr]bool{}, mapping.Set(c.Stored)
	// news reports whether the item is met for the first time, and the database is not known to have it as it should.
	news := func(item mapping.Ptr, wanted bool) bool {
		_, there := stored[item]
		met := seen[item]
		seen[item] = true
		if a.Back != nil {
			child := e.table.manager.tableFor(a.Target).entryOf(item)
			return !met && (child == nil || child.snap.IsZero() || a.Back.Changed(item, child.snap))
		}
		return !met && (c.Unloaded || there != wanted)
	}
	for _, item := range c.Added {
		if c.Has(item) && e.holds(a, item) && news(item, true) {
			put = append(put, item)
		}
	}
	for _, item := range c.Removed {
		if !c.Has(item) && news(item, false) {
			taken = append(taken, item)
		}
	}
	return taken, put
}
