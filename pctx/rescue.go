package pctx

import (
	"slices"

	"github.com/steward/steward/internal/mapping"
)

// A move is two steps, and between them the child may be removed with its old parent, or deleted as an orphan by the
// flush before a query. This file makes the second step bring it back.

// deletion is what a transaction remembers of an entity whose row it has deleted.
type deletion struct {
	strayed bool
	scope   *group
}

func (t *table) wasDeleted(p mapping.Ptr) bool {
	_, deleted := t.deleted[p]
	return deleted
}

// rescue brings back an entity that was removed only for want of a parent, if this reference has now given it one.
func (e *entry) rescue(ref *mapping.Assoc) {
	t, m := e.table, e.table.manager
	past := deletion{e.strayed, e.group}
	if e.detached {
		past = t.deleted[e.ptr]
	}
	if !past.strayed || ref.State(e.ptr).IsNull() || m.tx.writable() != nil {
		return
	}
	owning := func(a *mapping.Assoc) bool { return a.Back == ref && a.Removes }
	if !slices.ContainsFunc(t.kind.heldBy, owning) || slices.ContainsFunc(t.kind.heldBy, e.lostParent) {
		return
	}
	if err := m.persist((&entry{group: past.scope}).scopeContext(m.context()), t.kind, e.ptr, false); err != nil {
		m.tx.doom(err)
	}
}

// lostParent reports whether the entity points to an owner of this collection whose removal takes it along.
func (e *entry) lostParent(a *mapping.Assoc) bool {
	if a.Back == nil || !a.Removes {
		return false
	}
	if parent := e.parent(a.Back); parent != nil {
		return parent.removed
	}
	return e.table.manager.tableFor(a.Owner).wasDeleted(a.Back.State(e.ptr).Target)
}

// moves reports whether an insert puts back the row of a child that has only changed parents, and so goes on from the
// version and the creation time that it had.
func (c *change) moves() bool { return c.e.table.deleted[c.e.ptr].strayed }

// keepLinks loads the many-to-many collections of the entities that are about to be deleted by a flush that the caller
// did not ask for, so that bringing one back restores its links.
func (f *flushing) keepLinks() error {
	if f.commit || f.cause == askedFor {
		return nil
	}
	for t := range f.used() {
		if t.removed == 0 || t.kind.deleted != nil {
			continue
		}
		for _, a := range t.kind.collections {
			if a.Through == nil {
				continue
			}
			for e := range t.tracked() {
				if e.removed && e.stored {
					if err := f.lazyLoad(e.scopeContext(f.ctx), e, a); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}
