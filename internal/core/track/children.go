package track

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// This file is about references, and the one-to-many collections on their other side. A call on either side ends in
// Tracker.point. An assignment is found later, by Entry.noticeRef, and both go on to Entry.joinParent.

// RefTo returns the state of a reference that is yet to be assigned to a field.
func RefTo(target mapping.Ptr) mapping.RefState {
	return mapping.RefState{Target: target, When: tick()}
}

// Point is Ref.Set and Ref.SetKey on the side that has the column. One of target and key is nil or NULL, or both are.
func Point(state *mapping.RefState, target mapping.Ptr, key value.Value) {
	if e := Owner(state.Own().Binding); e != nil {
		e.table.tracker.point(state.Assoc, e.ptr, target, key)
	} else {
		state.Target, state.Key = target, key
	}
	state.When = tick()
}

// target returns the entry that a reference points to, if the Manager has it.
func (t *Tracker) target(ref *mapping.Assoc, state *mapping.RefState) *Entry {
	if !state.Target.IsNil() {
		return t.TableOf(ref.Target).InstanceOf(state.Target)
	}
	return t.TableOf(ref.Target).Get(state.Key)
}

// Parent returns the entry that one of the entity's references points to, if the Manager has it.
func (e *Entry) Parent(ref *mapping.Assoc) *Entry {
	return e.table.tracker.target(ref, ref.State(e.ptr))
}

func (e *Entry) storedRef(ref *mapping.Assoc) value.Value {
	if e.snap.IsZero() {
		return value.Value{}
	}
	return e.snap.Ref(ref)
}

// refChanged reports whether a reference differs from the snapshot, if there is one.
func (e *Entry) refChanged(ref *mapping.Assoc) bool {
	return !e.snap.IsZero() && ref.Changed(e.ptr, e.snap)
}

// eachInverse calls fn with each collection on the other side of one of the entity's references.
func (e *Entry) eachInverse(ref *mapping.Assoc, fn func(*mapping.Assoc)) {
	eachInverse(e.Type(), ref, fn)
}

func eachInverse(k *model.Type, ref *mapping.Assoc, fn func(*mapping.Assoc)) {
	for _, a := range k.HeldBy {
		if a.Back == ref {
			fn(a)
		}
	}
}

// point sets a reference of any entity, managed or not, and tells the collections that it leaves and joins.
func (t *Tracker) point(ref *mapping.Assoc, child, target mapping.Ptr, key value.Value) {
	state := ref.State(child)
	e := t.TableOf(ref.Owner).EntryOf(child)
	if bound := Owner(state.Binding); e == nil && bound.attached() && bound.ptr == child {
		e, t = bound, bound.table.tracker // another Manager has it
	}
	if e == nil || e.state == Deleted {
		t.saveAssoc(ref, child)
	}
	if e != nil {
		erase(t, &e.table.unrepeated, move{ref, e.key})
		e.Track()
		e.noticeRef(ref)
		e.CatchUp(ref)
	}
	before, after := *state.Own(), mapping.RefState{Target: target, Key: key}
	same := t.samePlace(ref, &before, &after) && (e == nil || e.cause != parentless)
	if !same {
		t.tellParent(ref, child, e != nil, mapping.Edit{Kind: mapping.Leave, By: mapping.ByOtherSide})
	}
	if !same || !target.IsNil() && target != state.Target {
		state.Target, state.Key = target, key
	}
	state.Cleared = state.IsNull() && (state.Cleared || !same)
	switch {
	case e == nil:
		if !same {
			t.tellParent(ref, child, false, mapping.Edit{Kind: mapping.Leave, By: mapping.ByOtherSide})
		}
		t.tellParent(ref, child, false, mapping.Edit{Kind: mapping.Join, By: mapping.ByOtherSide})
	case !same:
		e.joinParent(ref, mapping.ByOtherSide, tick())
	case !e.HasRow():
		t.tellParent(ref, child, true, mapping.Edit{Kind: mapping.Join, By: mapping.ByOtherSide})
	}
}

// samePlace reports whether two references lead to one row, or are both NULL.
func (t *Tracker) samePlace(ref *mapping.Assoc, x, y *mapping.RefState) bool {
	if x.IsNull() || y.IsNull() || !x.Target.IsNil() && x.Target == y.Target {
		return x.IsNull() == y.IsNull()
	}
	if first, second := t.target(ref, x), t.target(ref, y); first != nil || second != nil {
		return first == second
	}
	key := refKey(ref, x)
	return !key.IsNull() && key == refKey(ref, y)
}

// refKey returns the key that a reference holds, which is NULL if its target has none yet.
func refKey(ref *mapping.Assoc, state *mapping.RefState) value.Value {
	if state.Target.IsNil() || !state.Key.IsNull() {
		return state.Key
	}
	return model.KeyOrNull(ref.Target, state.Target)
}

// tellParent logs an edit in the collections of the entity that a reference points to now.
func (t *Tracker) tellParent(ref *mapping.Assoc, child mapping.Ptr, attached bool, edit mapping.Edit) {
	edit.Item, edit.When = child, cmp.Or(edit.When, tick())
	if state := ref.State(child); !state.IsNull() {
		eachInverse(t.model.TypeOf(ref.Owner), ref, func(a *mapping.Assoc) {
			t.logAt(a, state.Target, state.Key, attached, edit)
		})
	}
}

// joinParent draws the consequences of a reference that has a new value: the entity goes to the end of that parent's
// collections, and comes back if it had gone only for want of a parent.
func (e *Entry) joinParent(ref *mapping.Assoc, by mapping.Author, when uint64) {
	t, state := e.table.tracker, ref.State(e.ptr)
	state.Noted, t.marked = t.flushes, true
	if bit := e.parentBit(ref); bit != 0 && (!state.IsNull() || state.Cleared) {
		e.moved |= bit
		e.standsAlone = e.standsAlone && e.state == New
	}
	if e.DeletesSoftly() && !state.IsNull() && e.ownedThrough(ref) {
		record(t, &e.table.lastParents, parentOf{e, ref}, *state)
	}
	if by != mapping.ByManager {
		e.noteLate(ref)
	}
	e.reach(ref, state.Target)
	t.tellParent(ref, e.ptr, true, mapping.Edit{Kind: mapping.Leave, By: by, When: when})
	t.tellParent(ref, e.ptr, true, mapping.Edit{Kind: mapping.Join, By: by, When: when})
	t.edits++
	if e.cause != kept && (ref.Follows() || slices.ContainsFunc(e.Type().HeldBy, func(a *mapping.Assoc) bool { return a.Back == ref && (a.Removes || a.Cascade) })) {
		e.reconsider()
	}
}

// parentBit returns the bit of past.moved for a reference, or 0 if it has none.
func (e *Entry) parentBit(ref *mapping.Assoc) uint8 {
	if i := slices.Index(e.Type().Parents, ref); i >= 0 {
		return 1 << i
	}
	return 0
}

// hasMoved reports whether a reference has gained or lost a target in this transaction. For one that has no bit, that
// can be told only until the next flush.
func (e *Entry) hasMoved(ref *mapping.Assoc) bool {
	return e.moved&e.parentBit(ref) != 0 || e.refChanged(ref)
}

// CatchUp takes a child out of its parent's collection if that was replaced while the child was not yet loaded.
func (e *Entry) CatchUp(ref *mapping.Assoc) {
	if !e.attached() || !e.table.tracker.replacing {
		return
	}
	state := ref.State(e.ptr)
	if deleted := e.Type().Deleted; !e.HasRow() || deleted != nil && !e.StoredValue(deleted).IsNull() {
		return
	}
	if !slices.Contains(e.Type().Parents, ref) || Owner(state.Binding) != e || !state.InPlace() {
		return
	}
	parent := e.Parent(ref)
	e.eachInverse(ref, func(a *mapping.Assoc) {
		if parent == nil || state.IsNull() {
			return
		}
		if call := parent.Collection(a).Replaced; call != nil && state.When < call.When && replaces(a, call, e) {
			when := state.When
			state.When = tick()
			e.table.tracker.point(ref, e.ptr, mapping.Ptr{}, value.Value{})
			state.When = when
		}
	})
}

// addChild is Add on a one-to-many collection.
func (e *Entry) addChild(a *mapping.Assoc, item mapping.Ptr) {
	t, state := e.table.tracker, a.Back.State(item)
	child := t.TableOf(a.Target).EntryOf(item)
	returns := child == nil && !e.holds(a, mapping.Edit{Item: item})
	t.point(a.Back, item, e.ptr, value.Value{})
	state.When = tick()
	if !e.attached() || child == nil { // point tells a managed collection only of managed children
		if returns {
			e.log(a, mapping.Edit{Item: item, Kind: mapping.Leave, When: tick(), By: mapping.ByOtherSide})
		}
		e.log(a, mapping.Edit{Item: item, Kind: mapping.Join, When: tick()})
		e.reach(a, item)
	}
}

// removeChild is Remove on a one-to-many collection. It leaves ticks alone: that the child has left this parent says
// nothing about an earlier Add to a parent that no Manager has seen yet.
func (e *Entry) removeChild(a *mapping.Assoc, item mapping.Ptr) {
	t, c := e.table.tracker, e.Collection(a)
	member := item
	if other := t.TableOf(a.Target).InstanceOf(item); e.attached() && other != nil {
		member = other.ptr
		if other.Type().Tenants != nil && other.HasRow() && e.Scope() != nil && e.holds(a, mapping.Edit{Item: member}) {
			// Another tenant's child may be taken out only by someone who has been shown it.
			visible, err := other.Visible(model.WithDeleted.Set(e.Scope(), true))
			if !visible && err == nil && !slices.Contains(c.Stored, item) {
				t.fail(other.Type().CheckTenant(e.Scope(), other.StoredValue))
			}
		}
	} else if key, set := a.Target.KeyOf(item); set && a.Back.State(item).Target != e.ptr {
		if i := slices.IndexFunc(c.Stored, func(p mapping.Ptr) bool { return model.KeyOrNull(a.Target, p) == key }); i >= 0 {
			member = c.Stored[i]
		}
	}
	known := e.attached() && t.TableOf(a.Target).EntryOf(member) != nil
	holds := e.holds(a, mapping.Edit{Item: member})
	if holds {
		t.point(a.Back, member, mapping.Ptr{}, value.Value{})
	}
	if !known && (holds || a.Back.State(member).IsNull() || e.attached()) { // only its row can say whether it is a member
		e.log(a, mapping.Edit{Item: member, Kind: mapping.Leave, When: tick()})
	}
}

// Number gives the children of an ordered collection their places. A removed child takes that of the next one, so that
// it is in the right order if it comes back. Those that the database is about to delete by a rule get none.
func (e *Entry) Number(a *mapping.Assoc, cascaded map[*Entry]bool) error {
	place, t := int64(0), e.table.tracker
	for _, child := range e.related(a, true) {
		if child.state == Deleted || cascaded[child] || !child.within(e.Scope()) {
			continue
		}
		if current, _ := a.Position.Get(child.ptr); current.N != place {
			child.Track()
			if err := child.Assign(a.Position, value.OfInt(place)); err != nil {
				return &mapping.ColumnError{Type: a.Target, Column: a.Position, Err: err}
			}
			t.revision++
		}
		if !child.Gone() {
			place++
			if child.HasRow() && child.StoredValue(a.Position).N != place-1 {
				e.ForceUpdate(a)
			}
		}
	}
	return nil
}

// Moves returns the children that have left a collection since the last flush, and those that have joined it.
func (e *Entry) Moves(a *mapping.Assoc) (taken, put []Link) {
	for _, last := range mapping.Fold(nil, e.Collection(a).Pending(), nil) {
		child := e.table.tracker.TableOf(a.Target).EntryOf(last.Item)
		was := child == nil && last.Kind == mapping.Leave || child != nil && child.HasRow() && child.storedRef(a.Back) == e.key
		if is := e.holds(a, last) && !child.Gone(); is && !was {
			put = append(put, Link{Item: last.Item, ByUser: true})
		} else if was && !is {
			taken = append(taken, Link{Item: last.Item, ByUser: true})
		}
	}
	return taken, put
}

// Stranger returns a child that has been added to the collection and is not managed, if there is one.
func (d Edited) Stranger() (mapping.Ptr, bool) {
	a, t := d.Assoc, d.Owner.table.tracker.TableOf(d.Assoc.Target)
	for _, edit := range d.Owner.Collection(a).Pending() {
		if a.Back != nil && edit.Kind == mapping.Join && !d.Owner.Gone() && t.EntryOf(edit.Item) == nil && d.Owner.holds(a, edit) {
			return edit.Item, true
		}
	}
	return mapping.Ptr{}, false
}

// MembersChanged tells an owner, which may be nil, that a flush is about to put a row into one of its collections or
// take one out.
func (e *Entry) MembersChanged(a *mapping.Assoc) {
	if e == nil || e.state == Deleted {
		return
	}
	e.ForceUpdate(a)
	c := e.Collection(a)
	if a.Positioned() && !slices.ContainsFunc(c.Pending(), func(edit mapping.Edit) bool { return a.Back != nil || edit.Kind == mapping.Touch }) {
		e.log(a, mapping.Edit{Kind: mapping.Touch, By: mapping.ByManager})
	}
	e.table.tracker.noteCollection(c)
}
