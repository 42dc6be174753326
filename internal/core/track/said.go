package track

import (
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// This file reads the collections of entities that no Manager holds, for Persist and Merge.

// Said is what the collection of an entity that no Manager holds says about its members.
type Said struct {
	Members []mapping.Ptr
	Edits   []mapping.Edit // the user's, since it was loaded or committed
	Moved   []mapping.Ptr  // children that have left for another parent
	Whole   bool           // Members are all there are, if it is read under the scopes that Scope stands for
	Scope   value.Value
	// Replaced says that the user has declared Members to be all. Otherwise they are only all that it had seen.
	Replaced bool
	// Loaded says that it has belonged to a Manager. Otherwise it is a literal, or was decoded.
	Loaded bool

	lasts   []mapping.Edit
	origin  *Entry   // the other entity that it was copied from, if it was
	attempt *Tracker // the one that had the entity before, if that left it with no row
}

// read returns what a collection says of the entity that it is in now, and changes nothing.
//
// A copy of another entity's collection has the same links, but none of the children, since a child has one parent.
func read(a *mapping.Assoc, p mapping.Ptr) Said {
	var c mapping.Collection
	if a.Many {
		c = *a.Peek(p)
	} else {
		c = *new(*a.State(p)).AsCollection()
	}
	c.Own()
	origin, _ := c.Origin.(*Entry)
	s := Said{Scope: c.Scope, Loaded: origin != nil, Edits: c.Pending()}
	if origin != nil && origin.ptr != p && (origin.attached() || !origin.key.IsNull()) && (origin.key.IsNull() || origin.key != model.KeyOrNull(a.Owner, p)) {
		s.origin = origin
		if a.Back != nil {
			c = mapping.Collection{Edits: c.Edits[c.Inherited:]}
			s.Edits = c.Edits
		}
	}
	if origin != nil && !origin.attached() && origin.key.IsNull() {
		s.attempt = origin.table.tracker
		if c.Extent == mapping.Outdated { // it was loaded from rows that the rollback took back
			c.Stored, c.Extent = nil, mapping.Fresh
		}
	}
	s.lasts, s.Replaced = mapping.Fold(c.Stored, c.Edits[c.Read:], nil), c.Replaced != nil
	s.Whole = s.Replaced || c.Extent == mapping.Loaded || c.Extent == mapping.Fresh && listsAll(c.Edits)
	if s.origin != nil && a.Back == nil && !c.Known() {
		s.Whole = false
	}
	return s
}

// Adds reports whether the collection of an entity that no Manager holds has been given any item.
func Adds(a *mapping.Assoc, p mapping.Ptr) bool {
	return slices.ContainsFunc(read(a, p).Edits, func(edit mapping.Edit) bool { return edit.Kind == mapping.Join })
}

// listsAll reports whether the user has built a collection up from nothing. Taking out an item that was never added
// shows that there are members which the additions do not list.
func listsAll(edits []mapping.Edit) bool {
	added, edited := map[mapping.Ptr]bool{}, false
	for _, edit := range edits {
		if edit.Kind == mapping.Leave && edit.By == mapping.ByUser && !added[edit.Item] {
			return false
		}
		added[edit.Item], edited = added[edit.Item] || edit.Kind == mapping.Join, edited || edit.By == mapping.ByUser
	}
	return edited
}

// Read returns what the collection of an entity that is to be merged says. If the collection could not point its
// children at the entity when they were added, it does so now.
func (t *Tracker) Read(a *mapping.Assoc, p mapping.Ptr) (Said, error) {
	s, merged := read(a, p), t.TableOf(a.Owner).CopyOf(p)
	if s.origin != nil && a.Back == nil && !s.Whole {
		return s, fault.New(fault.ErrUsage, "%s is a copy of the collection of %s, which is not loaded; load it before you copy it, or set the copy to its zero value", a, s.origin)
	}
	for _, last := range s.lasts {
		in := last.Kind == mapping.Join
		if a.Back != nil {
			state := a.Back.State(last.Item)
			refers := a.Back.Refers(last.Item, p) || merged != nil && state.Target == merged.ptr
			if in && !refers && last.When >= state.When && t.TableOf(a.Target).EntryOf(last.Item) == nil {
				t.saveAssoc(a.Back, last.Item)
				state.SetTarget(p)
				state.When, refers = last.When, true
			}
			if last.When < state.When {
				in = refers
			}
			if !in && !refers && !state.IsNull() {
				s.Moved = append(s.Moved, last.Item)
			}
		}
		if a.Opposite != nil && t.TableOf(a.Target).EntryOf(last.Item) == nil {
			in = t.agree(a, p, last)
		}
		if in {
			s.Members = append(s.Members, last.Item)
		}
	}
	return s, nil
}

// agree settles a link between two entities that are not managed, either of which may have had no way to tell the other
// of its edits. The later edit wins, and the result is whether they are linked.
func (t *Tracker) agree(a *mapping.Assoc, p mapping.Ptr, ours mapping.Edit) bool {
	c := a.Opposite.Peek(ours.Item)
	theirs := mapping.Edit{Kind: mapping.Touch}
	for _, edit := range c.Edits {
		replaced := edit.Kind == mapping.Touch && edit.By == mapping.ByUser
		switch {
		case edit.Item == p:
			theirs = edit
		case replaced && theirs.Kind != mapping.Join && (ours.When != 0 || c.Extent == mapping.Unloaded):
			theirs = mapping.Edit{Kind: mapping.Leave, When: edit.When} // a Replace that did not list it
		}
	}
	if theirs.When > ours.When {
		return theirs.Kind == mapping.Join
	}
	overrules := ours.By == mapping.ByUser && ours.When > theirs.When && theirs.Kind != ours.Kind
	if overrules && (c.Replaced != nil || theirs.When != 0) && !Owner(c.Binding).attached() {
		t.saveAssoc(a.Opposite, ours.Item)
		c.Own()
		c.Edits = append(c.Edits, mapping.Edit{Item: p, Kind: ours.Kind, When: ours.When, By: mapping.ByOtherSide})
	}
	return ours.Kind == mapping.Join
}
