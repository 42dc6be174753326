package pctx

import (
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// assignRef is Ref.Set and Ref.SetKey on the side that has the column.
func assignRef(state *mapping.RefState, target mapping.Ptr, key value.Value) {
	e := ownerOf(state.Binding)
	own := e != nil && state.Assoc.State(e.ptr) == state
	if own {
		_ = e.track() // a value that cannot be snapshotted is found again by the flush
	}
	switch state.When = mapping.Tick(); {
	case target.IsNil():
		state.SetKey(key)
	case target != state.Target:
		state.SetTarget(target)
	}
	if own {
		e.rescue(state.Assoc)
	}
	if own && e.managed() {
		e.pin(state.Assoc, target)
		e.joinParent(state.Assoc)
	}
}

// parent returns the entry that a reference points to, if the Manager has it.
func (e *entry) parent(ref *mapping.Assoc) *entry {
	t, state := e.table.manager.tableFor(ref.Target), ref.State(e.ptr)
	if !state.Target.IsNil() {
		return t.instanceOf(state.Target)
	}
	return t.get(state.Key)
}

// joinParent shows a managed entity in the collections on the other side of one of its references.
func (e *entry) joinParent(ref *mapping.Assoc) {
	for _, a := range e.kind().heldBy {
		if a.Back != ref || ref.State(e.ptr).IsNull() {
			continue
		}
		parent := e.parent(ref)
		if parent == nil {
			e.awaitParent(ref)
			return
		}
		if c := parent.collection(a); a.Positioned() && !c.Has(e.ptr) && (!e.stored || e.snap.IsZero() || ref.Changed(e.ptr, e.snap)) {
			c.Add(e.ptr) // so that the flush gives it a place
		} else {
			c.Join(e.ptr)
		}
	}
}

// awaited is a parent that a Manager does not hold yet: a row by its key, or an instance that has no key.
type awaited struct {
	key value.Value
	ptr mapping.Ptr
}

// awaitParent has the entity join its parent's collections when that is loaded or persisted, since until the next
// flush the database cannot say that it belongs there.
func (e *entry) awaitParent(ref *mapping.Assoc) {
	if e.stored && (e.snap.IsZero() || !ref.Changed(e.ptr, e.snap)) {
		return
	}
	t, state := e.table.manager.tableFor(ref.Target), ref.State(e.ptr)
	parent := awaited{key: state.Key}
	if parent.key.IsNull() {
		if parent.key = keysOf(ref.Target, []mapping.Ptr{state.Target})[0]; parent.key.IsNull() {
			parent.ptr = state.Target
		}
	}
	if t.awaited == nil {
		t.awaited = map[awaited][]*entry{}
	}
	t.awaited[parent] = append(t.awaited[parent], e)
}

// gatherChildren takes in the children that were pointed at the entity before it arrived.
func (e *entry) gatherChildren() {
	t := e.table
	if t.awaited == nil {
		return
	}
	for _, parent := range []awaited{{key: e.key}, {ptr: e.ptr}} {
		children := t.awaited[parent]
		delete(t.awaited, parent)
		for _, child := range children {
			for _, ref := range child.kind().refs {
				if ref.Target == t.kind.Type && !child.detached && child.parent(ref) == e {
					child.joinParent(ref)
				}
			}
		}
	}
}

// pin tracks a read-only or streamed entity that this one has been linked to, since changes can now be made through it.
func (e *entry) pin(a *mapping.Assoc, target mapping.Ptr) {
	if m := e.table.manager; m.untracked && !target.IsNil() && !e.readOnly && !e.detached {
		if other := m.tableFor(a.Target).entryOf(target); other != nil {
			_ = other.track() // a value that cannot be snapshotted is found again by the flush
		}
	}
}
