package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
)

// Remove has a managed entity deleted, with what its associations cascade to, loading those if need be. From now on the
// entity is not found and not contained, and it leaves the collections that hold it. If it was never flushed, nothing is
// sent. Only Persist brings it back, but a child that went with it comes back if it is given another parent.
//
// Two cases follow JPA: a collection that is first loaded between Remove and the next flush shows the entity until that
// flush, and a new child that a new parent's cascade brought in must be taken out with [Many.Remove], or that cascade
// persists it again.
//
// An instance that is not managed gives [ErrNotManaged] if its row exists. If there is no row there is nothing to do.
func (m *Manager) Remove(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *model.Type, p mapping.Ptr) error {
		if err := m.tx.writable(); err != nil {
			return err
		}
		t, key := m.tracker.Table(k), model.KeyOrNull(k.Type, p)
		e := t.EntryOf(p)
		if e != nil && e.State() != track.Reached {
			return m.remove(ctx, e)
		}
		if other := t.Get(key); !key.IsNull() && (other == nil || other.HasRow()) {
			if exists, err := m.exists(ctx, k, key); err != nil {
				return err
			} else if exists {
				return fault.New(ErrNotManaged, "this instance of %s is detached; remove the one that Find or Merge returns", k.Describe(key))
			}
		}
		if e != nil {
			return m.remove(ctx, e)
		}
		return nil
	})
}

func (m *Manager) remove(ctx context.Context, e *track.Entry) error {
	if e.Type().View {
		return refuseView(e.Type())
	}
	if !e.Gone() {
		if err := e.Type().CheckTenant(ctx, e.StoredValue); err != nil && e.State() != track.Reached {
			return err
		}
		e.SetScope(ctx)
	}
	removed, err := e.Remove(m.loaderFor(ctx))
	for _, e := range removed {
		m.notifyOf(ctx, EventRemove, e)
	}
	return err
}

// loaderFor returns what loads the associations that a removal cascades along.
func (m *Manager) loaderFor(ctx context.Context) track.Loader {
	return func(root, e *track.Entry, a *mapping.Assoc) error { return m.loadWhole(scopeOf(ctx, root), e, a) }
}

// loadWhole loads an association for an edit that reaches all of it: the rows of the tenant of ctx, but for those that
// have been deleted softly. If ctx has no tenant, what the user has loaded with one will do.
func (m *Manager) loadWhole(ctx context.Context, e *track.Entry, a *mapping.Assoc) error {
	if k := m.factory.model.TypeOf(a.Target); k.Scoped() {
		ctx = model.WithDeleted.Set(ctx, false)
		if _, err := k.ScopeKey(ctx); err != nil && !a.IsRef() && e.Collection(a).Extent == mapping.Loaded {
			return nil
		}
	}
	return m.lazyLoad(ctx, e, a)
}

// delete is Remove for a repository, which also takes a detached instance whose version is still the row's.
func (m *Manager) delete(ctx context.Context, k *model.Type, p mapping.Ptr) error {
	if err := m.tx.writable(); err != nil {
		return err
	}
	if e := m.tracker.Table(k).EntryOf(p); e != nil {
		return m.remove(ctx, e)
	}
	key, set := k.KeyOf(p)
	if !set {
		return fault.New(ErrNotManaged, "the %s has no key and is not managed, so there is nothing to delete", k.Name)
	}
	e, err := m.findWith(ctx, &loading{kind: k, cause: cause{verb: "find", kind: k}, moving: true}, key)
	if err == nil && k.Version != nil {
		given, _ := k.Version.Get(p) // one that cannot be stored is wrong all the same
		err = e.CheckVersion(given)
	}
	if err != nil {
		return err
	}
	return m.remove(ctx, e)
}
