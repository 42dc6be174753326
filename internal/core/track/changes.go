package track

import (
	"maps"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Change is the write of one entity.
type Change struct {
	Entry *Entry
	Op    driver.Op
	Old   *Entry // whose row is updated or deleted: Entry, or the removed entity that a new one replaces in place
}

// Edited is a collection that has pending edits.
type Edited struct {
	Owner *Entry
	Assoc *mapping.Assoc
}

// change returns what a flush has to write for the entity's own row, if anything.
func (e *Entry) change() (op driver.Op, pending bool) {
	switch e.state {
	case Stored:
		return driver.Update, e.hasChanged()
	case Reached, New:
		return driver.Insert, true
	}
	return driver.Delete, e.state == Removed || e.state == Held
}

// hasChanged reports whether a stored entity needs an UPDATE.
func (e *Entry) hasChanged() bool {
	return e.mode < ReadOnly && (e.forceUpdate || e.table.kind.Dirty(e.ptr, e.snap))
}

// HasChanges reports whether there is anything that queries do not see yet, or with held, anything at all to write.
func (t *Table) HasChanges(held bool) bool {
	k := t.kind
	t.compact()
	for _, e := range t.list {
		if e.state == Stored && e.hasChanged() || e.state != Stored && e.watched() && (held || e.state != Held) {
			return true
		}
		if len(k.Assocs) == 0 || !e.watched() {
			continue
		}
		for _, a := range k.Assocs {
			if a.IsRef() && e.assigned(a) || !a.IsRef() && e.Collection(a).Dirty() {
				return true
			}
		}
	}
	return len(t.awaited) > 0 || held && len(t.unrepeated) > 0
}

// HasChanges is Table.HasChanges for all tables.
func (t *Tracker) HasChanges(held bool) bool {
	for table := range t.Tables() {
		if table.HasChanges(held) {
			return true
		}
	}
	return t.problem != nil
}

// Changes appends the writes of entities, but for those that are to wait. That function may be nil.
func (t *Tracker) Changes(changes []Change, waits func(*Entry) bool) []Change {
	for table := range t.Tables() {
		table.compact()
		inPlace := table.replaced != nil && table.kind.ReplacesInPlace()
		for i, e := range table.list {
			op, pending := e.change()
			if !pending || op == driver.Delete && !e.HasRow() || waits != nil && waits(e) || inPlace && e.Replaced() {
				continue
			}
			c := Change{e, op, e}
			if op == driver.Insert {
				c.Old = nil
				if inPlace {
					c.Old = table.replaced[e.key]
				}
			}
			if len(changes) == cap(changes) && len(changes) > i/2 { // most have changed so far, so expect as much of the rest
				changes = append(make([]Change, 0, len(changes)+len(table.list)-i), changes...)
			}
			e.slot, changes = int32(len(changes)), append(changes, c)
		}
	}
	return changes
}

// Pending returns what is pending for the entity's own row, and whether that is only a rise of its version.
func (e *Entry) Pending() (op driver.Op, pending, versionOnly bool) {
	op, pending = e.change()
	return op, pending, pending && e.state == Stored && !e.Type().Dirty(e.ptr, e.snap)
}

// Edited appends the collections that have pending edits.
func (t *Tracker) Edited(edited []Edited) []Edited {
	for table := range t.Tables() {
		if table.kind.Collections == nil {
			continue
		}
		for e := range table.Watched() {
			for _, a := range table.kind.Collections {
				if e.Collection(a).Dirty() {
					edited = append(edited, Edited{e, a})
				}
			}
		}
	}
	return edited
}

// NeedsMembers reports whether the edits to a collection cannot be written without the members that the database has.
func (d Edited) NeedsMembers() bool {
	a, c := d.Assoc, d.Owner.Collection(d.Assoc)
	t := d.Owner.table.tracker.TableOf(a.Target)
	return c.Replaced != nil || c.Origin != nil || a.Positioned() || a.Back != nil && slices.ContainsFunc(c.Pending(), func(edit mapping.Edit) bool {
		return edit.Kind == mapping.Leave && t.InstanceOf(edit.Item) == nil && !model.KeyOrNull(a.Target, edit.Item).IsNull()
	})
}

// Awaited calls fn for each collection that has been edited from its other side while its owner is not in the Manager,
// with the entity that did so.
func (t *Tracker) Awaited(fn func(a *mapping.Assoc, key value.Value, by *Entry)) {
	for table := range t.Tables() {
		if table.awaited == nil {
			continue
		}
		for _, key := range slices.SortedFunc(maps.Keys(table.awaited), value.Compare) {
			for _, d := range table.awaited[key] {
				if by := t.TableOf(d.assoc.Target).EntryOf(d.edit.Item); by != nil {
					fn(d.assoc, key, by)
				}
			}
		}
	}
}

// Going returns the entities that are to be deleted and still have rows.
func (t *Table) Going() []*Entry {
	return slices.DeleteFunc(t.removed(), func(e *Entry) bool { return !e.HasRow() })
}

func (t *Table) removed() (going []*Entry) {
	for i := 0; len(going) < t.going; i++ {
		if e := t.list[i]; e.state == Removed || e.state == Held {
			going = append(going, e)
		}
	}
	return going
}

// InTheWay returns the rows that are to be deleted and have a unique value which a managed entity has too, each with
// the indexes of such values.
func (t *Table) InTheWay() map[*Entry][]*model.Unique {
	if t.going == 0 {
		return nil
	}
	var found map[*Entry][]*model.Unique
	for _, unique := range t.kind.UniqueKeys {
		holders := map[value.Value]*Entry{}
		for _, e := range t.Going() {
			holders[unique.Value(e.snap.Get)] = e
		}
		for e := range t.Watched() {
			if _, pending := e.change(); !pending || e.Gone() {
				continue
			}
			wanted := unique.Value(func(c *mapping.Column) value.Value {
				v, _ := c.Get(e.ptr) // one that cannot be stored fails the flush
				return v
			})
			if holder := holders[wanted]; holder != nil && !wanted.IsNull() {
				put(&found, holder, append(found[holder], unique))
			}
		}
	}
	return found
}

// Unplaced reports whether a stored entity has lost a parent that it cannot do without, as in the middle of a move.
func (e *Entry) Unplaced() bool {
	return e.state == Stored && slices.ContainsFunc(e.Type().Refs, func(ref *mapping.Assoc) bool { return ref.Required && ref.State(e.ptr).IsNull() })
}

// Replaced reports whether another instance has taken the key of a removed entity.
func (e *Entry) Replaced() bool { return e.table.replaced[e.key] == e }
