package track

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

// This file works out what a collection holds, from its stored members, its log and its items' references.

// mentioned returns the last edit about each item that one of the entity's collections has had, in order.
func (e *Entry) mentioned(c *mapping.Collection, edits []mapping.Edit) []mapping.Edit {
	a, stored := c.Assoc, c.Stored
	if a.Position != nil {
		byPosition := func(x, y mapping.Ptr) int {
			p, _ := a.Position.Get(x) // an integer always converts
			q, _ := a.Position.Get(y)
			return cmp.Compare(p.N, q.N)
		}
		if !slices.IsSortedFunc(stored, byPosition) { // the user has assigned to the field
			stored = slices.SortedStableFunc(slices.Values(stored), byPosition)
		}
	}
	if a.Through == nil {
		return mapping.Fold(stored, edits, nil)
	}
	return mapping.Fold(stored, edits, func(p mapping.Ptr) mapping.Identity { return e.identify(a, p) })
}

// identify makes the instances of one row the same item of a many-to-many collection.
func (e *Entry) identify(a *mapping.Assoc, p mapping.Ptr) mapping.Identity {
	key, set := a.Target.KeyOf(p)
	if !set && e.attached() {
		if merged := e.table.tracker.TableOf(a.Target).CopyOf(p); merged != nil {
			p = merged.ptr
			key, set = a.Target.KeyOf(p)
		}
	}
	if set {
		return mapping.Identity{Key: key}
	}
	return mapping.Identity{Ptr: p}
}

// holds reports whether an item is in the collection, given the last edit about it. It may be one that has been removed.
func (e *Entry) holds(a *mapping.Assoc, last mapping.Edit) bool {
	if a.Back == nil {
		return last.Kind == mapping.Join && !e.replacedAway(a, last)
	}
	state := a.Back.State(last.Item)
	switch {
	case state.Target == e.ptr:
		return true
	case !e.attached(), e.state == Reached:
		return a.Back.Refers(last.Item, e.ptr)
	}
	return e.table.tracker.target(a.Back, state) == e
}

// items returns what is in a collection of the entity's, with the members that have been removed.
func (e *Entry) items(c *mapping.Collection) []mapping.Ptr {
	var items []mapping.Ptr
	if len(c.Edits) == c.Read && c.Assoc.Position == nil { // the commonest case needs no folding
		items = slices.DeleteFunc(slices.Clone(c.Stored), func(p mapping.Ptr) bool { return !e.holds(c.Assoc, mapping.Edit{Item: p}) })
	} else {
		for _, last := range e.mentioned(c, c.Edits[c.Read:]) {
			if e.holds(c.Assoc, last) {
				items = append(items, last.Item)
			}
		}
	}
	if c.Assoc.Through != nil && len(c.Edits) > 0 && e.attached() {
		t := e.table.tracker.TableOf(c.Assoc.Target)
		for i, item := range items {
			other := t.InstanceOf(item)
			if other != nil && other.Replaced() && c.Assoc.Opposite == nil { // its links pass to the instance that takes its row
				other = t.Get(other.key)
			}
			if other != nil {
				items[i] = other.ptr
			}
		}
	}
	return items
}

// Members returns the members of any collection as far as they are in memory, in a new slice. A removed owner keeps
// the members that were removed with it.
func Members(c *mapping.Collection) []mapping.Ptr {
	e := Owner(c.Binding)
	if e == nil {
		return c.Members()
	}
	items := e.items(c)
	if t := e.table.tracker.TableOf(c.Assoc.Target); e.attached() && t.going+len(t.deleted) > 0 {
		return slices.DeleteFunc(items, func(item mapping.Ptr) bool {
			other := t.InstanceOf(item)
			return other.Gone() && !other.removedBeforeLoad && (!e.Gone() || other.cause != withOwner)
		})
	}
	return items
}

// Related returns the entries that an association leads to in memory, but not the removed ones.
func (e *Entry) Related(a *mapping.Assoc) []*Entry { return e.related(a, false) }

func (e *Entry) related(a *mapping.Assoc, withGone bool) (found []*Entry) {
	t := e.table.tracker.TableOf(a.Target)
	var items []mapping.Ptr
	if !a.IsRef() {
		items = e.items(e.Collection(a))
	} else if target := a.State(e.ptr).Target; !target.IsNil() {
		items = []mapping.Ptr{target}
	}
	for _, item := range items {
		if other := t.InstanceOf(item); other != nil && (withGone || !other.Gone()) {
			found = append(found, other)
		}
	}
	return found
}

// fold makes the edits that have been written part of the stored members, and drops the members that have gone.
func (e *Entry) fold(c *mapping.Collection) {
	a, t := c.Assoc, e.table.tracker.TableOf(c.Assoc.Target)
	var stored []mapping.Ptr
	for _, last := range e.mentioned(c, c.Edits[c.Read:c.Written]) {
		other := t.InstanceOf(last.Item)
		deleted := other.State() >= Held || other != nil && t.kind.Deleted != nil && !other.StoredValue(t.kind.Deleted).IsNull() && (c.Scope.IsNull() || c.Scope.Part(0).N != 0)
		// A child with a pending move is still needed by Merge, which follows it.
		stays := e.holds(a, last) || a.Back != nil && len(c.Pending()) > 0 && last.Kind == mapping.Join
		if c.Extent == mapping.Unloaded || !stays || deleted && !e.Gone() {
			continue
		}
		if other != nil && a.Through != nil {
			last.Item = other.ptr
		}
		stored = append(stored, last.Item)
	}
	if c.Extent == mapping.Fresh && c.Written > 0 {
		c.Extent = mapping.Loaded
	}
	c.Stored, c.Edits = stored, slices.Clone(c.Pending())
	c.Read, c.Written, c.Journaled, c.Uncommitted = 0, 0, false, false
}
