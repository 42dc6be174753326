package track

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// This file is about many-to-many collections.

// link logs that a link is made or broken, at both its ends.
func (e *Entry) link(a *mapping.Assoc, item mapping.Ptr, kind mapping.EditKind) {
	t := e.table.tracker
	if kind == mapping.Join {
		e.reach(a, item)
		if e.leftByReplace(a, item) {
			e.link(a, item, mapping.Leave)
		}
	}
	edit := mapping.Edit{Item: item, Kind: kind, When: tick()}
	e.log(a, edit)
	if a.Opposite != nil {
		edit.Item, edit.By = e.ptr, mapping.ByOtherSide
		t.logAt(a.Opposite, item, value.Value{}, e.attached(), edit)
		if other := t.TableOf(a.Target).EntryOf(item); other != nil && kind == mapping.Join {
			other.reach(a.Opposite, e.ptr)
		}
	}
}

// leftByReplace reports whether a Replace at either end may have broken a link without knowing of it. If the link is
// made again, it must then go to the end of an ordered collection, as it would if it had been loaded.
func (e *Entry) leftByReplace(a *mapping.Assoc, item mapping.Ptr) bool {
	if a.Opposite == nil || !e.attached() || !a.Positioned() && !a.Opposite.Positioned() {
		return false
	}
	forgot := func(owner *Entry, a *mapping.Assoc, item mapping.Ptr) bool {
		c, id := owner.Collection(a), owner.identify(a, item)
		return c.Replaced != nil && !owner.complete(a) && replaces(a, c.Replaced, owner.table.tracker.TableOf(a.Target).InstanceOf(item)) &&
			!slices.ContainsFunc(c.Pending(), func(edit mapping.Edit) bool { return edit.Kind != mapping.Touch && owner.identify(a, edit.Item) == id })
	}
	other := e.table.tracker.TableOf(a.Target).InstanceOf(item)
	return forgot(e, a, item) || other != nil && forgot(other, a.Opposite, e.ptr)
}

// replacedAway reports whether the other end of a link has been replaced since the last edit about the link. Until that
// end is loaded, it cannot log which links it broke.
func (e *Entry) replacedAway(a *mapping.Assoc, last mapping.Edit) bool {
	if a.Opposite == nil {
		return false
	}
	c := a.Opposite.Peek(last.Item)
	other := Owner(c.Binding)
	return c.Replaced != nil && last.When < c.Replaced.When && other != nil && other.attached() == e.attached() &&
		other.table.tracker == e.table.tracker && replaces(a.Opposite, c.Replaced, e) && !e.restored()
}

// Link is the write of one row of a join table.
type Link struct {
	Item     mapping.Ptr
	Position int
	ByUser   bool // it was edited on this side
	New      bool // it has been edited since the last flush, and is not only being written again
}

// Links returns the rows of a join table that a flush deletes, and those that it inserts, for one collection, and
// whether that changes its members or their order. The links of an entity that will have no row are left out, since they
// are deleted with it. An ordered collection is written anew, as its stored positions may have gaps.
func (e *Entry) Links(a *mapping.Assoc, hasRow func(*Entry) bool) (taken, put []Link, changed bool) {
	c, t := e.Collection(a), e.table.tracker.TableOf(a.Target)
	shared := true                     // with a copy of the collection, perhaps
	for i, edit := range c.Pending() { // only the Manager's own instance can still be told once its row has been deleted
		if other := t.InstanceOf(edit.Item); other != nil && other.ptr != edit.Item {
			if shared {
				c.Edits, shared = slices.Clone(c.Edits), false
			}
			c.Pending()[i].Item = other.ptr
		}
	}
	if !hasRow(e) {
		return nil, nil, false
	}
	before, stored, complete := []mapping.Ptr(nil), map[mapping.Identity]bool{}, e.complete(a)
	var written []mapping.Edit
	if complete || a.Positioned() { // otherwise every edit is sent, whatever has been before
		written = e.mentioned(c, c.Edits[c.Read:c.Written])
	}
	for _, last := range written {
		other := t.InstanceOf(last.Item)
		if last.Kind == mapping.Join && e.HasRow() && (other == nil || other.HasRow()) {
			before, stored[e.identify(a, last.Item)] = append(before, last.Item), true
		}
	}
	for _, last := range mapping.Fold(nil, c.Pending(), func(p mapping.Ptr) mapping.Identity { return e.identify(a, p) }) {
		other := t.InstanceOf(last.Item)
		link, there := Link{Item: last.Item, ByUser: last.By == mapping.ByUser, New: true}, stored[e.identify(a, last.Item)]
		switch {
		case other != nil && !hasRow(other):
		case !complete && last.By == mapping.ByOtherSide && other != nil && other.watched() && other.complete(a.Opposite):
			// That side knows whether there is anything to write.
		case last.Kind == mapping.Join:
			if !there || !complete || other != nil && !other.HasRow() {
				put = append(put, link)
			}
		case there || e.HasRow() && (other == nil && !model.KeyOrNull(a.Target, last.Item).IsNull() || other != nil && other.HasRow()) && (!complete || t.kind.Scoped()):
			taken = append(taken, link)
		}
	}
	changed = len(taken)+len(put) > 0
	if !a.Positioned() {
		return taken, put, changed
	}
	now, place := e.items(c), 0
	now = slices.DeleteFunc(now, func(item mapping.Ptr) bool { return t.InstanceOf(item) != nil && !hasRow(t.InstanceOf(item)) })
	changed = changed || !slices.EqualFunc(before, now, func(x, y mapping.Ptr) bool { return e.identify(a, x) == e.identify(a, y) })
	taken, put = slices.DeleteFunc(taken, func(l Link) bool { return stored[e.identify(a, l.Item)] }), nil
	stays := map[mapping.Identity]bool{}
	for _, item := range now {
		stays[e.identify(a, item)] = true
	}
	for _, item := range before {
		taken = append(taken, Link{Item: item, ByUser: changed, New: !stays[e.identify(a, item)]})
	}
	for _, item := range now {
		put = append(put, Link{Item: item, Position: place, ByUser: changed, New: !stored[e.identify(a, item)]})
		if other := t.InstanceOf(item); other == nil || !other.Gone() && other.within(e.Scope()) {
			place++
		}
	}
	return taken, put, changed
}

// complete reports whether a collection knows all the members that the database has.
func (e *Entry) complete(a *mapping.Assoc) bool {
	extent := e.Collection(a).Extent
	return !e.HasRow() || extent == mapping.Loaded || extent == mapping.Fresh
}

// eachHolder calls fn with each collection in the Manager that holds an entity of this table through a join table.
func (t *Table) eachHolder(fn func(owner *Entry, a *mapping.Assoc)) {
	for _, a := range t.kind.HeldBy {
		if a.Through != nil {
			for owner := range t.tracker.TableOf(a.Owner).All() {
				fn(owner, a)
			}
		}
	}
}

// relink makes again the links of an entity that comes back with no row.
func (e *Entry) relink() {
	for _, a := range e.Type().Collections {
		if a.Through != nil {
			for _, other := range e.related(a, true) {
				e.link(a, other.ptr, mapping.Join)
			}
		}
	}
	e.table.eachHolder(func(owner *Entry, a *mapping.Assoc) {
		if a.Opposite == nil && slices.Contains(owner.items(owner.Collection(a)), e.ptr) {
			owner.link(a, e.ptr, mapping.Join)
		}
	})
}
