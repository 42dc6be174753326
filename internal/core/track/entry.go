package track

import (
	"context"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// State is where an entity is in its life cycle. The package comment has the table.
type State uint8

// The states.
const (
	Detached State = iota
	Reached
	New
	Stored
	Removed
	Held
	Deleted
)

// Mode says whether the changes to an entity are noticed.
type Mode uint8

// The modes.
const (
	Tracked  Mode = iota
	Upgraded      // tracked, but it was read-only at first, so its snapshot may include assignments made meanwhile
	ReadOnly      // it has no snapshot
	Streamed      // it is read-only, and is detached when its stream moves on
)

// cause says why an entity is to be deleted, or was.
type cause uint8

const (
	kept       cause = iota
	byName           // it was passed to Remove
	parentless       // it is an orphan, or the cascade that brought it in no longer leads to it
	withOwner        // an entity that cascades removal to it goes too
)

// Entry is the record of one entity. There is one for each, so it is kept small.
type Entry struct {
	ptr   mapping.Ptr
	snap  mapping.Snapshot // zero while it has no row, or is read-only
	key   value.Value      // NULL until it is known
	table *Table
	group *Group
	slot  int32 // its place among the changes of the flush under way

	state       State
	mode        Mode
	cause       cause
	listed      bool // it is in the table's list
	forceUpdate bool // it must be updated even if no column has changed
	past
}

// past is what the current transaction has done with an entity. It keeps a flush from changing what later edits mean.
type past struct {
	moved           uint8 // a bit for each of Type.Parents that has gained or lost a target
	bornHere        bool  // it had no row before
	inserted        bool  // a flush has inserted its row, which it might as well not have yet
	provisional     bool  // nobody has asked for it: it is here only because a cascade led to it
	persistedByName bool  // it was passed to Persist, or is a copy that Merge made
	// standsAlone keeps it from being an orphan while it has no parent. As in JPA, that is so after a Merge that had no
	// parent for it, and for a new entity that was persisted by name.
	standsAlone bool
	// removedBeforeLoad has it shown until the next flush by collections that were loaded after Remove, as in JPA.
	removedBeforeLoad bool
}

// Entity implements mapping.Owner.
func (e *Entry) Entity() mapping.Ptr { return e.ptr }

// Type returns the entity's type.
func (e *Entry) Type() *model.Type { return e.table.kind }

// Key returns the key by which the identity map knows the entity, which is NULL until it has one.
func (e *Entry) Key() value.Value { return e.key }

// Snapshot returns the row as the database has it. It is zero if there is none, or the entity is read-only.
func (e *Entry) Snapshot() mapping.Snapshot { return e.snap }

// Slot returns the entity's place in the latest result of [Tracker.Changes].
func (e *Entry) Slot() int { return int(e.slot) }

// Tracker returns the tracker that has, or had, the entity.
func (e *Entry) Tracker() *Tracker { return e.table.tracker }

// State returns the entity's state. That of a nil entry is Detached.
func (e *Entry) State() State {
	if e == nil {
		return Detached
	}
	return e.state
}

// Mode returns the entity's mode.
func (e *Entry) Mode() Mode { return e.mode }

// Managed reports whether the entity is new or stored.
func (e *Entry) Managed() bool { return e.State() == New || e.State() == Stored }

// Gone reports whether the entity has been removed, whether or not its row has been deleted yet.
func (e *Entry) Gone() bool { return e.State() >= Removed }

// WasManaged reports whether the entity has ever been more than the target of a cascade that no flush had followed.
func (e *Entry) WasManaged() bool {
	_, deleted := e.table.deletions[e]
	return !e.provisional || e.HasRow() || deleted
}

// RemovedByName reports whether the entity is gone because it was passed to Remove, so that only Persist brings it back.
func (e *Entry) RemovedByName() bool { return e.Gone() && e.cause == byName }

// HasRow reports whether the database has the entity's row.
func (e *Entry) HasRow() bool { return e.state == Stored || !e.snap.IsZero() }

// DeletesSoftly reports whether removing the entity leaves its row. One that this transaction inserted leaves none, as
// it would have left none without the flush.
func (e *Entry) DeletesSoftly() bool { return e.Type().Deleted != nil && e.HasRow() && !e.inserted }

// String names the entity in a message.
func (e *Entry) String() string { return e.Type().Describe(e.key) }

func (e *Entry) attached() bool { return e.State() != Detached }
func (e *Entry) readOnly() bool { return e.mode >= ReadOnly }

// watched reports whether a flush looks at the entity.
func (e *Entry) watched() bool { return e.state != Detached && e.state != Deleted && !e.readOnly() }

// become changes the state, and keeps the table's lists, counts and identity map in step with it.
func (e *Entry) become(next State) {
	t := e.table
	if e.state == Deleted && next != Detached {
		t.tracker.saveEntry(e)
	}
	t.uncount(e)
	e.state, e.removedBeforeLoad = next, false
	if next == Detached || next == Reached || next >= Removed && e.snap.IsZero() {
		t.unindex(e)
	}
	if next == Detached {
		e.release()
	}
	t.count(e)
	t.tracker.revision++
}

// restore makes the entry what it was earlier. An entry that has taken its row or its entity meanwhile is detached.
func (e *Entry) restore(was Entry) {
	t := e.table
	e.Forget()
	if !was.attached() {
		return
	}
	t.EntryOf(was.ptr).Forget()
	indexed := was.HasRow() || was.state == New
	for holder := t.Get(was.key); indexed && holder != nil; holder = t.Get(was.key) {
		holder.Forget()
	}
	t.uncount(e)
	was.listed = e.listed
	*e = was
	if t.byPtr != nil {
		t.byPtr[e.ptr] = e
	}
	if indexed {
		t.enter(e)
	}
	t.count(e)
	t.tracker.untracked = t.tracker.untracked || e.readOnly()
}

// release lets go of all that an entity, which keeps its entry alive through its associations, does not need.
func (e *Entry) release() { e.state, e.snap, e.group = Detached, mapping.Snapshot{}, nil }

// Track starts to watch a read-only entity for changes, unless the whole unit of work is read-only.
func (e *Entry) Track() {
	if !e.readOnly() || !e.attached() {
		return
	}
	e.Keep()
	if t := e.table; !t.tracker.ReadOnly {
		e.mode = Upgraded
		t.count(e)
		t.tracker.noteArrival(e)
		t.tracker.fail(e.takeSnapshot())
	}
}

// Keep stops a streamed entity from being detached with its chunk, and with it all that it leads to.
func (e *Entry) Keep() {
	if e.mode != Streamed {
		return
	}
	e.mode = ReadOnly
	for _, a := range e.Type().Assocs {
		for _, other := range e.Related(a) {
			other.Keep()
		}
	}
}

func (e *Entry) takeSnapshot() error { return e.Type().Take(&e.snap, e.ptr, &e.table.arena) }

// StoredValue returns what the row has in a column, or if there is no snapshot, what the field has.
func (e *Entry) StoredValue(c *mapping.Column) value.Value {
	if e.snap.IsZero() {
		v, _ := c.Get(e.ptr) // one that cannot be stored equals none that can
		return v
	}
	return e.snap.Get(c)
}

// Visible reports whether the entity exists for ctx. It goes by the row's tenant, so that assigning one opens no door.
func (e *Entry) Visible(ctx context.Context) (bool, error) {
	if !e.Type().Scoped() {
		return true, nil
	}
	return e.Type().Admits(ctx, func(c *mapping.Column) value.Value {
		if c == e.Type().Deleted && c.IsZero(e.ptr) { // it has been restored
			return value.Value{}
		}
		return e.StoredValue(c)
	})
}

// hidden reports whether the entity has the stamp of a soft delete.
func (e *Entry) hidden() bool { return e.Type().Deleted != nil && !e.Type().Deleted.IsZero(e.ptr) }

// within reports whether an edit of a whole collection reaches this member: it is the tenant's, and not deleted softly.
// If the context has no tenant, the collection was loaded with one that had, and that choice stands.
func (e *Entry) within(scope context.Context) bool {
	k := e.Type()
	if e.hidden() && e.state != Deleted {
		return false
	}
	if k.Tenants == nil || scope == nil || !e.HasRow() {
		return true
	}
	visible, err := k.Admits(model.WithDeleted.Set(scope, true), e.StoredValue)
	return visible || err != nil
}

// ForceUpdate has the flush raise the entity's version for a change to one of its collections.
func (e *Entry) ForceUpdate(a *mapping.Assoc) {
	if a.Owned() && a.Owner.Version != nil && e.HasRow() && !e.forceUpdate {
		e.Track()
		e.forceUpdate = true
		e.table.tracker.revision++
	}
}

// CheckVersion compares a version that the caller gave with the row's. One from before this transaction's own updates
// passes too, or a query between two calls of Merge would fail the second.
func (e *Entry) CheckVersion(given value.Value) error {
	current := e.StoredValue(e.Type().Version)
	if first, updated := e.table.first[e.key]; given == current || updated && given.N >= first.oldestVersion && given.N < current.N {
		return nil
	}
	return fault.Also(fault.New(fault.ErrStale, "%s is at version %s, not %s; reload it and retry", e, current, given), fault.ErrVersionMismatch)
}
