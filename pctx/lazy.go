package pctx

import (
	"context"
	"reflect"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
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
	e := ownerOf(state.Binding)
	unlock := guard(state.Binding)
	target, key, live := state.Target, state.Key, e != nil && !e.detached
	unlock()
	switch {
	case target.IsNil() && key.IsNull(), !target.IsNil() && (!live || !e.table.manager.factory.scoped):
		return target, nil
	case e == nil:
		return resolveLoose(ctx, state, goType)
	}
	m, a := e.table.manager, state.Assoc
	return whileAttached(ctx, e, a, func() (mapping.Ptr, error) {
		k := m.factory.typeOf(a.Target)
		if a.State(e.ptr) == state {
			if err := m.lazyLoad(ctx, e, a); err != nil {
				return mapping.Ptr{}, err
			}
		} else if state.Target.IsNil() { // the Ref was copied from another entity's
			found, err := m.find(ctx, k, state.Key)
			if err != nil {
				return mapping.Ptr{}, err
			}
			state.Target = found.ptr
		}
		visible, err := m.inScope(ctx, k, []mapping.Ptr{state.Target})
		if err == nil && (state.Target.IsNil() || len(visible) == 0) {
			return mapping.Ptr{}, fault(ErrNotFound, "%s, to which %s of %s refers", k.describe(state.KeyOf(k.Type)), a.Field, e)
		} else if err != nil {
			return mapping.Ptr{}, err
		}
		return state.Target, nil
	})
}

// resolveLoose loads a reference that was set by key on an entity that no Manager has seen, by the Manager in ctx.
func resolveLoose(ctx context.Context, state *mapping.RefState, goType reflect.Type) (mapping.Ptr, error) {
	for c := carrierIn(ctx); c != nil; c = c.outer {
		if k := c.factory.byGoType[goType]; k != nil && c.manager != nil {
			return store{c.factory, k}.Find(ctx, state.Key)
		}
	}
	return mapping.Ptr{}, fault(ErrDetached, "%s %s cannot be loaded outside a unit of work; use Key to read the key", goType.Name(), state.Key)
}

// resolveCollection is Many.All.
func resolveCollection(ctx context.Context, c *mapping.Collection) ([]mapping.Ptr, error) {
	e := ownerOf(c.Binding)
	unlock := guard(c.Binding)
	if c.Known() && (e == nil || e.detached || !e.table.manager.factory.scoped) {
		defer unlock()
		return shown(c), nil
	}
	unlock()
	if e == nil {
		return nil, fault(ErrDetached, "the collection is not loaded, and its owner is a copy or was decoded; use the instance that Merge returns")
	}
	m, a := e.table.manager, c.Assoc
	return whileAttached(ctx, e, a, func() ([]mapping.Ptr, error) {
		if !c.Replaced && (c.Unloaded || c == e.collection(a)) {
			if err := m.lazyLoad(ctx, e, a); err != nil {
				return nil, err
			}
			c = e.collection(a) // the same, unless c is in a copy of the entity
		}
		return m.inScope(ctx, m.factory.typeOf(a.Target), shown(c))
	})
}

func whileAttached[R any](ctx context.Context, e *entry, a *mapping.Assoc, fn func() (R, error)) (none R, _ error) {
	detached := func() error {
		return fault(ErrDetached, "%s of %s is not loaded; preload it, or load it while the entity is managed", a.Field, e)
	}
	m := e.table.manager
	outer, err := m.enter(ctx)
	if err == errClosed { //nolint:errorlint // enter returns it unwrapped
		return none, also(detached(), ErrClosed)
	} else if err != nil {
		return none, err
	}
	defer m.leave(outer)
	if e.detached {
		return none, detached()
	}
	return fn()
}

// lacks reports whether an association of the entity has yet to be read under the scopes that scope stands for.
func (e *entry) lacks(a *mapping.Assoc, scope value.Value) bool {
	if e.detached {
		return false
	}
	if a.IsRef() {
		state := a.State(e.ptr)
		return state.Target.IsNil() && !state.Key.IsNull()
	}
	c := e.collection(a)
	return c.Unloaded || c.Scope != scope && e.stored && !c.Replaced
}

// lazyLoad loads an association of an entity, and of as many of its siblings as fit in one statement.
func (m *Manager) lazyLoad(ctx context.Context, e *entry, a *mapping.Assoc) error {
	return m.fetchWithSiblings(ctx, e, a, "lazy load")
}

func (m *Manager) fetchWithSiblings(ctx context.Context, e *entry, a *mapping.Assoc, verb string) error {
	scope, err := m.factory.typeOf(a.Target).scopeKey(ctx)
	if !e.lacks(a, scope) {
		return nil
	} else if err != nil {
		return err
	}
	owners := []*entry{e}
	if g := e.group; g != nil && len(g.entries) > 1 {
		if g.next == nil {
			g.next = map[progress]int{}
		}
		at := g.next[progress{a, scope}]
		for ; at < len(g.entries) && len(owners) < m.factory.config.BatchSize; at++ {
			// A tracked entity must not be given read-only associations, whose changes would be lost.
			if sibling := g.entries[at]; sibling != e && sibling.readOnly == e.readOnly && sibling.streamed == e.streamed && sibling.lacks(a, scope) {
				owners = append(owners, sibling)
			}
		}
		g.next[progress{a, scope}] = at
	}
	return m.fetch(ctx, a, owners, verb)
}

// fetch loads an association for those of the owners that lack it.
func (m *Manager) fetch(ctx context.Context, a *mapping.Assoc, owners []*entry, verb string) error {
	l := loading{kind: m.factory.typeOf(a.Target), cause: cause{verb: verb, assoc: a}, readOnly: true}
	scope, err := l.kind.scopeKey(ctx)
	streamed := true
	var lacking []*entry
	for _, e := range owners {
		if e.lacks(a, scope) {
			lacking = append(lacking, e)
			l.readOnly, streamed = l.readOnly && e.readOnly, streamed && e.streamed
		}
	}
	if lacking == nil {
		return nil
	} else if err != nil {
		return err
	}
	if streamed {
		l.stream = lacking[0].group.stream
	}
	if a.IsRef() {
		return m.fetchRefs(ctx, &l, a, lacking)
	}
	return m.fetchCollections(ctx, &l, a, lacking, scope)
}

func (m *Manager) fetchRefs(ctx context.Context, l *loading, a *mapping.Assoc, owners []*entry) error {
	keys := make([]value.Value, len(owners))
	for i, e := range owners {
		keys[i] = a.State(e.ptr).Key
	}
	found, err := m.findAll(ctx, l, keys)
	for i, target := range found {
		if state := a.State(owners[i].ptr); target != nil && state.Key == keys[i] {
			state.Target = target.ptr
		}
	}
	return err
}

// preload loads the paths from the entries, one statement for each association and chunk.
func (m *Manager) preload(ctx context.Context, entries []*entry, paths []query.Path) error {
	for _, path := range paths {
		if err := m.fetch(ctx, path.Assoc, entries, "preload"); err != nil {
			return err
		}
		if len(path.Then) == 0 {
			continue
		}
		var next []*entry
		t, seen := m.tableFor(path.Assoc.Target), map[*entry]bool{}
		for _, e := range entries {
			for _, item := range e.related(path.Assoc, false) {
				if other := t.entryOf(item); other != nil && !seen[other] {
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
