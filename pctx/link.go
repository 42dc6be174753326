package pctx

import (
	"slices"

	"github.com/steward/steward/internal/mapping"
	"github.com/steward/steward/internal/value"
)

// This file keeps the two sides of an association in step, in memory. Where a collection is the other side of a
// reference, the reference is the truth: the collection shows only those of its items that point to its owner.

func ownerOf(b mapping.Binding) *entry {
	e, _ := b.Owner.(*entry)
	return e
}

// guard locks the Manager that an association belongs to, if any, and returns what unlocks it.
func guard(b mapping.Binding) (unlock func()) {
	if e := ownerOf(b); e != nil {
		mu := &e.table.manager.mu
		mu.Lock()
		return mu.Unlock
	}
	return func() {}
}

// bindLoaded ties the associations of an entity that has just been read to its entry.
func (e *entry) bindLoaded() {
	for _, a := range e.kind().Assocs {
		binding := mapping.Binding{Owner: e, Assoc: a}
		if !a.Many {
			a.State(e.ptr).Binding = binding
		}
		if !a.IsRef() {
			c := a.Collection(e.ptr)
			c.Binding, c.Unloaded, c.Touched = binding, true, true
		}
	}
}

// bindNew ties the associations of an entity that has no row to its entry. All that its collections hold is to be added.
func (e *entry) bindNew() {
	for _, a := range e.kind().Assocs {
		if !a.Many {
			a.State(e.ptr).Binding = mapping.Binding{Owner: e, Assoc: a}
		}
		if !a.IsRef() {
			c := e.adopt(a)
			c.Unloaded, c.Replaced, c.Stored, c.Added = false, false, nil, slices.Clip(c.Items)
		}
	}
}

// adopt makes a collection the entry's own. If it had not known its owner, it could not point its items at it till now.
func (e *entry) adopt(a *mapping.Assoc) *mapping.Collection {
	c := a.Collection(e.ptr)
	unbound := c.Owner == nil
	c.Binding, c.Touched = mapping.Binding{Owner: e, Assoc: a}, true
	if !unbound {
		return c
	}
	if a.Back == nil {
		for _, item := range slices.Concat(c.Removed, c.Items) {
			e.mirror(a, item, c.Has(item))
		}
		return c
	}
	added := make(map[mapping.Ptr]uint64, len(c.When))
	for i, when := range c.When {
		added[c.Added[i]] = when
	}
	for _, item := range c.Items {
		// An item that was not added here came with a copy of another instance's collection.
		if when, logged := added[item]; !logged || when > a.Back.State(item).When {
			e.point(a.Back, item, e.ptr)
			a.Back.State(item).When = when
		}
	}
	for _, item := range c.Removed {
		if !c.Has(item) && a.Back.Refers(item, e.ptr) {
			e.point(a.Back, item, mapping.Ptr{})
		}
	}
	c.When = nil
	return c
}

// collection returns one of the entity's collections. If the field has been assigned to, or the whole struct has, the
// value now there replaces the stored collection, unless it is the zero value or was never loaded.
func (e *entry) collection(a *mapping.Assoc) *mapping.Collection {
	c := a.Collection(e.ptr)
	if ownerOf(c.Binding) != e {
		whole := c.Touched && c.Known()
		e.adopt(a)
		c.Unloaded, c.Replaced, c.Stored, c.Added = e.stored, whole && e.stored, nil, slices.Clip(c.Items)
		if !a.Many {
			a.State(e.ptr).Binding = c.Binding
		}
	}
	return c
}

// point sets the reference of an item in one of this entity's collections.
func (e *entry) point(ref *mapping.Assoc, item, target mapping.Ptr) {
	state := ref.State(item)
	if child := ownerOf(state.Binding); child != nil && child.ptr == item && child.table.manager == e.table.manager {
		_ = child.track() // a value that cannot be snapshotted is found again by the flush
	}
	if target.IsNil() {
		// Leaving one parent says nothing against having been added to another that could not say so yet.
		state.SetTarget(target)
	} else if state.When = mapping.Tick(); state.Target != target {
		state.SetTarget(target)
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
		c.Add(item)
		e.mirror(c.Assoc, item, true)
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

// parent returns the entry that a reference points to, if the Manager has it.
func (e *entry) parent(ref *mapping.Assoc) *entry {
	t, state := e.table.manager.tableFor(ref.Target), ref.State(e.ptr)
	if !state.Target.IsNil() {
		return t.instanceOf(state.Target)
	}
	return t.get(state.Key)
}

// joinParent shows a managed entity in the collections on the other side of one of its references.
func (e *entry) joinParent(ref *mapping.Assoc) {
	for _, a := range e.kind().heldBy {
		if a.Back != ref || ref.State(e.ptr).IsNull() {
			continue
		}
		parent := e.parent(ref)
		if parent == nil {
			e.awaitParent(ref)
			return
		}
		if c := parent.collection(a); a.Positioned() && !c.Has(e.ptr) && (!e.stored || e.snap.IsZero() || ref.Changed(e.ptr, e.snap)) {
			c.Add(e.ptr) // so that the flush gives it a place
		} else {
			c.Join(e.ptr)
		}
	}
}

// awaited is a parent that a Manager does not hold yet: a row by its key, or an instance that has no key.
type awaited struct {
	key value.Value
	ptr mapping.Ptr
}

// awaitParent has the entity join its parent's collections when that is loaded or persisted, since until the next
// flush the database cannot say that it belongs there.
func (e *entry) awaitParent(ref *mapping.Assoc) {
	if e.stored && (e.snap.IsZero() || !ref.Changed(e.ptr, e.snap)) {
		return
	}
	t, state := e.table.manager.tableFor(ref.Target), ref.State(e.ptr)
	parent := awaited{key: state.Key}
	if parent.key.IsNull() {
		if parent.key = keysOf(ref.Target, []mapping.Ptr{state.Target})[0]; parent.key.IsNull() {
			parent.ptr = state.Target
		}
	}
	if t.awaited == nil {
		t.awaited = map[awaited][]*entry{}
	}
	t.awaited[parent] = append(t.awaited[parent], e)
}

// gatherChildren takes in the children that were pointed at the entity before it arrived.
func (e *entry) gatherChildren() {
	t := e.table
	if t.awaited == nil {
		return
	}
	for _, parent := range []awaited{{key: e.key}, {ptr: e.ptr}} {
		children := t.awaited[parent]
		delete(t.awaited, parent)
		for _, child := range children {
			for _, ref := range child.kind().refs {
				if ref.Target == t.kind.Type && !child.detached && child.parent(ref) == e {
					child.joinParent(ref)
				}
			}
		}
	}
}

// unload forgets what the entity's associations have loaded, except in collections that have changes to flush.
func (e *entry) unload() {
	for _, a := range e.kind().Assocs {
		if a.IsRef() {
			if state := a.State(e.ptr); !state.Key.IsNull() && !a.Eager {
				state.Target = mapping.Ptr{}
			}
		} else if c := e.collection(a); !c.Dirty() && !a.Eager {
			c.Unloaded, c.Stored = true, nil
			c.SetItems(nil)
		}
		if a.Eager && !e.table.manager.tx.options.ReadOnly {
			// It must stay loaded, so what it leads to is tracked as well. Clearing the flag first ends any cycle.
			wasReadOnly := e.readOnly
			e.readOnly = false
			for _, item := range e.related(a, true) {
				if other := e.table.manager.tableFor(a.Target).entryOf(item); other != nil {
					_ = other.track() // a value that cannot be snapshotted is found again by the flush
				}
			}
			e.readOnly = wasReadOnly
		}
	}
}

// assignRef is Ref.Set and Ref.SetKey on the side that has the column.
func assignRef(state *mapping.RefState, target mapping.Ptr, key value.Value) {
	e := ownerOf(state.Binding)
	own := e.managed() && state.Assoc.State(e.ptr) == state
	if own {
		_ = e.track() // a value that cannot be snapshotted is found again by the flush
	}
	switch state.When = mapping.Tick(); {
	case target.IsNil():
		state.SetKey(key)
	case target != state.Target:
		state.SetTarget(target)
	}
	if own {
		e.joinParent(state.Assoc)
	}
}
