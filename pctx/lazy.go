package pctx

import (
	"context"
	"reflect"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// resolveRef is Ref.Get.
func resolveRef(ctx context.Context, state *mapping.RefState, goType reflect.Type) (mapping.Ptr, error) {
	if c := state.Inverse(); c != nil {
		items, err := resolveCollection(ctx, c)
		if len(items) == 0 {
			return mapping.Ptr{}, err
		}
		return items[len(items)-1], nil
	}
	e := track.Owner(state.Binding)
	unlock := track.Guard(state.Binding)
	e.CatchUp(state.Assoc)
	target, key, attached := state.Target, state.Key, e.State() != track.Detached
	ready := !target.IsNil() && (!attached || !managerOf(e).factory.model.Scoped && e.Tracker().Settled(state.Assoc, target))
	unlock()
	switch {
	case ready, target.IsNil() && key.IsNull():
		return target, nil
	case e == nil || !attached && !state.InPlace():
		return resolveLoose(ctx, key, goType)
	}
	m, a := managerOf(e), state.Assoc
	return whileAttached(ctx, e, a, func() (mapping.Ptr, error) {
		k := m.factory.model.TypeOf(a.Target)
		if a.State(e.Entity()) == state {
			if err := m.lazyLoad(ctx, e, a); err != nil {
				return mapping.Ptr{}, err
			}
		} else if state.Target.IsNil() { // the Ref was copied from another entity's
			found, err := m.find(ctx, k, state.Key)
			if err != nil {
				return mapping.Ptr{}, err
			}
			state.Target = found.Entity()
		}
		if other := m.tracker.Table(k).InstanceOf(state.Target); other != nil {
			state.Target = other.Entity()
		}
		visible, err := m.handOut(ctx, e, k, []mapping.Ptr{state.Target})
		if err == nil && len(visible) == 0 {
			err = fault.New(ErrNotFound, "%s, to which %s of %s refers", k.Describe(state.KeyOf(k.Type)), a.Field, e)
		}
		if err != nil {
			return mapping.Ptr{}, err
		}
		return state.Target, nil
	})
}

// resolveLoose loads a reference that belongs to no entity that a Manager has seen, by the Manager in ctx.
func resolveLoose(ctx context.Context, key value.Value, goType reflect.Type) (mapping.Ptr, error) {
	for c := carrierIn(ctx); c != nil; c = c.outer {
		if k := c.factory.model.Lookup(goType); k != nil && c.manager != nil {
			return store{c.factory, k}.Find(ctx, key)
		}
	}
	return mapping.Ptr{}, fault.New(ErrDetached, "%s %s cannot be loaded outside a unit of work; use Key to read the key", goType.Name(), key)
}

// resolveCollection is Many.All.
func resolveCollection(ctx context.Context, c *mapping.Collection) ([]mapping.Ptr, error) {
	e := track.Owner(c.Binding)
	unlock := track.Guard(c.Binding)
	if c.Known() && (e.State() == track.Detached || c.Extent != mapping.Outdated && !managerOf(e).factory.model.Scoped) {
		defer unlock()
		return e.HandOut(c.Assoc, track.Members(c)), nil
	}
	unlock()
	if e == nil {
		return nil, fault.New(ErrDetached, "the collection is not loaded, and its owner is a copy or was decoded; use the instance that Merge returns")
	}
	m, a := managerOf(e), c.Assoc
	return whileAttached(ctx, e, a, func() ([]mapping.Ptr, error) {
		if own := e.Collection(a); c.Replaced == nil && (!c.Known() || c == own) {
			if err := m.lazyLoad(ctx, e, a); err != nil {
				return nil, err
			}
			c = own // the same, unless c is in a copy of the entity
		}
		return m.handOut(ctx, e, m.factory.model.TypeOf(a.Target), track.Members(c))
	})
}

// handOut drops from an association's items the managed entities that do not exist for ctx.
func (m *Manager) handOut(ctx context.Context, owner *track.Entry, k *model.Type, items []mapping.Ptr) ([]mapping.Ptr, error) {
	if _, err := k.ScopeKey(ctx); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(items, func(item mapping.Ptr) bool {
		if item.IsNil() {
			return true
		}
		e := m.tracker.Table(k).EntryOf(item)
		if e == nil || e.State() == track.Reached { // it has yet to be given its tenant
			return false
		}
		visible, _ := e.Visible(ctx) // ScopeKey has found the tenant
		if visible && owner.Mode() < track.ReadOnly {
			e.Track()
		}
		return !visible
	}), nil
}

func whileAttached[R any](ctx context.Context, e *track.Entry, a *mapping.Assoc, fn func() (R, error)) (none R, _ error) {
	detached := func() error {
		return fault.New(ErrDetached, "%s of %s is not loaded; preload it, or load it while the entity is managed", a.Field, e)
	}
	m := managerOf(e)
	outer, err := m.enter(ctx)
	if err == errClosed { //nolint:errorlint // enter returns it unwrapped
		return none, fault.Also(detached(), ErrClosed)
	} else if err != nil {
		return none, err
	}
	defer m.leave(outer)
	if e.State() == track.Detached {
		return none, detached()
	}
	return fn()
}

// lazyLoad loads an association of an entity, and of as many of its siblings as fit in one statement.
func (m *Manager) lazyLoad(ctx context.Context, e *track.Entry, a *mapping.Assoc) error {
	return m.fetchWithSiblings(ctx, e, a, "lazy load")
}

func (m *Manager) fetchWithSiblings(ctx context.Context, e *track.Entry, a *mapping.Assoc, verb string) error {
	scope, err := m.factory.model.TypeOf(a.Target).ScopeKey(ctx)
	if !e.Lacks(a, scope) {
		return nil
	} else if err != nil {
		return err
	}
	return m.fetch(ctx, a, e.WithSiblings(a, scope, m.factory.config.BatchSize), verb)
}

// fetch loads an association for those of the owners that lack it.
func (m *Manager) fetch(ctx context.Context, a *mapping.Assoc, owners []*track.Entry, verb string) error {
	l := loading{kind: m.factory.model.TypeOf(a.Target), cause: cause{verb: verb, assoc: a}, moving: a.IsRef()}
	scope, err := l.kind.ScopeKey(ctx)
	mode := track.Streamed
	var lacking []*track.Entry
	for _, e := range owners {
		if e.Lacks(a, scope) {
			lacking, mode = append(lacking, e), min(mode, e.Mode())
		}
	}
	if lacking == nil {
		return nil
	} else if err != nil {
		return err
	}
	l.readOnly = mode >= track.ReadOnly
	if mode == track.Streamed {
		l.stream = lacking[0].Stream()
	}
	if a.IsRef() {
		return m.fetchRefs(ctx, &l, a, lacking)
	}
	return m.fetchCollections(ctx, &l, a, lacking, scope)
}

func (m *Manager) fetchRefs(ctx context.Context, l *loading, a *mapping.Assoc, owners []*track.Entry) error {
	keys := make([]value.Value, len(owners))
	for i, e := range owners {
		keys[i] = a.State(e.Entity()).Key
	}
	found, err := m.findAll(ctx, l, keys)
	for i, target := range found {
		if target != nil {
			owners[i].Resolve(a, keys[i], target)
		}
	}
	return err
}

func (m *Manager) fetchCollections(ctx context.Context, l *loading, a *mapping.Assoc, owners []*track.Entry, scope value.Value) error {
	stored := make(map[value.Value][]*track.Entry, len(owners))
	for chunk := range slices.Chunk(owners, m.chunkSize(a.Owner)) {
		if err := m.readCollections(ctx, l, a, chunk, stored); err != nil {
			return m.finishLoad(ctx, l, err)
		}
	}
	for _, e := range owners {
		e.Fill(a, stored[e.Source(a)], scope)
	}
	return m.finishLoad(ctx, l, nil)
}

// readCollections adds to stored the items that the database has for each owner, by its key.
func (m *Manager) readCollections(ctx context.Context, l *loading, a *mapping.Assoc, owners []*track.Entry, stored map[value.Value][]*track.Entry) error {
	byKey, keys := make(map[value.Value]*track.Entry, len(owners)), make([]value.Value, len(owners))
	for i, e := range owners {
		keys[i] = e.Source(a)
		byKey[keys[i]], stored[keys[i]] = e, nil
	}
	respelled := false
	l.each = func(item *track.Entry, row []value.Value) (err error) {
		var key value.Value
		if a.Back != nil {
			key, err = a.Back.KeyIn(row)
		} else {
			key, err = mapping.NormalizeKey(a.Owner.Key, row[len(a.Target.Columns):])
		}
		of := key
		if len(owners) == 1 {
			of = keys[0]
		}
		if byKey[of] == nil {
			respelled = true
			return err
		}
		stored[of] = append(stored[of], item)
		if a.Back != nil {
			item.Resolve(a.Back, key, byKey[of])
		}
		return err
	}
	err := m.loadSelect(ctx, l, model.CollectionQuery(a, keys))
	// A collation has matched a foreign key that is spelled differently from its target. Only it can say which that is.
	for i := 0; respelled && err == nil && i < len(owners); i++ {
		err = m.readCollections(ctx, l, a, owners[i:i+1], stored)
	}
	return err
}

// preload loads the paths from the entries, one statement for each association and chunk.
func (m *Manager) preload(ctx context.Context, entries []*track.Entry, paths []query.Path) error {
	for _, path := range paths {
		if err := m.fetch(ctx, path.Assoc, entries, "preload"); err != nil {
			return err
		}
		if len(path.Then) == 0 {
			continue
		}
		var next []*track.Entry
		seen := map[*track.Entry]bool{}
		for _, e := range entries {
			for _, other := range e.Related(path.Assoc) {
				if !seen[other] {
					seen[other], next = true, append(next, other)
				}
			}
		}
		if err := m.preload(ctx, next, path.Then); err != nil {
			return err
		}
	}
	return nil
}
