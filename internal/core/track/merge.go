package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// CopyOf returns the entry that Merge has made for a new entity with no key, or nil.
func (t *Table) CopyOf(p mapping.Ptr) *Entry {
	if e := t.copies[p]; e.attached() {
		return e
	}
	return nil
}

// NoteCopy records that Merge has made the entity as a copy of a new one. What leads to that now leads here.
func (e *Entry) NoteCopy(source mapping.Ptr) {
	if original := e.table.EntryOf(source); original.State() == Reached {
		original.Forget()
	}
	e.persistedByName = true
	if model.KeyOrNull(e.Type().Type, source).IsNull() {
		record(e.table.tracker, &e.table.copies, source, e)
	}
	for _, a := range e.Type().HeldBy {
		if a.Back == nil || e.Parent(a.Back) == nil || a.Back.State(source).Target.IsNil() {
			continue
		}
		c := e.Parent(a.Back).Collection(a)
		for i := c.Written; i < len(c.Edits) && (a.Back.State(source).Target == c.Owner.Entity() || !a.Cascade); i++ {
			if c.Edits[i].Item == source {
				c.Edits = slices.Clone(c.Edits)
				c.Edits[i].Item = e.ptr
			}
		}
	}
}

// NoteMergedByName records that the entity is the copy of one that was itself passed to Merge.
func (e *Entry) NoteMergedByName() { put(&e.table.mergedByName, e, true) }

// MergedByName reports whether NoteMergedByName was called. The entry may be nil.
func (e *Entry) MergedByName() bool { return e != nil && e.table.mergedByName[e] }

// MergeRef gives a reference the value that Merge or a DTO has for it. As in JPA, NULL makes no orphan: that
// takes a Merge of the parent that the entity has left.
func (e *Entry) MergeRef(ref *mapping.Assoc, target mapping.Ptr, key value.Value) {
	state, orphan := ref.State(e.ptr), e.isOrphan()
	e.table.tracker.point(ref, e.ptr, target, key)
	state.When = tick()
	if !orphan && e.isOrphan() {
		e.standsAlone = true
	}
}

// Repeats reports whether a row with a version from the start of the transaction has the fields that the entity has now,
// as when one instance is merged twice and the flush before a query has come between.
func (e *Entry) Repeats(row []value.Value) bool {
	k := e.Type()
	first, updated := e.table.first[e.key]
	return updated && !first.flushed && row[k.Version.Index] == first.values[k.Version.Index] && !slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool {
		return k.IsOwn(c) && !c.Codec.Equal(row[c.Index], e.StoredValue(c))
	})
}

// MergeCollection makes on one of the entity's collections the edits that were made on a detached one. With whole, it
// then has the same members, but for those that this transaction has put in or taken out and the other knows nothing of.
func (e *Entry) MergeCollection(a *mapping.Assoc, s Said, whole bool, counterpart func(mapping.Ptr) mapping.Ptr) {
	c, wanted := e.Collection(a), map[mapping.Ptr]bool{}
	var items []mapping.Ptr
	for _, item := range s.Members {
		item = counterpart(item)
		items, wanted[item] = append(items, item), true
		if a.Back != nil && e.table.tracker.TableOf(a.Target).EntryOf(item) == nil { // it has yet to be merged, and must stay as it is
			state := a.Back.State(item)
			defer func(saved mapping.RefState) { *state = saved }(*state)
		}
	}
	for _, edit := range s.Edits {
		child := e.table.tracker.TableOf(a.Target).EntryOf(counterpart(edit.Item))
		if a.Back != nil && edit.Kind == mapping.Leave && child != nil && child.HasRow() && a.Back.State(child.ptr).IsNull() && child.FirstRef(a.Back) == e.key {
			child.standsAlone = false
			child.moved |= child.parentBit(a.Back)
			child.forceUpdate = true
		}
	}
	if !whole {
		e.replayMerged(a, s.Edits, wanted, counterpart)
	}
	if a.Through != nil && a.Positioned() {
		for _, edit := range s.Edits {
			record(e.table.tracker, &e.table.merged, edit.When, true)
		}
	}
	if !whole {
		return
	}
	current := Members(c)
	if s.Loaded && !s.Replaced {
		editedHere, member := map[mapping.Ptr]bool{}, map[mapping.Ptr]bool{}
		for _, edit := range c.Edits {
			editedHere[counterpart(edit.Item)] = true
		}
		for _, edit := range s.Edits {
			delete(editedHere, counterpart(edit.Item))
		}
		for _, item := range current {
			member[item] = true
			if editedHere[item] && !wanted[item] {
				items = append(items, item)
			}
		}
		items = slices.DeleteFunc(items, func(item mapping.Ptr) bool { return editedHere[item] && !member[item] })
	}
	if !slices.Equal(current, items) || s.Loaded && len(s.Edits) > 0 {
		e.Replace(a, items)
	}
}

// replayMerged makes the edits of a detached collection that has not seen all its members. An edit of a link may also
// come from its other end, before or after, and the ordered end then decides the order.
func (e *Entry) replayMerged(a *mapping.Assoc, edits []mapping.Edit, wanted map[mapping.Ptr]bool, counterpart func(mapping.Ptr) mapping.Ptr) {
	c, others, placed := e.Collection(a), e.table.tracker.TableOf(a.Target), map[mapping.Ptr]bool{}
	ordered := a.Through != nil && a.Positioned()
	for _, item := range c.Stored {
		placed[item] = true
	}
	for _, edit := range edits {
		switch item := counterpart(edit.Item); {
		case !ordered && a.Through != nil && others.merged[edit.When]:
		case edit.Kind == mapping.Leave:
			e.takeOut(a, item)
		case edit.Kind == mapping.Join && wanted[item]:
			e.add(a, item)
			if ordered && !placed[item] {
				placed[item] = true
				e.sendToEnd(a, item)
			}
		}
	}
}
