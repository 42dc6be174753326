package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/mapping"
)

// Remove has the next flush delete a managed entity and what its associations cascade to, loading those if need be.
// From now on the entity is not found and not contained, and it leaves the loaded collections that hold it. If it was
// never flushed, nothing is sent. Two cases follow JPA: a collection that is first loaded between Remove and the flush
// shows the entity until that flush, and a new child that a new parent's cascade brought in must be taken out with
// [Many.Remove], or that cascade persists it again.
//
// An instance that is not managed gives [ErrNotManaged] if its row exists. If there is no row there is nothing to do.
func (m *Manager) Remove(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *entityType, p mapping.Ptr) error {
		if err := m.tx.writable(); err != nil {
			return err
		}
		t := m.tableOf(k)
		if e := t.entryOf(p); e != nil {
			return m.remove(ctx, e, false)
		}
		key, set := k.KeyOf(p)
		if t.confirmDeletion(p) {
			return nil
		} else if other := t.get(key); !set || other != nil && !other.stored {
			t.disinherit(p)
			return nil
		}
		exists, err := m.exists(ctx, k, key)
		if exists {
			return fault(ErrNotManaged, "this instance of %s is detached; remove the one that Find or Merge returns", k.describe(key))
		} else if err == nil {
			t.disinherit(p)
		}
		return err
	})
}

// disinherit takes a new entity that is not managed out of its parents' collections, whose cascades would persist it.
func (t *table) disinherit(p mapping.Ptr) {
	for _, a := range t.kind.heldBy {
		if a.Back == nil || a.Back.State(p).Target.IsNil() {
			continue
		}
		if parent := t.manager.tableFor(a.Owner).entryOf(a.Back.State(p).Target); parent != nil {
			parent.collection(a).Drop(func(item mapping.Ptr) bool { return item == p })
		}
	}
}

// remove finds all that goes with the entity before it marks any, so that a failed load leaves nothing half removed.
func (m *Manager) remove(ctx context.Context, root *entry, orphan bool) error {
	if root.removed {
		root.strayed = root.strayed && orphan
		return nil
	}
	if err := root.checkTenant(ctx); err != nil {
		return err
	}
	doomed := []*entry{root}
	var seen map[*entry]bool
	for i := 0; i < len(doomed); i++ {
		e := doomed[i]
		if err := e.track(); err != nil {
			return err
		}
		for _, a := range e.kind().Assocs {
			if !a.Removes {
				continue
			}
			// A row that is only hidden can be restored, so nothing that it has stored may be deleted for good.
			spares := e.stored && e.kind().deleted != nil && m.factory.typeOf(a.Target).deleted == nil
			if !spares {
				if err := m.lazyLoad(ctx, e, a); err != nil {
					return err
				}
			}
			if !a.IsRef() { // what was removed before is not this removal's to bring back
				e.collection(a).Drop(func(item mapping.Ptr) bool { return !e.holds(a, item) && m.tableFor(a.Target).entryOf(item) != nil })
			}
			for _, item := range e.related(a, false) {
				if other := m.tableFor(a.Target).instanceOf(item); other.managed() && other != root && !seen[other] && (!spares || !other.stored) {
					if seen == nil {
						seen = map[*entry]bool{}
					}
					seen[other], doomed = true, append(doomed, other)
				}
			}
		}
	}
	for _, e := range doomed {
		if e.setRemoved(true); !e.stored {
			e.table.unput(e)
		}
		e.strayed = orphan || e != root
		m.notifyOf(ctx, EventRemove, e)
	}
	return nil
}

// instanceOf returns the entry of the entity, or else of another instance of its row, or nil.
func (t *table) instanceOf(p mapping.Ptr) *entry {
	if e := t.entryOf(p); e != nil {
		return e
	}
	if key, set := t.kind.KeyOf(p); set {
		return t.get(key)
	}
	return nil
}

// delete is Remove for a repository, which also takes a detached instance whose version is still the row's.
func (m *Manager) delete(ctx context.Context, k *entityType, p mapping.Ptr) error {
	if err := m.tx.writable(); err != nil {
		return err
	}
	if e := m.tableOf(k).entryOf(p); e != nil {
		return m.remove(ctx, e, false)
	} else if m.tableOf(k).confirmDeletion(p) {
		return nil
	}
	key, set := k.KeyOf(p)
	if !set {
		return fault(ErrNotManaged, "the %s has no key and is not managed, so there is nothing to delete", k.Name)
	}
	e, err := m.find(ctx, k, key)
	if err == nil && k.Version != nil {
		given, _ := k.Version.Get(p) // one that cannot be stored is wrong all the same
		err = e.checkVersion(given)
	}
	if err != nil {
		return err
	}
	return m.remove(ctx, e, false)
}
