package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// This file is about the references tagged ondelete=cascade or setnull. The flush sends nothing for those. It writes
// the pending changes of such rows first, lets the database apply its rule, and then does the same in memory. So the
// rows are the same whichever of them were loaded.

// Follower is an entity whose reference leads to a row that the deletion of Root takes away.
type Follower struct {
	Entry *Entry
	Ref   *mapping.Assoc
	Root  *Entry
}

// noteLate records whether a reference has been given a target that had already been removed. That is a mistake, which
// the flush reports, since following the rule would undo the edit in silence.
func (e *Entry) noteLate(ref *mapping.Assoc) {
	switch t := e.table; {
	case !ref.Follows():
	case e.Parent(ref).RemovedByName():
		record(t.tracker, &t.late, parentOf{e, ref}, true)
	default:
		erase(t.tracker, &t.late, parentOf{e, ref})
	}
}

// Follows reports whether the removal of a reference's target may be left to the database's rule.
func (e *Entry) Follows(ref *mapping.Assoc) bool {
	return ref.Follows() && !e.table.late[parentOf{e, ref}]
}

// goesWithTarget reports whether a reference with ondelete=cascade leads to an entity for which goes is true.
func (e *Entry) goesWithTarget(goes func(*Entry) bool) bool {
	return e.Type().Follows && slices.ContainsFunc(e.Type().Refs, func(ref *mapping.Assoc) bool {
		return ref.OnDelete == driver.Cascade && e.Follows(ref) && e.Parent(ref) != nil && goes(e.Parent(ref))
	})
}

func (e *Entry) hasGoneTarget() bool {
	return e.goesWithTarget(func(target *Entry) bool { return target.Gone() && !target.DeletesSoftly() })
}

// RowRef returns the key that a reference has in the entity's row.
func (e *Entry) RowRef(ref *mapping.Assoc) value.Value {
	if e.readOnly() {
		return ref.Key(e.ptr)
	}
	return e.storedRef(ref)
}

// Followers returns the entities that the database deletes or changes when it deletes the rows of roots, once these
// changes have been written, each once for every root that reaches it. It sees only along the entities that the Manager holds.
func (t *Tracker) Followers(roots []*Entry, changes []Change) (followers []Follower) {
	referrers := map[*mapping.Assoc]map[*Entry][]*Entry{}
	isRoot, found := make(map[*Entry]bool, len(roots)), map[Follower]bool{}
	queue := make([]Follower, len(roots))
	for i, e := range roots {
		isRoot[e], queue[i] = true, Follower{Entry: e, Root: e}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		target, root := queue[0].Entry, queue[0].Root
		for _, ref := range target.Type().FollowedBy {
			if referrers[ref] == nil {
				referrers[ref] = t.referrers(ref, changes)
			}
			for _, e := range referrers[ref][target] {
				f := Follower{e, ref, root}
				if isRoot[e] || found[f] {
					continue
				}
				found[f], followers = true, append(followers, f)
				if ref.OnDelete == driver.Cascade {
					queue = append(queue, f)
				}
			}
		}
	}
	return followers
}

// referrers returns the entities that hold a reference, by the target that their rows have after these changes.
func (t *Tracker) referrers(ref *mapping.Assoc, changes []Change) map[*Entry][]*Entry {
	byTarget := map[*Entry][]*Entry{}
	for e := range t.TableOf(ref.Owner).All() {
		target := t.TableOf(ref.Target).RowOf(e.RowRef(ref))
		if e.Managed() && e.Slot() < len(changes) && changes[e.slot].Entry == e {
			target = e.Parent(ref)
		}
		byTarget[target] = append(byTarget[target], e)
	}
	return byTarget
}

// CloseGaps has the ordered collections that lose the entity numbered again, if this transaction has edited them. They
// would have been numbered without it, had the delete gone out first.
func (f Follower) CloseGaps() {
	for _, a := range f.Entry.Type().HeldBy {
		if a.Position == nil || f.Ref.OnDelete != driver.Cascade {
			continue
		}
		if parent := f.Entry.Parent(a.Back); parent.Managed() && parent.Collection(a).Written > 0 {
			parent.MembersChanged(a)
		}
	}
}

// Follow does to the entities what the database has done to their rows.
func (t *Tracker) Follow(followers []Follower, unasked bool) {
	var moved []*Entry
	for _, f := range followers {
		switch e := f.Entry; {
		case !e.HasRow():
		case f.Ref.OnDelete == driver.SetNull:
			e.clearRef(f.Ref)
		case e.readOnly():
			e.leaveParents()
			e.Forget()
		default:
			if e.refChanged(f.Ref) { // a move that this flush was not allowed to write
				moved = append(moved, e)
			}
			if e.cause == kept {
				e.cause, t.marked = withOwner, true
			}
			_ = e.Erased(false, unasked) // only a soft delete can fail
			record(t, &e.table.deletions, e, deletion{unasked: unasked, byName: e.cause == byName, byRule: true})
			e.leaveParents()
		}
	}
	for _, e := range moved {
		e.reconsider()
	}
}

// DeletedByRule reports whether it was the database that deleted the entity's row, so that no cascade of its own has run.
func (e *Entry) DeletedByRule() bool { return e.table.deletions[e].byRule }

// NoteNulls records that the database may have set a reference to NULL in rows that the Manager has yet to read.
func (t *Table) NoteNulls(ref *mapping.Assoc) {
	if !slices.Contains(t.nulled, ref) {
		t.nulled = append(t.nulled, ref)
	}
}

func (e *Entry) clearRef(ref *mapping.Assoc) {
	if !e.refChanged(ref) {
		e.AssignRef(ref, mapping.Ptr{}, value.Value{})
	}
	if !e.snap.IsZero() {
		e.NoteUpdate(e.snap.Values(e.Type().Type), false, false)
		e.snap.ClearRef(ref)
	}
}

// leaveParents has the one-to-many collections that hold the entity drop it, now that its row is gone.
func (e *Entry) leaveParents() {
	for _, ref := range e.Type().Parents {
		parent := e.Parent(ref)
		e.eachInverse(ref, func(a *mapping.Assoc) {
			if parent != nil && e.readOnly() {
				parent.Unload(a)
			} else if parent != nil {
				e.table.tracker.noteCollection(parent.Collection(a))
			}
		})
	}
}
