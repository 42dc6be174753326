package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Detach lets go of an entity and of what its associations cascade to, and drops their pending changes. It calls each
// with every one first. A delete that a flush has held back is no longer pending, so it stays.
func (e *Entry) Detach(each func(*Entry)) {
	if !e.attached() || e.state == Held && e.HasRow() {
		return
	}
	each(e)
	var next []*Entry
	for _, a := range e.Type().Assocs {
		if a.Cascade {
			next = append(next, e.related(a, true)...)
		}
	}
	e.table.tracker.keepProvisional()
	e.table.remember(e)
	e.Withdraw()
	for _, other := range next {
		other.Detach(each)
	}
	e.table.compact()
}

// Withdraw detaches an entity, and takes its pending edits out of the collections at their other ends.
func (e *Entry) Withdraw() {
	t, k := e.table.tracker, e.Type()
	about := func(edit mapping.Edit) bool { return edit.Item == e.ptr }
	for _, a := range k.HeldBy {
		owners := t.TableOf(a.Owner)
		var others []*Entry
		switch {
		case a.Back != nil:
			others = []*Entry{e.Parent(a.Back), owners.Get(e.storedRef(a.Back))}
		case !e.HasRow() || a.Opposite != nil && e.Collection(a.Opposite).Dirty():
			others = slices.Collect(owners.Watched())
		}
		for _, owner := range others {
			if owner == nil || owner == e {
				continue
			}
			dropPending(owner.Collection(a), func(edit mapping.Edit) bool {
				return about(edit) && (a.Back != nil || !e.HasRow() || edit.By == mapping.ByOtherSide)
			})
			if a.Back != nil && e.HasRow() {
				owner.outdate(a)
			}
		}
		for key, edits := range owners.awaited {
			owners.awaited[key] = slices.DeleteFunc(edits, func(d delayed) bool { return about(d.edit) })
		}
	}
	if !e.HasRow() {
		defer func() { e.key = value.Value{} }()
	}
	e.become(Detached)
}

// Forget detaches an entity that has no pending changes.
func (e *Entry) Forget() {
	if e.attached() {
		e.become(Detached)
	}
}

// Clear detaches every entity but those whose deletes have been held back.
func (t *Tracker) Clear() {
	t.dropJournal()
	var held []*Entry
	var saved []Entry
	for table := range t.Tables() {
		for e := range table.All() {
			if e.state == Held && e.HasRow() {
				e.cause = byName
				held, saved = append(held, e), append(saved, *e)
			} else {
				table.remember(e)
			}
			if e.state == Deleted { // a savepoint begins by copying only the entities that a flush looks at
				t.saveEntry(e)
			}
		}
		if t.depth == 0 {
			table.trim()
		}
	}
	t.reset(false)
	for i, e := range held {
		e.restore(saved[i])
	}
}

// Close detaches every entity for good.
func (t *Tracker) Close() {
	t.journal = journal{}
	t.reset(!t.host.InHook())
}

// reset empties the tables.
func (t *Tracker) reset(recycle bool) {
	for table := range t.Tables() {
		// Only an entity with associations can reach its entry again, and only a hook or a stream can be using one.
		if len(table.kind.Assocs) > 0 || !recycle {
			for e := range table.All() {
				e.release()
			}
			for _, e := range table.list {
				e.listed = false
			}
		}
		if recycle {
			table.recycle()
		}
		*table = Table{tracker: t, kind: table.kind, history: table.history}
	}
	t.untracked, t.problem = false, nil
}

// remember notes an entity that is being detached, if nothing else would tell it from a new one. The number noted is
// bounded, since a batch job may detach millions.
func (t *Table) remember(e *Entry) {
	if k := t.kind; e.HasRow() && k.Auto == nil && k.UUID == nil && k.Version == nil && len(t.released) < remembered {
		put(&t.released, e.ptr.Address(), e.key)
	}
}

// WasDetached reports whether an instance that the table does not hold stands for a row.
func (t *Table) WasDetached(p mapping.Ptr) bool {
	k := t.kind
	key, _ := k.KeyOf(p)
	return k.LooksStored(p) || k.UUID != nil && !k.UUID.IsZero(p) || key != (value.Value{}) && t.released[p.Address()] == key
}
