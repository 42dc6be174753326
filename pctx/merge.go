package pctx

import (
	"context"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Merge copies a detached entity's state onto the managed instance of its row, loading that if need be, and returns it.
// The argument stays detached, and the two share no memory. With no row, or a zero generated key, a copy is persisted.
//
// It follows associations that have the cascade option. A collection that is not loaded, or is the zero value, leaves
// the stored one as it is. The version, and the created, updated and generated fields, are never copied.
//
// A version that differs from the row's, or one that is not zero when the row is gone, is [ErrStale]. If Merge fails,
// no entity has changed.
func Merge[T any](ctx context.Context, m *Manager, detached *T) (*T, error) {
	var merged mapping.Ptr
	err := m.doWith(ctx, detached, func(k *entityType, p mapping.Ptr) (err error) {
		merged, err = m.merge(ctx, k, p)
		return err
	})
	return mapping.As[T](merged), err
}

// merging is one call of Merge. It reads and checks the whole graph before it changes anything.
type merging struct {
	*Manager
	ctx   context.Context
	nodes []*mergeNode
	known map[mapping.Ptr]*mergeNode
}

type mergeNode struct {
	kind   *entityType
	source mapping.Ptr
	state  mapping.Ptr // source, or a copy that points to the parent whose collection held it
	row    []value.Value
	views  []view // for each association
	entry  *entry // the managed instance, if there was one
	target mapping.Ptr
}

func (m *Manager) merge(ctx context.Context, k *entityType, p mapping.Ptr) (mapping.Ptr, error) {
	if err := m.tx.writable(); err != nil {
		return mapping.Ptr{}, err
	}
	g := merging{Manager: m, ctx: ctx, known: map[mapping.Ptr]*mergeNode{}}
	root := g.reach(k, p)
	for start := 0; start < len(g.nodes); {
		level := g.nodes[start:]
		start = len(g.nodes)
		if err := g.read(level); err != nil {
			return mapping.Ptr{}, err
		}
	}
	if err := g.loadReferred(); err != nil {
		return mapping.Ptr{}, err
	}
	if err := g.create(); err != nil {
		return mapping.Ptr{}, err
	}
	if err := g.apply(); err != nil {
		m.tx.doom(err) // part of the graph has been copied
		return mapping.Ptr{}, err
	}
	return root.target, g.loadEager()
}

func (g *merging) reach(k *entityType, p mapping.Ptr) *mergeNode {
	n := g.known[p]
	if n == nil {
		n = &mergeNode{kind: k, source: p, state: p}
		g.known[p], g.nodes = n, append(g.nodes, n)
	}
	return n
}

// byKind yields the nodes of each type together.
func byKind(nodes []*mergeNode, fn func(*entityType, []*mergeNode) error) error {
	for rest := slices.Clone(nodes); len(rest) > 0; {
		k := rest[0].kind
		var same []*mergeNode
		rest = slices.DeleteFunc(rest, func(n *mergeNode) bool {
			if n.kind == k {
				same = append(same, n)
			}
			return n.kind == k
		})
		if err := fn(k, same); err != nil {
			return err
		}
	}
	return nil
}

// read finds the managed instances of one level of the graph, and reaches the next.
func (g *merging) read(level []*mergeNode) error {
	return byKind(level, func(k *entityType, nodes []*mergeNode) error {
		keys := make([]value.Value, len(nodes))
		for i, n := range nodes {
			if n.entry = g.tableOf(k).entryOf(n.source); n.entry != nil && n.entry.removed {
				return fault(ErrNotManaged, "%s has been removed; use Persist to bring it back", n.entry)
			} else if key, set := k.KeyOf(n.state); set && n.entry == nil {
				keys[i] = key
			}
		}
		found, err := g.findAll(g.ctx, &loading{kind: k, cause: cause{verb: "merge", kind: k}}, keys)
		if err != nil {
			return err
		}
		for i, n := range nodes {
			if n.entry == nil {
				n.entry = found[i]
			}
			if err := g.check(n, keys[i]); err != nil {
				return err
			}
			g.follow(n)
		}
		for i, a := range k.Assocs {
			var owners []*entry
			for _, n := range nodes {
				if n.entry != nil && n.views[i].whole && a.Owned() && n.target != n.source {
					owners = append(owners, n.entry)
				}
			}
			if len(owners) == 1 { // a loop may be merging the entities of a result one by one
				err = g.fetchWithSiblings(g.ctx, owners[0], a, "merge")
			} else {
				err = g.fetch(g.ctx, a, owners, "merge")
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

func (g *merging) check(n *mergeNode, key value.Value) error {
	k := n.kind
	if n.entry != nil {
		if n.target = n.entry.ptr; n.target == n.source {
			return n.entry.checkTenant(g.ctx)
		}
	}
	n.row = make([]value.Value, len(k.Columns))
	if err := k.Values(n.state, n.row); err != nil {
		return misuse(err)
	}
	if k.Version != nil {
		given := n.row[k.Version.Index]
		if n.entry == nil && given.N != 0 && !key.IsNull() {
			return also(fault(ErrStale, "%s was deleted after version %s was read", k.describe(key), given), ErrVersionMismatch)
		}
		if err := n.entry.checkVersion(given); err != nil {
			return err
		}
	}
	for _, s := range k.tenants {
		if i := s.column.Index; n.entry != nil && s.column.IsZero(n.state) {
			n.row[i] = n.entry.storedValue(s.column)
		} else if n.entry != nil && n.row[i] != n.entry.storedValue(s.column) {
			return k.foreign(s.column)
		}
	}
	return nil
}

// checkVersion compares a version that the caller gave with that of the managed instance, if there is one.
func (e *entry) checkVersion(given value.Value) error {
	if e == nil {
		return nil
	}
	if current := e.storedValue(e.kind().Version); current != given {
		return versionMismatch(e, given, current)
	}
	return nil
}

func (g *merging) follow(n *mergeNode) {
	for _, a := range n.kind.Assocs {
		v := viewOf(a, n.source)
		if a.IsRef() {
			v = viewOf(a, n.state)
		}
		n.views = append(n.views, v)
		if !a.Cascade {
			continue
		}
		for _, item := range slices.Concat(v.items, v.moved) {
			if child := g.reach(g.factory.typeOf(a.Target), item); v.unbound && child.state == item && child.views == nil {
				child.state = a.Target.Copy(item)
				a.Back.State(child.state).SetTarget(n.state)
				g.known[n.state] = n
			}
		}
	}
}

// loadReferred loads the rows of the detached entities that associations with no cascade lead to.
func (g *merging) loadReferred() error {
	keys := make([][]value.Value, len(g.factory.types))
	for _, n := range g.nodes {
		for i, a := range n.kind.Assocs {
			v, t := n.views[i], g.tableFor(a.Target)
			if n.target == n.source || a.IsRef() && n.entry != nil && a.Key(n.target) == a.Key(n.state) {
				continue
			}
			if !a.IsRef() && !a.Owned() {
				v.items = v.added
			}
			for _, item := range slices.Concat(v.items, v.removed) {
				if key, set := a.Target.KeyOf(item); set && g.known[item] == nil && t.instanceOf(item) == nil {
					keys[t.kind.index] = append(keys[t.kind.index], key)
				}
			}
		}
	}
	for i, k := range g.factory.types {
		if keys[i] != nil {
			if _, err := g.findAll(g.ctx, &loading{kind: k, cause: cause{verb: "merge", kind: k}}, keys[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

// counterpart returns the instance that stands for an item in the Manager. One that has none is left to fail the flush.
func (g *merging) counterpart(t *mapping.Type, item mapping.Ptr) mapping.Ptr {
	if n := g.known[item]; n != nil {
		return n.target
	}
	if e := g.tableFor(t).instanceOf(item); e != nil {
		return e.ptr
	}
	return item
}

// create persists a copy of each entity that has no row.
func (g *merging) create() (err error) {
	type identity struct {
		kind *entityType
		key  value.Value
	}
	var made []*mergeNode
	targets := map[identity]mapping.Ptr{}
	for _, n := range g.nodes {
		if n.entry != nil {
			continue
		}
		key, set := n.kind.KeyOf(n.state)
		if n.target = targets[identity{n.kind, key}]; n.target.IsNil() || !set {
			n.target = n.kind.New()
			targets[identity{n.kind, key}] = n.target
		}
		made = append(made, n)
	}
	for _, n := range made {
		if err := g.copyState(n); err != nil {
			return err
		}
	}
	for _, n := range made {
		if err = g.persist(g.ctx, n.kind, n.target, n == g.nodes[0]); err != nil {
			for _, n := range made {
				if e := g.tableOf(n.kind).entryOf(n.target); e != nil {
					e.forget()
					g.withdraw(e, mapping.Snapshot{})
				}
			}
			return err
		}
	}
	return nil
}

func (g *merging) copyState(n *mergeNode) error {
	k := n.kind
	for i, c := range k.Columns {
		if n.row == nil || c.Ref != nil || k.ServerManaged(c) || c.IsKey && n.entry != nil {
			continue
		}
		if err := c.Set(n.target, n.row[i]); err != nil {
			return misuse(&mapping.ColumnError{Type: k.Type, Column: c, Err: err})
		}
	}
	for _, a := range k.refs {
		from, to := a.State(n.state), a.State(n.target)
		switch target := g.counterpartOfRef(a, from.Target); {
		case !target.IsNil() && (target != from.Target || n.entry == nil || !a.Refers(n.target, target) || g.known[target] != nil):
			assignRef(to, target, value.Value{})
		case n.entry == nil || a.Key(n.state) != a.Key(n.target):
			assignRef(to, mapping.Ptr{}, from.Key)
		}
	}
	return nil
}

func (g *merging) counterpartOfRef(a *mapping.Assoc, target mapping.Ptr) mapping.Ptr {
	if target.IsNil() {
		return target
	}
	return g.counterpart(a.Target, target)
}

func (g *merging) apply() error {
	for _, n := range g.nodes {
		if n.entry != nil {
			if err := n.entry.track(); err != nil {
				return err
			}
			if err := g.copyState(n); err != nil {
				return err
			}
		}
	}
	for _, n := range g.nodes {
		e := g.tableOf(n.kind).entryOf(n.target)
		for i, a := range n.kind.Assocs {
			if !a.IsRef() {
				g.copyCollection(n, e.collection(a), n.views[i])
			}
		}
		g.notifyOf(g.ctx, EventMerge, e)
	}
	return nil
}

func (g *merging) copyCollection(n *mergeNode, c *mapping.Collection, v view) {
	counterparts := func(items []mapping.Ptr) []mapping.Ptr {
		out := make([]mapping.Ptr, len(items))
		for i, item := range items {
			out[i] = g.counterpart(c.Assoc.Target, item)
		}
		return out
	}
	switch {
	case n.source == n.target:
		for i, item := range counterparts(v.items) {
			if original := v.items[i]; item != original && c.Assoc.Cascade {
				c.Drop(func(other mapping.Ptr) bool { return other == original })
				add(c, []mapping.Ptr{item})
			}
		}
	case v.whole && c.Assoc.Owned():
		replace(c, counterparts(v.items))
	case len(v.added)+len(v.removed) > 0: // the rest of a collection that is not owned is its children's to say
		take(c, counterparts(v.removed))
		add(c, counterparts(v.added))
	}
}

func (g *merging) loadEager() error {
	return byKind(g.nodes, func(k *entityType, nodes []*mergeNode) error {
		for _, a := range k.eager {
			entries := make([]*entry, len(nodes))
			for i, n := range nodes {
				entries[i] = g.tableOf(k).entryOf(n.target)
			}
			if err := g.fetch(g.ctx, a, entries, "eager load"); err != nil {
				return err
			}
		}
		return nil
	})
}
