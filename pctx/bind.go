package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

func ownerOf(b mapping.Binding) *entry {
	e, _ := b.Owner.(*entry)
	return e
}

// guard locks the Manager that an association belongs to, if any, and returns what unlocks it.
func guard(b mapping.Binding) (unlock func()) {
	if e := ownerOf(b); e != nil {
		mu := &e.table.manager.mu
		mu.Lock()
		return mu.Unlock
	}
	return func() {}
}

// bindStored ties the associations of an entity that has a row to its entry. If it has just been read, its collections
// are yet to be.
func (e *entry) bindStored(justRead bool) {
	for _, a := range e.kind().Assocs {
		binding := mapping.Binding{Owner: e, Assoc: a}
		if !a.Many {
			a.State(e.ptr).Binding = binding
		}
		if !a.IsRef() {
			c := a.Collection(e.ptr)
			c.Binding, c.Unloaded = binding, justRead || c.Unloaded
		}
	}
}

// bindNew ties the associations of an entity that has no row to its entry. All that its collections hold is to be added.
func (e *entry) bindNew() {
	for _, a := range e.kind().Assocs {
		if !a.Many {
			a.State(e.ptr).Binding = mapping.Binding{Owner: e, Assoc: a}
			e.pin(a, a.State(e.ptr).Target)
		}
		if !a.IsRef() {
			c := e.adopt(a)
			for _, item := range c.Items {
				e.pin(a, item)
			}
			c.Unloaded, c.Replaced, c.Stored, c.Added = false, false, nil, slices.Clip(c.Items)
		}
	}
}

// adopt makes a collection the entry's own. If it had not known its owner, it could not point its items at it till now.
func (e *entry) adopt(a *mapping.Assoc) *mapping.Collection {
	c := a.Collection(e.ptr)
	unbound := c.Owner == nil
	c.Binding, c.Partial = mapping.Binding{Owner: e, Assoc: a}, false
	if !unbound {
		return c
	}
	if a.Back == nil {
		for _, item := range slices.Concat(c.Removed, c.Items) {
			e.mirror(a, item, c.Has(item))
		}
		return c
	}
	added := make(map[mapping.Ptr]uint64, len(c.When))
	for i, when := range c.When {
		added[c.Added[i]] = when
	}
	for _, item := range c.Items {
		// An item that was not added here came with a copy of another instance's collection.
		if when, logged := added[item]; !logged || when > a.Back.State(item).When {
			e.point(a.Back, item, e.ptr)
			a.Back.State(item).When = when
		}
	}
	for _, item := range c.Removed {
		if !c.Has(item) && a.Back.Refers(item, e.ptr) {
			e.point(a.Back, item, mapping.Ptr{})
		}
	}
	c.When = nil
	return c
}

// collection returns one of the entity's collections. If the field has been assigned to, or the whole struct has, the
// value now there replaces the stored collection, unless it is the zero value or was never loaded.
func (e *entry) collection(a *mapping.Assoc) *mapping.Collection {
	c := a.Collection(e.ptr)
	if ownerOf(c.Binding) != e {
		whole := c.Whole()
		e.adopt(a)
		c.Unloaded, c.Replaced, c.Stored, c.Added = e.stored, whole && e.stored, nil, slices.Clip(c.Items)
		if !a.Many {
			a.State(e.ptr).Binding = c.Binding
		}
	}
	return c
}

// unload forgets what the entity's associations have loaded, except in collections that have changes to flush.
func (e *entry) unload() {
	for _, a := range e.kind().Assocs {
		if a.IsRef() {
			if state := a.State(e.ptr); !state.Key.IsNull() && !a.Eager {
				state.Target = mapping.Ptr{}
			}
		} else if c := e.collection(a); !c.Dirty() && !a.Eager {
			c.Unloaded, c.Stored = true, nil
			c.SetItems(nil)
		}
		if a.Eager && !e.table.manager.tx.options.ReadOnly {
			// It must stay loaded, so what it leads to is tracked as well. Clearing the flag first ends any cycle.
			wasReadOnly := e.readOnly
			e.readOnly = false
			for _, item := range e.related(a, true) {
				if other := e.table.manager.tableFor(a.Target).entryOf(item); other != nil {
					_ = other.track() // a value that cannot be snapshotted is found again by the flush
				}
			}
			e.readOnly = wasReadOnly
		}
	}
}
