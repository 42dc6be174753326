package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Overwrite gives a stored entity the values of its row, and makes it clean.
func (e *Entry) Overwrite(row []value.Value) error {
	k, t := e.Type(), e.table.tracker
	e.Track()
	var before []value.Value
	for _, ref := range k.Refs {
		before = append(before, e.storedRef(ref))
	}
	version := value.Value{}
	if k.Version != nil {
		version = e.StoredValue(k.Version)
	}
	if err := k.Fill(e.ptr, row); err != nil {
		return err
	}
	e.forceUpdate, e.moved = false, 0
	if !e.readOnly() {
		e.mode = Tracked
		if err := e.takeSnapshot(); err != nil {
			return err
		}
	}
	for i, ref := range k.Refs {
		state := ref.State(e.ptr).Own()
		state.Binding, state.When, state.Noted, state.Cleared = mapping.Binding{Owner: e, Assoc: ref}, 0, 0, false
		if t.replacing {
			state.When = tick() // it is back in any collection that has been replaced
		}
		if !state.Target.IsNil() && t.TableOf(ref.Target).EntryOf(state.Target) == nil {
			state.SetKey(ref.Key(e.ptr))
		}
		if parent := e.Parent(ref); parent != nil && ref.Key(e.ptr) != before[i] {
			e.eachInverse(ref, parent.outdate)
		}
	}
	for _, a := range k.Collections {
		// Only the version of an owner vouches for its collection.
		if k.Version == nil || !a.Owned() || e.StoredValue(k.Version) != version {
			e.outdate(a)
		}
	}
	return nil
}

// Rebase makes a row the snapshot, so that the flush writes whatever the entity has that differs from it.
func (e *Entry) Rebase(row []value.Value) error {
	k := e.Type()
	stored := k.New()
	if err := k.Fill(stored, row); err != nil {
		return err
	}
	e.mode = Tracked
	return k.Take(&e.snap, stored, &e.table.arena)
}

// Reset drops the pending edits of a collection, and has it loaded again. A managed child that has been pointed here is
// its own to refresh.
func (e *Entry) Reset(a *mapping.Assoc) {
	c, t := e.Collection(a), e.table.tracker.TableOf(a.Target)
	for _, edit := range slices.Clone(c.Pending()) {
		switch other := t.EntryOf(edit.Item); {
		case other.State() == Reached && a.Back != nil && e.holds(a, edit):
			other.Detach(func(*Entry) {})
		case other != nil && a.Opposite != nil:
			dropPending(other.Collection(a.Opposite), func(edit mapping.Edit) bool { return edit.Item == e.ptr })
		}
	}
	dropPending(c, func(edit mapping.Edit) bool {
		child := t.EntryOf(edit.Item)
		return a.Back == nil || child == nil || child.HasRow() && !child.refChanged(a.Back)
	})
	c.Replaced = nil
	e.Unload(a)
}

// Dependents returns the stored entities that an association leads to now, or led to at the last flush.
func (e *Entry) Dependents(a *mapping.Assoc) (found []*Entry) {
	t := e.table.tracker.TableOf(a.Target)
	if a.IsRef() {
		found = []*Entry{e.Parent(a)}
	} else {
		found = e.Related(a)
		for _, edit := range e.Collection(a).Pending() {
			if edit.Kind == mapping.Leave && a.Back == nil {
				found = append(found, t.EntryOf(edit.Item))
			}
		}
	}
	if a.Back == nil {
		return onlyStored(found)
	}
	if c := e.Collection(a); c.Extent != mapping.Loaded || len(found) != len(c.Stored) || c.Dirty() {
		for child := range t.Watched() {
			if child.storedRef(a.Back) == e.key {
				found = append(found, child)
			}
		}
	}
	return onlyStored(found)
}

func onlyStored(entries []*Entry) []*Entry {
	return slices.DeleteFunc(entries, func(e *Entry) bool { return e.State() != Stored })
}

// ForgetRows brings the Manager up to date after a bulk write has deleted these entities' rows, and may have moved
// other rows of the table into or out of the collections for which moves is true.
func (t *Table) ForgetRows(deleted []*Entry, moves func(*mapping.Assoc) bool) {
	for _, e := range deleted {
		e.Forget()
	}
	for _, a := range t.kind.HeldBy {
		if moves(a) {
			for owner := range t.tracker.TableOf(a.Owner).All() {
				owner.Unload(a)
			}
		}
	}
	for table := range t.tracker.Tables() {
		for _, a := range table.kind.Refs {
			if a.Target != t.kind.Type || len(deleted) == 0 {
				continue
			}
			for e := range table.All() {
				if state := a.State(e.ptr); !state.Target.IsNil() && t.EntryOf(state.Target) == nil {
					state.SetKey(a.Key(e.ptr))
				}
			}
		}
	}
}
