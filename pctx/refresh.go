package pctx

import (
	"context"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Refresh gives a managed entity, and what its associations cascade to, the state of their rows. Their pending changes
// are dropped, and their collections will be loaded again. It does not flush. With no row it gives [ErrNotFound].
func (m *Manager) Refresh(ctx context.Context, entity any) error {
	return m.doWith(ctx, entity, func(k *model.Type, p mapping.Ptr) error {
		e, err := m.managedEntry(k, p)
		if err != nil {
			return err
		}
		if !e.HasRow() {
			return fault.New(ErrNotFound, "%s has no row yet; flush before Refresh", e)
		}
		missing, err := m.reload(ctx, k, []*track.Entry{e}, "refresh")
		if err != nil {
			return err
		} else if missing != nil {
			return fault.New(ErrNotFound, "%s no longer has a row", e)
		}
		return m.refreshRelated(ctx, k, []*track.Entry{e}, map[*track.Entry]bool{e: true})
	})
}

func (m *Manager) managedEntry(k *model.Type, p mapping.Ptr) (*track.Entry, error) {
	e := m.tracker.Table(k).EntryOf(p)
	if e.Gone() {
		m.tracker.Notice() // an assignment may have given it a parent
	}
	if e.Managed() {
		return e, nil
	}
	return nil, fault.New(ErrNotManaged, "this instance of %s is new, detached or removed; use one that Find or Merge returns", k.Describe(model.KeyOrNull(k.Type, p)))
}

// reload overwrites stored entities with their rows, and returns those that have none.
func (m *Manager) reload(ctx context.Context, k *model.Type, entries []*track.Entry, verb string) (missing []*track.Entry, err error) {
	keys := make([]value.Value, len(entries))
	for i, e := range entries {
		keys[i] = e.Key()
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
func (m *Manager) refreshRelated(ctx context.Context, k *model.Type, entries []*track.Entry, seen map[*track.Entry]bool) error {
	for _, a := range k.Assocs {
		t := m.tracker.TableOf(a.Target)
		var next []*track.Entry
		for _, e := range entries {
			if !a.Cascade {
				break
			}
			for _, other := range e.Dependents(a) {
				if !seen[other] {
					seen[other], next = true, append(next, other)
				}
			}
		}
		if _, err := m.reload(ctx, t.Type(), next, "refresh"); err != nil {
			return err
		}
		if !a.IsRef() {
			for _, e := range entries {
				e.Reset(a)
			}
		}
		if a.Eager {
			if err := m.fetch(ctx, a, entries, "eager load"); err != nil {
				return err
			}
		}
		if next != nil {
			if err := m.refreshRelated(ctx, t.Type(), next, seen); err != nil {
				return err
			}
		}
	}
	return nil
}
