package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Refresh gives a managed entity, and what its associations cascade to, the state of their rows. Their pending changes
// are dropped, and their collections will be loaded again. It does not flush. With no row it gives [ErrNotFound].
func (m *Manager) Refresh(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *entityType, p mapping.Ptr) error {
		e, err := m.managedEntry(k, p)
		if err != nil {
			return err
		}
		if !e.stored {
			return fault(ErrNotFound, "%s has no row yet; flush before Refresh", e)
		}
		missing, err := m.reload(ctx, k, []*entry{e}, "refresh")
		if err != nil {
			return err
		} else if missing != nil {
			return fault(ErrNotFound, "%s no longer has a row", e)
		}
		return m.refreshRelated(ctx, k, []*entry{e}, map[*entry]bool{e: true})
	})
}

func (m *Manager) managedEntry(k *entityType, p mapping.Ptr) (*entry, error) {
	if e := m.tableOf(k).entryOf(p); e.managed() {
		return e, nil
	}
	key, set := k.KeyOf(p)
	if !set {
		key = value.Value{}
	}
	return nil, fault(ErrNotManaged, "this instance of %s is new, detached or removed; use one that Find or Merge returns", k.describe(key))
}

// reload overwrites stored entities with their rows, and returns those that have none.
func (m *Manager) reload(ctx context.Context, k *entityType, entries []*entry, verb string) (missing []*entry, err error) {
	keys := make([]value.Value, len(entries))
	for i, e := range entries {
		keys[i] = e.key
	}
	found, err := m.findAll(ctx, &loading{kind: k, cause: cause{verb: verb, kind: k}, overwrite: true}, keys)
	for i, e := range found {
		if e == nil {
			missing = append(missing, entries[i])
		} else {
			m.notifyOf(ctx, EventRefresh, e)
		}
	}
	return missing, err
}

// refreshRelated follows the cascades of entities whose own columns have been refreshed, a level at a time.
func (m *Manager) refreshRelated(ctx context.Context, k *entityType, entries []*entry, seen map[*entry]bool) error {
	for _, a := range k.Assocs {
		t := m.tableFor(a.Target)
		var next []*entry
		for _, e := range entries {
			for _, other := range e.dependents(a, t) {
				if a.Cascade && other.managed() && other.stored && !seen[other] {
					seen[other], next = true, append(next, other)
				}
			}
		}
		if _, err := m.reload(ctx, t.kind, next, "refresh"); err != nil {
			return err
		}
		if !a.IsRef() {
			for _, e := range entries {
				e.resetCollection(a, t)
			}
		}
		if a.Eager {
			if err := m.fetch(ctx, a, entries, "eager load"); err != nil {
				return err
			}
		}
		if next != nil {
			if err := m.refreshRelated(ctx, t.kind, next, seen); err != nil {
				return err
			}
		}
	}
	return nil
}

// dependents returns the entities in t that an association leads to now, or led to at the last flush.
func (e *entry) dependents(a *mapping.Assoc, t *table) (found []*entry) {
	if !a.Cascade {
		return nil
	}
	if a.IsRef() {
		return []*entry{e.parent(a)}
	}
	c := e.collection(a)
	for _, item := range slices.Concat(members(c), c.Removed) {
		found = append(found, t.entryOf(item))
	}
	if a.Back != nil && (c.Unloaded || len(found) < len(c.Items)) {
		for child := range t.tracked() {
			if child.stored && child.snap.Ref(a.Back) == e.key {
				found = append(found, child)
			}
		}
	}
	return found
}

// resetCollection drops a collection's changes. A managed child that has been pointed here is its own to refresh.
func (e *entry) resetCollection(a *mapping.Assoc, t *table) {
	c := e.collection(a)
	c.Added, c.Removed, c.Hidden, c.Stored, c.Replaced, c.Unloaded = nil, nil, nil, nil, false, true
	c.Drop(func(item mapping.Ptr) bool {
		child := t.entryOf(item)
		return a.Back == nil || child == nil || child.stored && (child.snap.IsZero() || !a.Back.Changed(item, child.snap))
	})
}
