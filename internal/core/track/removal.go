package track

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// Loader makes sure that an association of an entity is loaded, under the scopes of the entity whose removal needs it.
type Loader func(root, e *Entry, a *mapping.Assoc) error

// Persist records that the user has asked for an entity, by name or through a cascade from one so named, and reports
// whether that is news. One that has been removed comes back, with all that went with it.
func (e *Entry) Persist(ctx context.Context, itself bool) (news bool) {
	news = e.provisional || e.cause != kept
	e.Track()
	for _, ref := range e.Type().Refs {
		e.noticeRef(ref)
	}
	if e.cause != kept {
		e.revive()
	}
	e.provisional = false
	if itself && (e.isOrphan() || e.state == Reached) {
		e.standsAlone = true
	}
	e.persistedByName, e.standsAlone = e.persistedByName || itself, e.standsAlone && (itself || e.state != New)
	if e.state == Reached {
		e.SetScope(ctx)
	}
	return news
}

// Admit has the next flush insert a Reached entity. Its key comes from [Entry.Claim].
func (e *Entry) Admit() {
	e.become(New)
	e.deliver()
}

// LeaveToCascade takes back the Persist of a new entity. The next flush inserts it only if a cascade leads to it.
func (e *Entry) LeaveToCascade() {
	e.provisional, e.table.tracker.hasProvisional, e.standsAlone = true, true, false
	e.become(Reached)
}

// Remove marks an entity and all that goes with it, and returns those that were not marked before. It finds them all
// first, so that a failed load leaves nothing half removed.
func (e *Entry) Remove(load Loader) ([]*Entry, error) {
	e.deliver()
	e.Track()
	e.notice()
	for _, ref := range e.Type().Parents {
		if parent := e.Parent(ref); parent != nil {
			parent.notice() // its collection may have been assigned a value that leaves this entity out
		}
		e.CatchUp(ref)
	}
	if e.state == Deleted {
		e.table.tracker.saveEntry(e)
	}
	if e.Gone() {
		e.cause = byName
		return nil, nil
	}
	_, returning := e.table.deletions[e]
	if e.state == New && !returning && !e.persistedByName && !e.provisional && slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool {
		return a.Back != nil && a.Cascade && e.Parent(a.Back).State() == New
	}) {
		// As in JPA, the cascade of a new parent persists again the new child that it has brought in and still has.
		e.LeaveToCascade()
		return []*Entry{e}, nil
	}
	s := sweep{load: load, causes: map[*Entry]cause{}}
	if err := s.follow(e, byName); err != nil {
		return nil, err
	}
	return s.condemn(), nil
}

// condemn marks an entity for deletion.
func (e *Entry) condemn(why cause) {
	e.Track()
	e.cause, e.table.tracker.marked = why, true
	e.become(Removed)
}

// ownedThrough reports whether a reference has a collection with the orphans option on its other side.
func (e *Entry) ownedThrough(ref *mapping.Assoc) bool {
	return slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool { return a.Back == ref && a.Orphans })
}

// lostParent reports whether a reference that makes orphans has had a target in this transaction, and has none now.
func (e *Entry) lostParent(ref *mapping.Assoc) bool {
	return ref.State(e.ptr).IsNull() && (e.hasMoved(ref) || !e.storedRef(ref).IsNull()) && e.ownedThrough(ref) &&
		(!e.standsAlone || ref.Required && !e.HasRow())
}

// isOrphan reports whether the entity has left a collection with the orphans option, and has joined no other.
func (e *Entry) isOrphan() bool {
	parents := e.Type().Parents
	return slices.ContainsFunc(parents, e.lostParent) && !slices.ContainsFunc(parents, func(ref *mapping.Assoc) bool {
		return e.hasMoved(ref) && !ref.State(e.ptr).IsNull() && e.ownedThrough(ref)
	})
}

// takes reports whether removing the entity removes one that the association leads to. A row that is only hidden can
// be restored, so nothing that it has stored is deleted for good.
func (e *Entry) takes(a *mapping.Assoc, other *Entry) bool {
	return a.Removes && (!e.DeletesSoftly() || other.Type().Deleted != nil || !other.HasRow() || other.inserted)
}

// hasGoneOwner reports whether the entity is the child of one that is gone and takes it along.
func (e *Entry) hasGoneOwner() bool {
	return slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool {
		return a.Back != nil && e.Parent(a.Back).Gone() && e.Parent(a.Back).takes(a, e)
	})
}

// GoesWith reports whether the entity should have gone with the parent that a reference leads to.
func (e *Entry) GoesWith(ref *mapping.Assoc, parent *Entry) bool {
	return e.hasMoved(ref) && e.within(parent.Scope()) &&
		slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool { return a.Back == ref && parent.takes(a, e) })
}

// hasDeletedOwner reports whether the entity goes with a parent that a flush has already deleted.
func (e *Entry) hasDeletedOwner() bool {
	return slices.ContainsFunc(e.Type().Parents, func(ref *mapping.Assoc) bool {
		parent := e.Parent(ref)
		return parent.State() == Deleted && (e.Gone() && e.hasGoneOwner() || parent.cause != byName && e.GoesWith(ref, parent))
	})
}

// reconsider brings back an entity that had gone for want of a parent, if it has one now.
func (e *Entry) reconsider() {
	switch {
	case e.cause == kept, e.cause == byName, e.isOrphan():
	case e.hasGoneOwner(), e.hasGoneTarget():
		e.cause = withOwner // so that it comes back if that does
	default:
		e.revive()
	}
}

// revive brings back an entity, and those that went only because it did.
func (e *Entry) revive() {
	t, k := e.table.tracker, e.Type()
	t.saveEntry(e)
	_, deleted := e.table.deletions[e]
	admitted := e.HasRow() || deleted || !e.provisional
	if admitted {
		key := e.key
		if !e.HasRow() {
			key = model.KeyOrNull(k.Type, e.ptr)
		}
		if err := e.Claim(key); err != nil {
			t.fail(err)
			return
		}
	}
	e.cause = kept
	switch {
	case e.HasRow():
		e.become(Stored)
		if deleted && !k.Deleted.IsZero(e.ptr) {
			erase(t, &e.table.deletions, e)
			t.fail(e.Assign(k.Deleted, value.Value{}))
		}
	case admitted:
		e.become(New)
	default:
		t.hasProvisional = t.hasProvisional || e.provisional
		e.become(Reached)
	}
	for _, ref := range k.Parents {
		e.returnTo(ref, deleted)
	}
	if !e.HasRow() {
		e.relink()
	} else {
		e.table.eachHolder(func(owner *Entry, a *mapping.Assoc) {
			if c := owner.Collection(a); a.Positioned() && c.Written > 0 {
				owner.log(a, mapping.Edit{Kind: mapping.Touch, By: mapping.ByManager})
			}
		})
	}
	for _, a := range k.Assocs {
		if !a.Removes && !a.Cascade {
			continue
		}
		for _, other := range e.related(a, true) {
			if other.cause == withOwner && a.Removes || other.cause == parentless && other.provisional && a.Cascade {
				other.reconsider()
			}
		}
	}
}

// returnTo has an entity that comes back take its old place in its parent's collections, if it still has one.
func (e *Entry) returnTo(ref *mapping.Assoc, deleted bool) {
	t, state, parent := e.table.tracker, ref.State(e.ptr), e.Parent(ref)
	state.Noted = t.flushes
	if !e.HasRow() && !state.IsNull() {
		e.moved |= e.parentBit(ref)
	}
	tell := deleted || !e.HasRow() || e.refChanged(ref)
	e.eachInverse(ref, func(a *mapping.Assoc) { tell = tell || parent != nil && len(parent.Collection(a).Edits) > 0 })
	if tell {
		t.tellParent(ref, e.ptr, true, mapping.Edit{Kind: mapping.Join, By: mapping.ByManager})
	}
}
