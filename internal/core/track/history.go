package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// remembered is the most rows of a table of which anything is kept once their entities have been detached.
const remembered = 10_000

// history is what a table knows of rows besides their entries.
type history struct {
	released map[uintptr]value.Value // the addresses of detached entities that nothing else would tell from new ones

	// The rest is about the current transaction.
	first        map[value.Value]firstRow
	blindUpdates int64            // how often versions may have risen in rows that are not among first
	nulled       []*mapping.Assoc // see NoteNulls
	hasInserted  bool             // some entry may be one that a flush has inserted
	deletions    map[*Entry]deletion
	lastParents  map[parentOf]mapping.RefState // of orphans that are deleted softly
	late         map[parentOf]bool             // see Entry.noteLate
	unrepeated   map[move]*mapping.Assoc       // see Tracker.Unrepeated
	copies       map[mapping.Ptr]*Entry        // for a new entity that was merged, its managed copy
	mergedByName map[*Entry]bool               // those of the copies whose originals were themselves passed to Merge
	merged       map[uint64]bool               // by their ticks, the edits of ordered many-to-many collections that Merge has made
}

// firstRow is a row as it was before the transaction updated it.
type firstRow struct {
	values        []value.Value
	oldestVersion int64 // that Merge still accepts
	flushed       bool  // the user has had the entity's own fields written, by Flush or in bulk
}

// deletion is how an entity's row came to be deleted.
type deletion struct {
	unasked bool // a query needed it gone
	byName  bool
	byRule  bool // the database did it, by an ON DELETE rule
}

type parentOf struct {
	child *Entry
	ref   *mapping.Assoc
}

// trim drops what a job that flushes and clears would otherwise pile up.
func (t *Table) trim() {
	t.deletions, t.late, t.unrepeated, t.copies, t.mergedByName, t.merged = nil, nil, nil, nil, nil, nil
	if len(t.first) <= remembered {
		return
	}
	t.blindUpdates++
	for key := range t.first {
		if len(t.first) > remembered && t.Get(key).State() != Held {
			delete(t.first, key)
		}
	}
}

// FirstValue returns what a column had before this transaction updated the row.
func (e *Entry) FirstValue(c *mapping.Column) value.Value {
	if first, updated := e.table.first[e.key]; updated {
		return first.values[c.Index]
	}
	return e.StoredValue(c)
}

// FirstRef is FirstValue for a reference.
func (e *Entry) FirstRef(ref *mapping.Assoc) value.Value {
	if first, updated := e.table.first[e.key]; updated {
		key, _ := ref.KeyIn(first.values) // the parts came from a key
		return key
	}
	return e.storedRef(ref)
}

// NoteUpdate keeps the row that an update is about to replace, if it is the transaction's first. If the update
// writes the entity's own fields, and does not only move it, versions from before it are stale from now on, as in JPA.
func (e *Entry) NoteUpdate(row []value.Value, ownFields, byUser bool) {
	t, k := e.table, e.Type()
	if k.Version == nil && k.Deleted == nil && k.Parents == nil {
		return
	}
	first, updated := t.first[e.key]
	if !updated {
		first.values = row
		if k.Version != nil {
			first.oldestVersion = row[k.Version.Index].N
		}
	}
	if ownFields && k.Version != nil {
		first.oldestVersion, first.flushed = row[k.Version.Index].N+1, first.flushed || byUser
	}
	record(t.tracker, &t.first, e.key, first)
}

// NoteBlindWrite records that SQL has changed rows behind the entities' backs. With an updated table, it has raised
// versions there.
func (t *Tracker) NoteBlindWrite(updated *Table) {
	t.wrote = true
	t.blindWrites++
	t.keepProvisional()
	if updated != nil {
		updated.blindUpdates++
		if t.depth > 0 {
			t.onUndo(func() { updated.blindUpdates-- })
		}
	}
}

// NoteBulkUpdate must come before an entity is read again because a bulk update has changed its row.
func (e *Entry) NoteBulkUpdate() {
	k := e.Type()
	e.Track()
	e.NoteUpdate(e.snap.Values(k.Type), true, true)
	for _, c := range []*mapping.Column{k.Version, k.Updated} {
		if c != nil {
			e.table.tracker.steps = append(e.table.tracker.steps, step{entity: e.ptr, column: c, old: e.snap.Get(c)})
		}
	}
}

// noteVersion has a rollback take back the version of an entity that was read from a row after this transaction had
// updated it. Another transaction may yet give the row that version, and a Merge would then overwrite its work. Where
// it is not known how far the version has risen, it is put too low rather than too high.
func (e *Entry) noteVersion() {
	t, version := e.table, e.Type().Version
	if version == nil || t.first == nil && t.blindUpdates == 0 && t.nulled == nil {
		return
	}
	old := e.FirstValue(version)
	old.N = max(min(1, old.N), old.N-t.blindUpdates)
	if slices.ContainsFunc(t.nulled, func(ref *mapping.Assoc) bool { return ref.State(e.ptr).IsNull() }) {
		old.N-- // a delete rule raises no version, but the rollback gives the row its reference back
	}
	if old != e.StoredValue(version) && e.mode != Streamed {
		t.tracker.weak = append(t.tracker.weak, weakStep{e.ptr.Weak(), version, old})
	}
}

// Returning reports whether an insert puts back a row that this transaction has deleted, and if so whether that delete
// was only for the sake of a query, and whether the entity had been passed to Remove.
func (e *Entry) Returning() (returning, unasked, byName bool) {
	d, returning := e.table.deletions[e]
	return returning, d.unasked, d.byName
}

// Tombstone returns the reference that the row keeps when the entity is deleted softly: for an orphan its last parent,
// and its first if the one it has will leave no row. None of these depends on what has been flushed meanwhile.
func (e *Entry) Tombstone(ref *mapping.Assoc) mapping.RefState {
	state := *ref.State(e.ptr)
	last, orphaned := e.table.lastParents[parentOf{e, ref}]
	if state.IsNull() && orphaned {
		state = last
	}
	target := e.table.tracker.target(ref, &state)
	if state.IsNull() && (ref.Required || e.lostParent(ref)) || target.Gone() && !target.DeletesSoftly() {
		state.SetKey(e.FirstRef(ref))
	}
	return state
}
