package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

// This file keeps the two sides of an association in step, in memory. Where a collection is the other side of a
// reference, the reference is the truth: the collection shows only those of its items that point to its owner.

// point sets the reference of an item in one of this entity's collections.
func (e *entry) point(ref *mapping.Assoc, item, target mapping.Ptr) {
	state := ref.State(item)
	child := ownerOf(state.Binding)
	own := child != nil && child.ptr == item && child.table.manager == e.table.manager
	if own {
		_ = child.track() // a value that cannot be snapshotted is found again by the flush
	}
	if target.IsNil() {
		// Leaving one parent says nothing against having been added to another that could not say so yet.
		state.SetTarget(target)
	} else if state.When = mapping.Tick(); state.Target != target {
		if state.SetTarget(target); own {
			child.rescue(ref)
		}
	}
}

// holds reports whether one of a collection's Items is still a member. A removed owner keeps its removed items, so that
// Persist can bring them all back.
func (e *entry) holds(a *mapping.Assoc, item mapping.Ptr) bool {
	if a.Back != nil && !a.Back.Refers(item, e.ptr) {
		return false
	}
	if !e.managed() {
		return true
	}
	if a.Opposite != nil { // the other side may have been replaced without being loaded, and so without telling this one
		if c := a.Opposite.Peek(item); c.Replaced && c.Unloaded && ownerOf(c.Binding).managed() && !c.Has(e.ptr) {
			return false
		}
	}
	t := e.table.manager.tableFor(a.Target)
	if t.removed == 0 {
		return true
	}
	other := t.entryOf(item)
	if other == nil && a.Back != nil && a.Back.State(item).Owner != nil { // it was detached, and its row found again
		other = t.instanceOf(item)
	}
	// As in JPA, a new owner's cascade takes up again a new item that it has brought in and still has.
	return other == nil || !other.removed || a.Cascade && !other.named && !other.stored && !e.stored
}

// shown is members for the user. As in JPA, a collection that is loaded between a Remove and the flush has the row.
func shown(c *mapping.Collection) []mapping.Ptr {
	e := ownerOf(c.Binding)
	if !e.managed() || e.table.manager.tableFor(c.Assoc.Target).removed == 0 {
		return members(c)
	}
	t := e.table.manager.tableFor(c.Assoc.Target)
	return slices.DeleteFunc(slices.Clone(c.Items), func(item mapping.Ptr) bool {
		other := t.entryOf(item)
		return !e.holds(c.Assoc, item) && (other == nil || !other.lingers || other.orphaned)
	})
}

// members returns a new slice of the items of a collection that are members.
func members(c *mapping.Collection) []mapping.Ptr {
	items := slices.Clone(c.Items)
	if e := ownerOf(c.Binding); e != nil {
		items = slices.DeleteFunc(items, func(item mapping.Ptr) bool { return !e.holds(c.Assoc, item) })
	}
	return items
}

// related returns what an association leads to in memory, with or without the items that have been removed.
func (e *entry) related(a *mapping.Assoc, withRemoved bool) []mapping.Ptr {
	switch {
	case a.IsRef():
		if target := a.State(e.ptr).Target; !target.IsNil() {
			return []mapping.Ptr{target}
		}
		return nil
	case withRemoved:
		return slices.DeleteFunc(slices.Clone(e.collection(a).Items), func(item mapping.Ptr) bool {
			return a.Back != nil && !a.Back.Refers(item, e.ptr)
		})
	}
	return members(e.collection(a))
}

// add is Many.Add.
func add(c *mapping.Collection, items []mapping.Ptr) {
	e := changing(c)
	for _, item := range items {
		if e != nil && c.Assoc.Back != nil {
			if c.Has(item) && !c.Assoc.Back.Refers(item, e.ptr) { // it left earlier, and comes back at the end
				c.Drop(func(other mapping.Ptr) bool { return other == item })
			}
			e.point(c.Assoc.Back, item, e.ptr)
		}
		if c.Add(item); e != nil {
			e.pin(c.Assoc, item)
			e.mirror(c.Assoc, item, true)
		}
	}
}

// mirror shows a change to a many-to-many association on its other side, so that the later of two calls wins. It is not
// logged there: the side that was called writes the row, and only that one's version goes up.
func (e *entry) mirror(a *mapping.Assoc, item mapping.Ptr, linked bool) {
	if e == nil || a.Opposite == nil {
		return
	}
	c := a.Opposite.Collection(item)
	if other := ownerOf(c.Binding); other != nil && (other.table.manager != e.table.manager || other.detached != e.detached) {
		return
	}
	if linked {
		c.Join(e.ptr)
		return
	}
	if c.Drop(func(other mapping.Ptr) bool { return other == e.ptr }); c.Unloaded {
		c.Hidden = append(c.Hidden, e.ptr)
	}
}

// changing returns the owner of a collection that is about to change, if it knows one.
func changing(c *mapping.Collection) *entry {
	e := ownerOf(c.Own().Binding)
	if e != nil {
		_ = e.track() // a value that cannot be snapshotted is found again by the flush
	}
	c.Touched = true
	return e
}

// take is Many.Remove. An item may be another instance of a member's row.
func take(c *mapping.Collection, items []mapping.Ptr) {
	c.Partial = c.Own().Partial || !c.Touched && c.Owner == nil || slices.ContainsFunc(items, func(item mapping.Ptr) bool { return !c.Has(item) })
	e := changing(c)
	gone := make(map[mapping.Ptr]struct{}, len(items))
	for _, item := range items {
		if e != nil && !c.Has(item) {
			item = e.sameRow(c, item)
		}
		if e != nil && c.Assoc.Back != nil {
			if c.Assoc.Back.Refers(item, e.ptr) {
				e.point(c.Assoc.Back, item, mapping.Ptr{})
			} else if !c.Has(item) && !e.mayHaveHeld(c.Assoc, item) {
				continue
			}
			e.disown(c.Assoc, item)
		}
		gone[item], c.Removed = struct{}{}, append(c.Removed, item)
		e.mirror(c.Assoc, item, false)
	}
	c.Drop(func(item mapping.Ptr) bool {
		_, ok := gone[item]
		return ok
	})
}

// disown marks an item that has left a collection, for the flush to delete unless it finds another parent.
func (e *entry) disown(a *mapping.Assoc, item mapping.Ptr) {
	if a.Orphans && !e.detached {
		if child := e.table.manager.tableFor(a.Target).entryOf(item); child != nil {
			// As in JPA, a new entity that was only ever persisted by name is wanted for itself, if it can do without a parent.
			child.orphaned = child.stored || child.cascaded || a.Back.Required
		}
	}
}

// sameRow returns the instance by which the Manager or the collection knows the item's row, or else the item.
func (e *entry) sameRow(c *mapping.Collection, item mapping.Ptr) mapping.Ptr {
	target := c.Assoc.Target
	if !e.detached {
		if other := e.table.manager.tableFor(target).instanceOf(item); other != nil {
			return other.ptr
		}
	}
	if key, set := target.KeyOf(item); set {
		for _, member := range c.Items {
			if memberKey, _ := target.KeyOf(member); memberKey == key {
				return member
			}
		}
	}
	return item
}

// mayHaveHeld reports whether an item that does not point to this entity may have a row that does. Without the test,
// taking a stranger out of a collection would delete it as an orphan.
func (e *entry) mayHaveHeld(a *mapping.Assoc, item mapping.Ptr) bool {
	if e.detached {
		return true
	}
	other := e.table.manager.tableFor(a.Target).entryOf(item)
	return other == nil || !other.snap.IsZero() && other.snap.Ref(a.Back) == e.key
}

// replace is Many.Replace.
func replace(c *mapping.Collection, items []mapping.Ptr) {
	changing(c)
	keep := mapping.Set(items)
	take(c, slices.DeleteFunc(slices.Clone(c.Items), func(item mapping.Ptr) bool {
		_, ok := keep[item]
		return ok
	}))
	c.SetItems(nil)
	add(c, items)
	c.Replaced = true
}
