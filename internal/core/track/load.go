package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Load makes an entity of a row that the table does not hold. With distinct, the caller promises that it will make no
// look-up to find that out, so the identity map can wait.
func (t *Table) Load(key value.Value, row []value.Value, mode Mode, distinct bool) (*Entry, error) {
	p := t.kind.New()
	if err := t.kind.Fill(p, row); err != nil {
		return nil, err
	}
	t.kind.NoteRead(p, key)
	e := t.newEntry(p)
	if mode == Tracked && t.tracker.ReadOnly {
		mode = ReadOnly
	}
	e.key, e.state, e.mode = key, Stored, mode
	e.bindLoaded()
	switch {
	case mode != Tracked:
		t.tracker.untracked = true
		t.enter(e)
	case distinct:
		t.list, t.unindexed, e.listed = append(t.list, e), t.unindexed+1, true
	default:
		t.count(e)
		t.enter(e)
	}
	if mode == Tracked {
		if err := e.takeSnapshot(); err != nil {
			e.Forget()
			return nil, err
		}
		t.tracker.noteArrival(e)
	}
	if t.tracker.wrote {
		e.noteVersion()
	}
	e.deliver()
	return e, nil
}

// Expect makes room for more entities.
func (t *Table) Expect(more int) { t.list = slices.Grow(t.list, more) }

// Found records that a read has come upon the entity's row. One that was deleted softly is managed again.
func (e *Entry) Found() {
	if e.state == Deleted {
		e.become(Stored)
	}
}

// Resolve gives a reference that holds a key the entity of that row.
func (e *Entry) Resolve(ref *mapping.Assoc, key value.Value, target *Entry) {
	// An entity that stays must not lead to one that a stream is about to detach.
	if state := ref.State(e.ptr); state.Target.IsNil() && state.Key == key && (target.mode != Streamed || e.mode == Streamed) {
		state.Target = target.ptr
	}
}

// Settled reports whether the target of a reference can be handed out as it is: it is the Manager's own instance, and
// changes to it will be noticed.
func (t *Tracker) Settled(ref *mapping.Assoc, target mapping.Ptr) bool {
	other := t.TableOf(ref.Target).InstanceOf(target)
	return other == nil || other.ptr == target && (!other.readOnly() || t.ReadOnly)
}

// HandOut tracks the items of a tracked entity's collection, and returns them. The entry may be nil.
func (e *Entry) HandOut(a *mapping.Assoc, items []mapping.Ptr) []mapping.Ptr {
	if e.attached() && !e.readOnly() && e.table.tracker.untracked {
		for _, item := range items {
			if other := e.table.tracker.TableOf(a.Target).EntryOf(item); other != nil {
				other.Track()
			}
		}
	}
	return items
}
