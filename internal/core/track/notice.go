package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// mostSearched keeps a loop of calls that each search a table from being quadratic.
const mostSearched = 1000

// Notice finds the associations that have been assigned as a whole, and the soft deletes that have been taken back by
// assignment.
func (t *Tracker) Notice() {
	for table := range t.Tables() {
		if len(table.kind.Assocs) > 0 {
			for e := range table.Watched() {
				e.notice()
			}
		}
	}
}

// NoticeDeleted is Notice for the entities whose rows have been deleted. There may be very many, so a table that has
// more than a few is searched only with all, which is for the flushes that decide what is committed.
func (t *Tracker) NoticeDeleted(all bool) {
	for table := range t.Tables() {
		if !all && len(table.deleted) > mostSearched {
			continue
		}
		var assigned []*Entry
		for _, e := range table.deleted {
			if slices.ContainsFunc(table.kind.Parents, e.assigned) || table.kind.Follows && slices.ContainsFunc(table.kind.Refs, e.assigned) {
				assigned = append(assigned, e)
			}
		}
		slices.SortFunc(assigned, func(x, y *Entry) int { return value.Compare(x.key, y.key) })
		for _, e := range assigned {
			e.notice()
		}
	}
}

// NoticeChildren finds the children that have been assigned a parent, before a collection is replaced or its owner
// removed. It gives up if there are many.
func (e *Entry) NoticeChildren(a *mapping.Assoc) {
	children := e.table.tracker.TableOf(a.Target)
	if a.Back == nil || !e.attached() || len(children.list) > mostSearched {
		return
	}
	for child := range children.Watched() {
		if state := a.Back.State(child.ptr); !state.InPlace() || state.Owner == nil || child.restored() {
			child.notice()
		}
	}
}

func (e *Entry) notice() {
	k, t := e.Type(), e.table.tracker
	for _, ref := range k.Refs {
		e.noticeRef(ref)
	}
	for _, a := range k.Collections {
		e.Collection(a)
	}
	if e.restored() {
		e.cause = kept
		for _, ref := range k.Parents {
			if ref.State(e.ptr).Noted != t.flushes {
				e.rejoin(ref, tick())
			}
		}
	}
}

// restored reports whether the stamp of a soft delete has been cleared since the last flush.
func (e *Entry) restored() bool {
	deleted := e.Type().Deleted
	return deleted != nil && e.state == Stored && deleted.IsZero(e.ptr) && !e.StoredValue(deleted).IsNull()
}

// assigned reports whether a reference has been given a value without the Manager's knowledge.
func (e *Entry) assigned(ref *mapping.Assoc) bool {
	state := ref.State(e.ptr)
	return !state.InPlace() || Owner(state.Binding) != e ||
		e.state == Stored && state.Noted != e.table.tracker.flushes && e.refChanged(ref)
}

func (e *Entry) noticeRef(ref *mapping.Assoc) {
	t, state := e.table.tracker, ref.State(e.ptr)
	if copies := t.TableOf(ref.Target); copies.copies != nil && copies.CopyOf(state.Target) != nil && copies.EntryOf(state.Target) == nil {
		state.SetTarget(copies.CopyOf(state.Target).ptr)
	}
	if !e.assigned(ref) {
		return
	}
	when := tick()
	if state.InPlace() && state.Owner == nil { // Set has been called on it since, which could not tell whose it was
		when = state.When
	}
	state.Own().Binding, state.Noted = mapping.Binding{Owner: e, Assoc: ref}, t.flushes
	erase(t, &e.table.unrepeated, move{ref, e.key})
	if e.stays(ref) {
		state.When = tick()
		e.reach(ref, state.Target)
	} else {
		state.Cleared = state.IsNull() && (e.moved&e.parentBit(ref) != 0 || !e.storedRef(ref).IsNull())
		e.rejoin(ref, when)
	}
}

// rejoin is joinParent for a change that the Manager has noticed late. If the parent has been removed, it takes the
// change to have come first.
func (e *Entry) rejoin(ref *mapping.Assoc, when uint64) {
	if state := ref.State(e.ptr); state.When == 0 || e.Parent(ref) != nil && e.Parent(ref).HasRow() {
		state.When = when
	}
	e.joinParent(ref, mapping.ByManager, when)
	if e.hasGoneOwner() && !e.Gone() {
		e.condemn(withOwner)
	}
}

// stays reports whether a reference that has been assigned leads to the parent that the entity had anyway.
func (e *Entry) stays(ref *mapping.Assoc) bool {
	same, parent := e.HasRow() && !e.refChanged(ref) && e.cause == kept, e.Parent(ref)
	e.eachInverse(ref, func(a *mapping.Assoc) {
		var edits []mapping.Edit
		written := 0
		if parent != nil {
			c := parent.Collection(a)
			if c.Replaced != nil || e.moved&e.parentBit(ref) != 0 {
				same, edits, written = same && c.Replaced == nil, c.Edits, c.Written
			}
		} else {
			for _, d := range e.table.tracker.TableOf(ref.Target).awaited[refKey(ref, ref.State(e.ptr))] {
				edits = append(edits, d.edit)
			}
		}
		for i, edit := range slices.Backward(edits) {
			if edit.Item == e.ptr {
				same = edit.Kind == mapping.Join && (same || i >= written)
				break
			}
		}
	})
	return same
}
