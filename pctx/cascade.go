package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// cascade turns the changes to associations into changes to entities: it persists what has been added, removes orphans
// and numbers ordered collections. Each pass needs the one before it to be complete.
func (f *flushing) cascade() error {
	for _, pass := range [...]func(*flushing, *entry) error{(*flushing).followRefs, (*flushing).followCollections, (*flushing).removeOrphan, (*flushing).number} {
		for t := range f.used() {
			if len(t.kind.Assocs) == 0 {
				continue
			}
			for e := range t.tracked() {
				if err := pass(f, e); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func (f *flushing) followRefs(e *entry) error {
	k := e.kind()
	if e.strayed && e.stored {
		for _, a := range k.refs {
			if a.Changed(e.ptr, e.snap) { // as by assigning to the whole field
				e.rescue(a)
			}
		}
	}
	if e.removed {
		return nil
	}
	for _, a := range k.refs {
		state := a.State(e.ptr)
		if ownerOf(state.Binding) != e || state.Assoc != a { // the field has been assigned as a whole
			state.Binding = mapping.Binding{Owner: e, Assoc: a}
		}
		if e.stored && !a.Changed(e.ptr, e.snap) {
			continue
		}
		if a.Cascade && !state.Target.IsNil() {
			if err := f.persistReached(e, a, state.Target); err != nil {
				return err
			}
		}
		e.joinParent(a)
	}
	if e.stored || !slices.ContainsFunc(k.Key, func(c *mapping.Column) bool { return c.Ref != nil }) {
		return nil
	}
	// The key of a new entity follows its references until it is stored.
	key, set := k.KeyOf(e.ptr)
	if !set {
		key = value.Value{}
	}
	if key == e.key {
		return nil
	}
	e.table.unput(e)
	e.key = key
	return f.claim(e.scopeContext(f.ctx), e)
}

func (f *flushing) persistReached(owner *entry, a *mapping.Assoc, item mapping.Ptr) error {
	t := f.tableFor(a.Target)
	if e := t.entryOf(item); e.managed() || a.IsRef() && (e != nil || t.wasDeleted(item)) || e == nil && a.Back == nil && t.kind.looksStored(item) {
		return nil
	}
	if err := f.tx.writable(); err != nil {
		return err
	}
	return f.persist(owner.scopeContext(f.ctx), t.kind, item, false)
}

func (f *flushing) followCollections(e *entry) error {
	for _, a := range e.kind().collections {
		c := e.collection(a)
		if !c.Dirty() {
			continue
		}
		if c.Unloaded && e.stored && (c.Replaced || a.Positioned() && c.Added != nil || f.removesStrangers(c)) {
			if err := f.lazyLoad(e.scopeContext(f.ctx), e, a); err != nil {
				return err
			}
		}
		if a.Through != nil {
			e.useManagedInstances(c)
		}
		for _, item := range c.Added {
			// A new child that has since been pointed at another parent had no Manager to tell, so it is still listed here.
			moved := a.Back != nil && !a.Back.State(item).IsNull() && !a.Back.Refers(item, e.ptr) && f.tableFor(a.Target).entryOf(item) == nil
			if a.Cascade && c.Has(item) && (moved || !e.removed && e.holds(a, item)) {
				if err := f.persistReached(e, a, item); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

// removesStrangers reports whether an item was taken out that only the stored collection can show to have been a
// member: a child by an instance that the Manager does not hold, or a link to what may be out of scope.
func (f *flushing) removesStrangers(c *mapping.Collection) bool {
	t := f.tableFor(c.Assoc.Target)
	if c.Assoc.Through != nil {
		return c.Removed != nil && t.kind.scoped()
	}
	return slices.ContainsFunc(c.Removed, func(item mapping.Ptr) bool {
		_, hasKey := t.kind.KeyOf(item)
		return hasKey && t.entryOf(item) == nil
	})
}

// isOrphan reports whether the entity has left a collection with the orphans option and has found no other parent.
func (e *entry) isOrphan() bool {
	if !e.orphaned {
		return false
	}
	held, lost := false, false
	for _, a := range e.kind().heldBy {
		if !a.Orphans {
			continue
		}
		switch null, moved := a.Back.State(e.ptr).IsNull(), !e.stored || a.Back.Changed(e.ptr, e.snap); {
		case !null && moved:
			return false
		case !null:
			held = true
		case moved:
			lost = true
		}
	}
	return lost || !held
}

func (f *flushing) removeOrphan(e *entry) error {
	if e.removed {
		return nil
	} else if e.orphaned = e.isOrphan(); !e.orphaned {
		return nil
	}
	return f.remove(e.scopeContext(f.ctx), e, true)
}

// number gives the children of an ordered collection their places.
func (f *flushing) number(e *entry) error {
	for _, a := range e.kind().collections {
		if c := a.Peek(e.ptr); a.Position != nil && c.Dirty() && !c.Unloaded && !e.removed {
			for i, item := range members(c) {
				if place, _ := a.Position.Get(item); place != value.OfInt(int64(i)) {
					if err := a.Position.Set(item, value.OfInt(int64(i))); err != nil {
						return misuse(&mapping.ColumnError{Type: a.Target, Column: a.Position, Err: err})
					}
					e.touch(a)
				}
			}
		}
	}
	return nil
}

// touch has the flush raise the entity's version for a change to one of its collections, and reports whether that is news.
func (e *entry) touch(a *mapping.Assoc) bool {
	if !a.Owned() || a.Owner.Version == nil || !e.managed() || !e.stored || e.touched {
		return false
	}
	e.touched = e.track() == nil
	return e.touched
}
