package track

import (
	"cmp"
	"slices"
	"sync/atomic"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

var clock atomic.Uint64

// tick returns a number greater than any before. It orders edits that were made while no Manager could see both ends.
func tick() uint64 { return clock.Add(1) }

// Owner returns the entry that an association is bound to, or nil.
func Owner(b mapping.Binding) *Entry {
	e, _ := b.Owner.(*Entry)
	return e
}

// Guard locks the Manager that an association belongs to, if any, and returns what unlocks it.
func Guard(b mapping.Binding) (unlock func()) {
	if e := Owner(b); e != nil {
		host := e.table.tracker.host
		host.Lock()
		return host.Unlock
	}
	return func() {}
}

// delayed is an edit to the collection of a row that the Manager does not hold yet.
type delayed struct {
	assoc *mapping.Assoc
	edit  mapping.Edit
}

// deliver gives an entity that has just got its key the edits that were waiting for it.
func (e *Entry) deliver() {
	if e.table.awaited == nil || !e.attached() {
		return
	}
	for _, d := range e.table.takeAwaited(model.KeyOrNull(e.Type().Type, e.ptr)) {
		e.log(d.assoc, d.edit)
	}
}

func (t *Table) takeAwaited(key value.Value) []delayed {
	edits := t.awaited[key]
	delete(t.awaited, key)
	return edits
}

// log adds an edit to one of the entity's collections.
func (e *Entry) log(a *mapping.Assoc, edit mapping.Edit) {
	t := e.table.tracker
	if !e.attached() || e.state == Deleted {
		t.saveAssoc(a, e.ptr)
	}
	e.Track()
	c := e.Collection(a)
	if e.attached() {
		t.noteCollection(c)
	}
	at := len(c.Edits)
	for a.Back != nil && edit.By == mapping.ByManager && edit.When != 0 && at > c.Written && c.Edits[at-1].When > edit.When {
		at-- // it was made earlier than it has been noticed
	}
	if at == len(c.Edits) {
		c.Edits = append(c.Edits, edit)
	} else {
		c.Edits = slices.Insert(slices.Clip(c.Edits), at, edit)
	}
	t.edits++
	if a.Back != nil && edit.Kind == mapping.Join && !e.HasRow() && a.Back.State(edit.Item).Target.IsNil() && a.Back.Refers(edit.Item, e.ptr) {
		a.Back.State(edit.Item).Target = e.ptr // its key alone would not lead here once the entity has been removed
	}
}

// logAt adds an edit to the collection at the other end of an association from an entity, which is given by instance or
// by key. What a Manager holds is told only of what it holds, and a detached entity tells only other such entities.
func (t *Tracker) logAt(a *mapping.Assoc, p mapping.Ptr, key value.Value, fromAttached bool, edit mapping.Edit) {
	table := t.TableOf(a.Owner)
	if fromAttached {
		owner := table.Get(key)
		if !p.IsNil() {
			owner, key = table.InstanceOf(p), model.KeyOrNull(a.Owner, p)
		}
		if owner != nil {
			owner.log(a, edit)
			return
		}
		if !key.IsNull() {
			put(&table.awaited, key, append(table.awaited[key], delayed{a, edit}))
			return
		}
	}
	if !p.IsNil() && !Owner(a.Collection(p).Binding).attached() {
		t.saveAssoc(a, p)
		c := a.Collection(p)
		c.Edits = append(c.Edits, edit)
	}
}

// Add is Many.Add.
func Add(c *mapping.Collection, items []mapping.Ptr) {
	e := Owner(c.Own().Binding)
	for _, item := range items {
		if e == nil {
			c.Edits = append(c.Edits, mapping.Edit{Item: item, Kind: mapping.Join, When: tick()})
		} else {
			e.add(c.Assoc, item)
		}
	}
}

func (e *Entry) add(a *mapping.Assoc, item mapping.Ptr) {
	if a.Back != nil {
		e.addChild(a, item)
	} else {
		e.link(a, item, mapping.Join)
	}
}

// Remove is Many.Remove. An item may be another instance of a member's row.
func Remove(c *mapping.Collection, items []mapping.Ptr) {
	e := Owner(c.Own().Binding)
	for _, item := range items {
		if e == nil {
			c.Edits = append(c.Edits, mapping.Edit{Item: item, Kind: mapping.Leave, When: tick()})
		} else {
			e.takeOut(c.Assoc, item)
		}
	}
}

func (e *Entry) takeOut(a *mapping.Assoc, item mapping.Ptr) {
	if a.Back != nil {
		e.removeChild(a, item)
	} else {
		e.link(a, item, mapping.Leave)
	}
}

// Replace is Many.Replace. It leaves alone the members that its owner's scopes hide, and those removed by name.
func Replace(c *mapping.Collection, items []mapping.Ptr) {
	e := Owner(c.Own().Binding)
	if e == nil {
		call := &mapping.Replacement{When: tick()}
		c.Edits = append(c.Edits, mapping.Edit{Kind: mapping.Touch, When: call.When})
		Remove(c, c.Members())
		Add(c, items)
		c.Replaced = cmp.Or(c.Replaced, call)
		return
	}
	e.NoticeChildren(c.Assoc)
	e.Replace(c.Assoc, items)
}

// Replace makes these the members of one of the entity's collections, in this order.
func (e *Entry) Replace(a *mapping.Assoc, items []mapping.Ptr) {
	e.Track()
	e.deliver()
	c, call := e.Collection(a), &mapping.Replacement{When: tick(), Scope: e.Scope()}
	if e.attached() {
		e.table.tracker.replacing = true
		for _, other := range e.table.tracker.TableOf(a.Target).removed() {
			if other.cause == byName {
				call.Spared = append(call.Spared, other.ptr)
			}
		}
	}
	e.log(a, mapping.Edit{Kind: mapping.Touch, When: call.When})
	wanted := map[mapping.Identity]bool{}
	for _, item := range items {
		wanted[mapping.Identity{Ptr: item}], wanted[e.identify(a, item)] = true, true
	}
	for _, item := range e.items(c) {
		stays := wanted[mapping.Identity{Ptr: item}] || a.Through != nil && wanted[e.identify(a, item)]
		if !stays && (!e.attached() || replaces(a, call, e.table.tracker.TableOf(a.Target).InstanceOf(item))) {
			e.takeOut(a, item)
		}
	}
	for _, item := range items {
		if id := e.identify(a, item); wanted[id] || wanted[mapping.Identity{Ptr: item}] { // an item given twice keeps its first place
			wanted[id], wanted[mapping.Identity{Ptr: item}] = false, false
			e.add(a, item)
			e.sendToEnd(a, item)
		}
	}
	if first := c.Replaced; first != nil { // the members that have yet to be loaded left at the first call that did not spare them
		if e.attached() && !e.table.tracker.model.TypeOf(a.Target).SameTenants(first.Scope, call.Scope) {
			e.table.tracker.fail(fault.New(fault.ErrScope, "%s of %s was replaced for two tenants; call Flush between them", a.Field, e))
		}
		call.When, call.Spared = first.When, slices.DeleteFunc(call.Spared, func(p mapping.Ptr) bool { return !slices.Contains(first.Spared, p) })
	}
	c.Replaced = call
}

func (e *Entry) sendToEnd(a *mapping.Assoc, member mapping.Ptr) {
	e.log(a, mapping.Edit{Item: member, Kind: mapping.Leave, When: tick()})
	e.log(a, mapping.Edit{Item: member, Kind: mapping.Join, When: tick()})
}

// replaces reports whether a call of Replace takes out a member that it did not list.
func replaces(a *mapping.Assoc, call *mapping.Replacement, member *Entry) bool {
	if member.State() == Deleted && (member.cause == byName || a.Through != nil && member.HasRow()) { // a hidden row keeps its links
		return false
	}
	return member == nil || !slices.Contains(call.Spared, member.ptr) && member.within(call.Scope)
}

// Fill gives a collection the members that the database has, and applies to them the edits that were made without them.
func (e *Entry) Fill(a *mapping.Assoc, stored []*Entry, scope value.Value) {
	t, c := e.table.tracker, e.Collection(a)
	items := make([]mapping.Ptr, len(stored))
	for i, member := range stored {
		items[i], member.removedBeforeLoad = member.ptr, member.state == Removed && member.cause == byName
	}
	if c.Origin != nil {
		e.finishCopy(c, items)
		return
	}
	if a.Position != nil {
		items = append(e.unwritten(c), items...)
	}
	c.Stored, c.Read, c.Extent, c.Scope = items, c.Written, mapping.Loaded, scope
	if t.wrote && (e.mode != Streamed || t.depth > 0) {
		t.noteCollection(c)
		c.Uncommitted = true
	}
	if !c.Dirty() {
		return
	}
	last := map[mapping.Identity]mapping.Edit{}
	for _, edit := range c.Pending() {
		if edit.Kind != mapping.Touch {
			last[e.identify(a, edit.Item)] = edit
		}
	}
	for _, member := range stored {
		edit, mentioned := last[e.identify(a, member.ptr)]
		switch {
		case a.Back == nil:
			if !mentioned && c.Replaced != nil && replaces(a, c.Replaced, member) {
				e.link(a, member.ptr, mapping.Leave)
			}
		case mentioned && edit.Kind == mapping.Leave && edit.Item != member.ptr && a.Back.State(member.ptr).When < edit.When:
			e.removeChild(a, member.ptr) // it was taken out by another instance of its row
		default:
			member.CatchUp(a.Back)
		}
	}
}

// unwritten returns the children that a flush has numbered but not inserted or moved here, because they were removed at
// the time. No row keeps their place. Each shares a position with the child after it, so it must be listed first.
func (e *Entry) unwritten(c *mapping.Collection) (children []mapping.Ptr) {
	t := e.table.tracker.TableOf(c.Assoc.Target)
	for _, last := range mapping.Fold(c.Stored, c.Edits[c.Read:c.Written], nil) {
		child := t.EntryOf(last.Item)
		if _, deleted := t.deletions[child]; child == nil || deleted || child.state == Deleted {
			continue
		}
		if last.Kind == mapping.Join && (!child.HasRow() || child.RowRef(c.Assoc.Back) != e.key) && e.holds(c.Assoc, last) {
			children = append(children, last.Item)
		}
	}
	return children
}

// Unload forgets the stored members of a collection. Its pending edits stay.
func (e *Entry) Unload(a *mapping.Assoc) {
	if c := e.Collection(a); e.HasRow() {
		c.Stored, c.Read, c.Extent, c.Scope = nil, c.Written, mapping.Unloaded, value.Value{}
	}
}

func (e *Entry) outdate(a *mapping.Assoc) {
	if c := e.Collection(a); e.HasRow() && c.Extent != mapping.Unloaded {
		c.Extent = mapping.Outdated
	}
}

// dropPending takes some of the pending edits out of a collection's log.
func dropPending(c *mapping.Collection, drop func(mapping.Edit) bool) {
	if slices.ContainsFunc(c.Pending(), drop) {
		c.Edits = slices.Concat(c.Edits[:c.Written], slices.DeleteFunc(slices.Clone(c.Pending()), drop))
	}
}
