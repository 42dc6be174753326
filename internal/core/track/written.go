package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

// This file records what a flush has done.

// Written records that the entity's row has been inserted or updated, and that its fields have all that the row has.
func (e *Entry) Written(commit bool) error {
	t := e.table
	if e.key.IsNull() {
		e.key, _ = t.kind.KeyOf(e.ptr)
		if t.byNumber == nil && t.byText == nil && t.idle == 0 && e == t.list[0] && t.kind.Auto != nil &&
			!slices.ContainsFunc(t.list, func(e *Entry) bool { return e.state != New }) {
			t.unindexed = len(t.list)
		}
		if t.unindexed < len(t.list) {
			t.Get(e.key).Forget() // somebody else deleted its row, and the database has used the key again
			t.enter(e)
		}
	}
	if e.state == New {
		_, returned := t.deletions[e]
		erase(t.tracker, &t.deletions, e)
		e.inserted = !commit && (e.inserted || !returned)
		t.hasInserted = t.hasInserted || e.inserted
		e.standsAlone = e.standsAlone && !slices.ContainsFunc(t.kind.Parents, func(ref *mapping.Assoc) bool { return !ref.State(e.ptr).IsNull() })
		e.become(Stored)
	}
	e.forceUpdate = false
	return e.takeSnapshot()
}

// Erased records that the entity's row has been deleted, softly if its fields now have all that the row has.
func (e *Entry) Erased(softly, unasked bool) (err error) {
	record(e.table.tracker, &e.table.deletions, e, deletion{unasked: unasked, byName: e.cause == byName})
	if softly {
		err = e.takeSnapshot()
	} else {
		e.snap = mapping.Snapshot{}
	}
	e.forceUpdate = false
	e.become(Deleted)
	return err
}

// Inherit hands what referred to rows that have been replaced in place to the instances that now stand for them.
func (t *Tracker) Inherit(heirs map[mapping.Ptr]*Entry) {
	for _, heir := range heirs {
		heir.inserted = false
		for _, a := range heir.Type().Collections {
			if a.Back != nil && !a.Removes {
				heir.Unload(a)
			}
		}
	}
	for table := range t.Tables() {
		for e := range table.All() {
			for _, a := range table.kind.Refs {
				if heir := heirs[a.State(e.ptr).Target]; heir != nil && !e.Gone() {
					a.State(e.ptr).Target = heir.ptr
				}
			}
		}
	}
}

// Unlinked records that rows of the table have been deleted with their links, hidden or restored, so the many-to-many
// collections that hold any of them need another look.
func (t *Table) Unlinked(restored bool) {
	t.eachHolder(func(owner *Entry, a *mapping.Assoc) {
		c := owner.Collection(a)
		if restored {
			owner.Unload(a)
		}
		for _, item := range owner.items(c) {
			other := t.EntryOf(item)
			if other.State() == Deleted || other != nil && other.hidden() {
				t.tracker.noteCollection(c)
			}
			if _, erased := t.deletions[other]; erased && !other.HasRow() && !c.Dirty() && (a.Opposite == nil || owner.state != Deleted) {
				c.Edits = append(c.Edits, mapping.Edit{Item: item, Kind: mapping.Leave, When: tick(), By: mapping.ByManager})
				c.Written++
			}
		}
	})
}

// Flushed records the end of a flush. If it was complete, it has written these collections and held back the deletes
// that remain.
func (t *Tracker) Flushed(edited []Edited, wrote, complete, holds bool) {
	t.wrote = t.wrote || wrote
	if !complete {
		return
	}
	for _, d := range edited {
		c := d.Owner.Collection(d.Assoc)
		t.noteCollection(c)
		c.Written, c.Replaced = len(c.Edits), nil
	}
	for table := range t.Tables() {
		table.awaited = nil
		for _, e := range table.removed() {
			if holds {
				e.become(Held)
			} else {
				e.become(Deleted) // it never had a row
			}
		}
	}
	t.flushes++
	t.replacing = false
}
