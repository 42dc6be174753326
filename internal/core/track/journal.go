package track

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// journal is the way back. It always has what the Manager has done to entities: the keys, versions, stamps and
// positions that it gave them, and the edits that it marked as written. Inside a savepoint it also has copies of the
// entities, so that the user's edits go back too.
type journal struct {
	steps   []step
	weak    []weakStep // for a rollback alone, after all of steps
	pruneAt int
	depth   int // of savepoints

	blindWrites int
	arrivals    []*Entry // the entities that the steps undone so far want read again
}

// step undoes one thing: an assignment to a field, the flushes of a collection, or what a function does.
type step struct {
	entity     mapping.Ptr
	column     *mapping.Column
	old        value.Value
	collection *mapping.Collection
	undo       func() // runs at a rollback only if entity is set; the others are for savepoints
}

type weakStep struct {
	entity mapping.Weak
	column *mapping.Column
	old    value.Value
}

// Assign sets a column's field, and has Undo set it back.
func (e *Entry) Assign(c *mapping.Column, v value.Value) error {
	if old, err := c.Get(e.ptr); err == nil && old != v {
		t := e.table.tracker
		t.steps = append(t.steps, step{entity: e.ptr, column: c, old: old})
	}
	return c.Set(e.ptr, v)
}

// AssignRef is Assign for a reference. Undo leaves one that the user has set since, as to move a deleted orphan.
func (e *Entry) AssignRef(ref *mapping.Assoc, target mapping.Ptr, key value.Value) {
	t, state := e.table.tracker, ref.State(e.ptr)
	if old := *state; old.Target != target || old.Key != key {
		t.steps = append(t.steps, step{entity: e.ptr, undo: func() {
			if state.When == old.When && state.Target == target && state.Key == key {
				state.Target, state.Key = old.Target, old.Key
			}
		}})
	}
	state.Target, state.Key = target, key
}

func (t *Tracker) noteCollection(c *mapping.Collection) {
	if !c.Journaled {
		c.Journaled, t.steps = true, append(t.steps, step{collection: c})
	}
}

// Mark is a place in the journal. The zero Mark is the start of the transaction.
type Mark struct{ steps, depth, blindWrites int }

// Mark begins a savepoint, which [Tracker.Undo] or [Tracker.Release] must end. It copies every watched entity.
func (t *Tracker) Mark() Mark {
	t.depth++
	mark := Mark{len(t.steps), t.depth, t.blindWrites}
	for table := range t.Tables() {
		for e := range table.Watched() {
			t.saveEntry(e)
		}
		for _, e := range table.deleted {
			if e.cause == parentless { // it may be in the middle of a move; the others are copied if they come back
				t.saveEntry(e)
			}
		}
	}
	return mark
}

// Release ends a savepoint and keeps what was done in it.
func (t *Tracker) Release(mark Mark) {
	t.depth = mark.depth - 1
	if t.depth == 0 {
		rest := slices.DeleteFunc(t.steps[mark.steps:], func(s step) bool { return s.undo != nil && s.entity.IsNil() })
		t.steps = t.steps[:mark.steps+len(rest)]
	}
}

// Depth returns how many savepoints have been begun and not ended.
func (t *Tracker) Depth() int { return t.depth }

// Undo goes back to a mark. It returns the entities that were first tracked since, which the caller must read again,
// as their rows may have been the savepoint's own work.
func (t *Tracker) Undo(mark Mark) (reread []*Entry) {
	steps := slices.Clone(t.steps[mark.steps:])
	clear(t.steps[mark.steps:])
	t.steps, t.depth = t.steps[:mark.steps], max(0, mark.depth-1)
	for _, s := range slices.Backward(steps) {
		switch {
		case s.column != nil:
			_ = s.column.Set(s.entity, s.old) // the field has held this value
		case s.collection != nil:
			reopen(s.collection)
		case mark.depth > 0 || !s.entity.IsNil(): // a rollback leaves the user's edits in the entities, even from inside a savepoint
			s.undo()
		}
	}
	reread, t.arrivals = t.arrivals, nil
	t.problem, t.hasProvisional = nil, t.marked
	for table := range t.Tables() {
		table.awaited = nil // a savepoint begins with a flush, which leaves none
		if t.blindWrites == mark.blindWrites || !t.untracked {
			continue
		}
		for e := range table.All() {
			if e.readOnly() {
				reread = append(reread, e)
			}
		}
	}
	return onlyStored(reread)
}

// reopen makes the user's edits pending again, so that the entity can be persisted or merged as if nothing had been sent.
func reopen(c *mapping.Collection) {
	c.Edits = slices.DeleteFunc(slices.Clone(c.Edits), func(edit mapping.Edit) bool { return edit.By == mapping.ByManager })
	if c.Uncommitted && c.Extent == mapping.Loaded {
		c.Extent = mapping.Outdated
	}
	c.Read, c.Written, c.Journaled, c.Uncommitted = 0, 0, false, false
}

// Rollback undoes the transaction and detaches every entity. With keepUUIDs the keys that Persist made stay, so that if
// a commit whose answer was lost did happen, the entities cannot be inserted a second time.
func (t *Tracker) Rollback(keepUUIDs bool) {
	if keepUUIDs {
		t.steps = slices.DeleteFunc(t.steps, func(s step) bool { return s.column != nil && s.column.IsKey && !s.column.Auto })
		t.weak = slices.DeleteFunc(t.weak, func(s weakStep) bool { return s.column.IsKey && !s.column.Auto })
	}
	t.Undo(Mark{})
	for _, s := range slices.Backward(t.weak) {
		if entity := s.entity.Ptr(); !entity.IsNil() {
			_ = s.column.Set(entity, s.old) // the field has held this value
		}
	}
	for table := range t.Tables() {
		for e := range table.All() {
			table.remember(e)
			if e.bornHere {
				e.key = value.Value{}
			}
			for _, a := range table.kind.Refs {
				// A key that was read from a row may be one that has just been taken back from the target.
				state := a.State(e.ptr)
				if a.Target.Auto != nil && !state.Target.IsNil() && !a.Target.HasMadeKey(state.Target) {
					state.SetTarget(state.Target)
				}
			}
		}
	}
	t.reset(false)
	t.end()
}

// Commit makes the transaction's work the state that the next one starts from.
func (t *Tracker) Commit() {
	t.foldCollections()
	for table := range t.Tables() {
		for _, e := range table.deleted {
			e.become(Detached)
		}
		for i := 0; t.marked && i < len(table.list); i++ {
			table.list[i].past, table.list[i].cause = past{}, kept
		}
	}
	t.end()
}

func (t *Tracker) end() {
	for table := range t.Tables() {
		table.history = history{released: table.released}
	}
	t.journal, t.wrote, t.marked = journal{}, false, false
}

// dropJournal stops the journal from keeping entities alive, so that a job which flushes and clears runs in flat memory.
func (t *Tracker) dropJournal() {
	if t.depth > 0 {
		return
	}
	t.foldCollections()
	if len(t.weak) > t.pruneAt {
		t.weak = slices.DeleteFunc(t.weak, func(s weakStep) bool { return s.entity.Ptr().IsNil() })
		t.pruneAt = 2 * len(t.weak)
	}
	for _, s := range t.steps {
		if s.column != nil {
			t.weak = append(t.weak, weakStep{s.entity.Weak(), s.column, s.old})
		}
	}
	t.steps = nil
}

func (t *Tracker) foldCollections() {
	for _, s := range t.steps {
		if c := s.collection; c != nil && c.Journaled && c.Owner != nil {
			Owner(c.Binding).fold(c)
		}
	}
}

// record sets an element of a map, and erase deletes one, so that a failed savepoint takes it back.
func record[K comparable, V any](t *Tracker, m *map[K]V, key K, v V) {
	saveElement(t, m, key)
	put(m, key, v)
}

func erase[K comparable, V any](t *Tracker, m *map[K]V, key K) {
	if _, there := (*m)[key]; there {
		saveElement(t, m, key)
		delete(*m, key)
	}
}

func saveElement[K comparable, V any](t *Tracker, m *map[K]V, key K) {
	if t.depth == 0 {
		return
	}
	old, there := (*m)[key]
	t.onUndo(func() {
		if there {
			put(m, key, old)
		} else {
			delete(*m, key)
		}
	})
}

func (t *Tracker) onUndo(undo func()) { t.steps = append(t.steps, step{undo: undo}) }

// saveEntry has a failed savepoint put an entry and its entity back as they are now.
func (t *Tracker) saveEntry(e *Entry) {
	if t.depth == 0 {
		return
	}
	k, was := e.Type(), *e
	was.snap = k.CloneSnapshot(e.snap)
	var fields []value.Value
	readable := true
	if e.snap.IsZero() || k.Dirty(e.ptr, e.snap) {
		fields, readable = k.Readable(e.ptr)
	}
	for _, a := range k.Assocs {
		t.saveAssoc(a, e.ptr)
	}
	t.onUndo(func() {
		if e.group != nil { // the scopes under which it was last asked for are not the savepoint's to take back
			was.group = e.group
		}
		e.restore(was)
		if fields == nil {
			fields = was.snap.Values(k.Type)
		}
		for i, c := range k.Columns {
			// A field that has not changed keeps its memory, which the user may share.
			if v, err := c.Get(e.ptr); readable && c.Ref == nil && (err != nil || !c.Codec.Equal(v, fields[i])) {
				_ = c.Set(e.ptr, fields[i]) // the field has held this value
			}
		}
	})
}

// saveAssoc has a failed savepoint put one association of any entity back as it is now.
func (t *Tracker) saveAssoc(a *mapping.Assoc, p mapping.Ptr) {
	if t.depth == 0 {
		return
	}
	if !a.Many {
		saved := *a.State(p)
		t.onUndo(func() { *a.State(p) = saved })
	}
	if !a.IsRef() && a.Peek(p) != nil {
		c := a.Peek(p)
		saved := *c
		saved.Edits = slices.Clip(saved.Edits)
		t.onUndo(func() { *c = saved })
	}
}

// noteArrival has a failed savepoint keep an entity that was first tracked inside it, but with nothing that was done to it.
func (t *Tracker) noteArrival(e *Entry) {
	if t.depth == 0 {
		return
	}
	was := *e
	t.onUndo(func() {
		e.restore(Entry{ptr: was.ptr, key: was.key, table: was.table, group: cmp.Or(e.group, was.group), state: Stored})
		e.bindLoaded()
		_ = e.takeSnapshot() // it is about to be read again
		t.arrivals = append(t.arrivals, e)
	})
}
