package track

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// A Ref or Many cannot tell which struct it is in. This file ties them to their entity when the Manager first sees it,
// and ties a collection again when its field has been assigned as a whole.

// bindLoaded ties the associations of an entity that has just been read.
func (e *Entry) bindLoaded() {
	for _, a := range e.Type().Assocs {
		binding := mapping.Binding{Owner: e, Assoc: a}
		if !a.IsRef() {
			c := a.Collection(e.ptr)
			*c = mapping.Collection{Extent: mapping.Unloaded}
			c.Own().Binding = binding
		}
		if !a.Many {
			a.State(e.ptr).Own().Binding = binding
		}
	}
}

// Reach returns a new entry for an entity that has no row, in the state Reached, as have all that it cascades to.
func (t *Table) Reach(p mapping.Ptr) *Entry { return t.reach(p, nil, false) }

func (t *Table) reach(p mapping.Ptr, group *Group, provisional bool) *Entry {
	e := t.newEntry(p)
	t.tracker.saveEntry(e)
	e.bornHere, e.provisional, t.tracker.marked = true, provisional, true
	t.tracker.hasProvisional = t.tracker.hasProvisional || provisional
	if group != nil && group.scope != nil {
		e.group = &Group{scope: group.scope}
	}
	e.become(Reached)
	for _, a := range t.kind.Refs {
		state, by := a.State(p), mapping.ByOtherSide
		if !state.InPlace() {
			by = mapping.ByManager
		}
		state.Own().Binding = mapping.Binding{Owner: e, Assoc: a}
		if !state.IsNull() {
			e.moved |= e.parentBit(a)
		}
		state.Noted = t.tracker.flushes
		e.noteLate(a)
		e.reach(a, state.Target)
		t.tracker.tellParent(a, p, true, mapping.Edit{Kind: mapping.Join, By: by})
	}
	for _, a := range t.kind.Collections {
		e.adopt(a, false)
	}
	return e
}

// reach follows an association of an attached entity to one that it has been given: it tracks that, or if it is new and
// the association cascades, takes it in.
func (e *Entry) reach(a *mapping.Assoc, p mapping.Ptr) {
	if p.IsNil() || !e.attached() {
		return
	}
	t := e.table.tracker.TableOf(a.Target)
	k, other := t.kind, t.EntryOf(p)
	switch {
	case other != nil:
		other.Track()
		if a.Cascade && a.Back == nil && other.cause == parentless && other.provisional {
			other.revive()
		}
	case !a.Cascade || t.CopyOf(p) != nil:
	case a.Back == nil && k.LooksStored(p), k.HasMadeKey(p): // it has a row of its own
	default:
		t.reach(p, e.group, true)
	}
}

// Collection returns one of the entity's collections. If the field has been assigned to, or the whole struct has, the
// value now there replaces the stored collection, unless it is the zero value or was never loaded.
func (e *Entry) Collection(a *mapping.Assoc) *mapping.Collection {
	c := a.Collection(e.ptr)
	if Owner(c.Binding) != e && e.attached() {
		e.adopt(a, true)
	}
	return c
}

// adopt makes a collection the entity's own, and replays on it what it said. With assigned, it has overwritten one that
// was the entity's.
func (e *Entry) adopt(a *mapping.Assoc, assigned bool) {
	t, s := e.table.tracker, read(a, e.ptr)
	c := a.Collection(e.ptr)
	*c = mapping.Collection{}
	c.Own().Binding = mapping.Binding{Owner: e, Assoc: a}
	if !a.Many {
		a.State(e.ptr).Binding = c.Binding
	}
	if e.HasRow() {
		c.Extent = mapping.Unloaded
	} else {
		s.lasts = e.withAwaited(a, s.lasts)
	}
	if assigned {
		e.restoreEdits(a)
	}
	if s.origin != nil && a.Back != nil && assigned {
		t.fail(fault.New(fault.ErrUsage, "%s of %s was assigned the collection of %s, but a child has one parent; move the children with Add or Replace", a.Field, e, s.origin))
		return
	}
	var members []mapping.Ptr
	for i, last := range s.lasts {
		if twin := t.TableOf(a.Target).InstanceOf(last.Item); s.attempt != nil && twin != nil && twin.ptr != last.Item {
			// The instance that this attempt has added takes the place of the one that the last attempt had.
			if at := slices.IndexFunc(s.lasts[i:], func(edit mapping.Edit) bool { return edit.Item == twin.ptr }); at > 0 {
				last, s.lasts[i+at] = s.lasts[i+at], last
			}
		}
		if e.replay(a, last, s.attempt) {
			members = append(members, last.Item)
		}
	}
	switch {
	case s.origin != nil && a.Back == nil && !s.Whole:
		c.Origin = s.origin
		e.log(a, mapping.Edit{Kind: mapping.Touch})
	case s.Whole && assigned:
		e.Replace(a, members)
	case s.Whole && members == nil:
		e.log(a, mapping.Edit{Kind: mapping.Touch})
	}
}

// restoreEdits logs again the pending edits of a collection that has been overwritten, as far as their other ends know them.
func (e *Entry) restoreEdits(a *mapping.Assoc) {
	for other := range e.table.tracker.TableOf(a.Target).Watched() {
		if a.Back != nil && other.Parent(a.Back) == e && (!other.HasRow() || other.moved&other.parentBit(a.Back) != 0) {
			e.log(a, mapping.Edit{Item: other.ptr, Kind: mapping.Join, When: a.Back.State(other.ptr).When, By: mapping.ByManager})
		}
		if a.Opposite == nil {
			continue
		}
		for _, edit := range a.Opposite.Peek(other.ptr).Pending() {
			if edit.Item == e.ptr {
				edit.Item, edit.By = other.ptr, mapping.ByOtherSide
				e.log(a, edit)
			}
		}
	}
}

// withAwaited adds to a new entity's edits those that managed entities made to its key, in the order they were made.
func (e *Entry) withAwaited(a *mapping.Assoc, edits []mapping.Edit) []mapping.Edit {
	key := model.KeyOrNull(a.Owner, e.ptr)
	for _, d := range e.table.takeAwaited(key) {
		if d.assoc != a {
			put(&e.table.awaited, key, append(e.table.awaited[key], d))
			continue
		}
		at := slices.IndexFunc(edits, func(edit mapping.Edit) bool { return edit.When > d.edit.When })
		if at < 0 {
			at = len(edits)
		}
		edits = slices.Insert(edits, at, d.edit)
	}
	return edits
}

// replay carries out an edit that was logged while the collection did not know its owner, unless the child's reference
// has been set since. It reports whether the item is a member.
func (e *Entry) replay(a *mapping.Assoc, edit mapping.Edit, attempt *Tracker) bool {
	t, joins := e.table.tracker.TableOf(a.Target), edit.Kind == mapping.Join
	if a.Back == nil {
		e.link(a, edit.Item, edit.Kind)
		return joins
	}
	state := a.Back.State(edit.Item)
	when := max(state.When, edit.When)
	old := Owner(state.Binding)
	foundByAttempt := attempt != nil && old != nil && old.table.tracker == attempt && !old.attached() && !old.key.IsNull()
	if foundByAttempt && t.EntryOf(edit.Item) == nil {
		// An attempt that was rolled back had found this child. The one under way has to find it and move it again.
		if twin := t.Get(old.key); e.holds(a, edit) && (twin == nil || twin.moved&twin.parentBit(a.Back) == 0) {
			record(t.tracker, &t.unrepeated, move{a.Back, old.key}, a)
		}
		return false
	}
	switch {
	case edit.When < state.When && !e.holds(a, edit):
		if joins && !state.IsNull() {
			e.reach(a, edit.Item)
		}
		return false
	case joins || edit.When < state.When:
		e.log(a, mapping.Edit{Item: edit.Item, Kind: mapping.Join, When: when, By: edit.By})
		if !e.holds(a, edit) || t.EntryOf(edit.Item) == nil {
			e.addChild(a, edit.Item)
		}
		state.When = when
		return true
	}
	e.removeChild(a, edit.Item)
	return false
}

// Unrepeated returns an error if a new entity has been persisted again after a rollback, but a stored child that it was
// given in the first attempt has not been given to it in this one.
func (t *Tracker) Unrepeated() error {
	for table := range t.Tables() {
		for m, a := range table.unrepeated {
			return fault.New(fault.ErrDetached, "%s holds %s from an attempt that was rolled back; find it and add it again, or use Merge", a, table.kind.Describe(m.key))
		}
	}
	return nil
}

// finishCopy gives a collection that was copied from another entity's, before that was loaded, the same links.
func (e *Entry) finishCopy(c *mapping.Collection, stored []mapping.Ptr) {
	var members []mapping.Ptr
	for _, last := range mapping.Fold(stored, c.Pending(), func(p mapping.Ptr) mapping.Identity { return e.identify(c.Assoc, p) }) {
		if last.Kind == mapping.Join {
			members = append(members, last.Item)
		}
	}
	c.Origin = nil
	e.Replace(c.Assoc, members)
}

// Source returns the key of the row whose members a collection is loaded from. That is another's for a copy.
func (e *Entry) Source(a *mapping.Assoc) value.Value {
	origin, _ := e.Collection(a).Origin.(*Entry)
	return cmp.Or(origin, e).key
}
