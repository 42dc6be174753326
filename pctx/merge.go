package pctx

import (
	"cmp"
	"context"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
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
	err := m.doWith(ctx, detached, func(k *model.Type, p mapping.Ptr) (err error) {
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
	// repeated says that the root is new and has been merged before, so that this call is to make another copy of it all.
	repeated bool
}

type mergeNode struct {
	kind   *model.Type
	source mapping.Ptr
	row    []value.Value // nil if the source is the managed instance itself
	said   []track.Said  // for each of the type's collections
	entry  *track.Entry  // the managed instance, once there is one
	target mapping.Ptr
	made   bool
}

func (m *Manager) merge(ctx context.Context, k *model.Type, p mapping.Ptr) (mapping.Ptr, error) {
	if err := m.tx.writable(); err != nil {
		return mapping.Ptr{}, err
	}
	g := merging{Manager: m, ctx: ctx, known: map[mapping.Ptr]*mergeNode{}}
	g.repeated = m.tracker.Table(k).CopyOf(p).MergedByName()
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
	if root.made {
		root.entry.NoteMergedByName()
	}
	return root.target, g.loadEager()
}

func (g *merging) reach(k *model.Type, p mapping.Ptr) *mergeNode {
	n := g.known[p]
	if n == nil {
		n = &mergeNode{kind: k, source: p}
		g.known[p], g.nodes = n, append(g.nodes, n)
	}
	return n
}

// byKind yields the nodes of each type together.
func byKind(nodes []*mergeNode, fn func(*model.Type, []*mergeNode) error) error {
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
	return byKind(level, func(k *model.Type, nodes []*mergeNode) error {
		t, keys := g.tracker.Table(k), make([]value.Value, len(nodes))
		for i, n := range nodes {
			switch e := t.EntryOf(n.source); {
			case e.RemovedByName() && e.State() == track.Removed:
				return fault.New(ErrNotManaged, "%s has been removed; use Persist to bring it back", e)
			case e.Managed() || e.Gone() && e.HasRow() && !e.RemovedByName():
				n.entry = e
			case !g.repeated && t.CopyOf(n.source) != nil:
				n.entry, n.made = t.CopyOf(n.source), true
			default:
				keys[i] = model.KeyOrNull(k.Type, n.source)
			}
		}
		found, err := g.findAll(g.ctx, &loading{kind: k, cause: cause{verb: "merge", kind: k}, moving: true}, keys)
		if err != nil {
			return err
		}
		for i, n := range nodes {
			n.entry = cmp.Or(n.entry, found[i])
			if err := g.check(n, keys[i]); err != nil {
				return err
			}
			if err := g.follow(n); err != nil {
				return err
			}
		}
		for i, a := range k.Collections {
			var owners []*track.Entry
			for _, n := range nodes {
				if n.entry != nil && n.row != nil && (g.replaces(a, n.said[i]) || a.Through != nil && a.Positioned() && len(n.said[i].Edits) > 0) {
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

// replaces reports whether what a detached collection holds is to be all that the managed one does. If it is not owned,
// that is its children's to say, and if it was loaded under other scopes, it has not seen them all.
func (g *merging) replaces(a *mapping.Assoc, s track.Said) bool {
	scope, _ := g.factory.model.TypeOf(a.Target).ScopeKey(g.ctx) // the load reports a missing tenant
	return s.Replaced && (a.Owned() || s.Loaded) || s.Whole && a.Owned() && (s.Scope.IsNull() || s.Scope == scope)
}

func (g *merging) check(n *mergeNode, key value.Value) error {
	k := n.kind
	if n.entry != nil {
		n.target = n.entry.Entity()
		if n.target == n.source {
			return cmp.Or(k.CheckTenant(g.ctx, n.entry.StoredValue), g.rebase(g.ctx, n.entry))
		}
	}
	if n.entry == nil && key.IsNull() {
		if err := g.refuseZeroRow(g.ctx, k, n.source); err != nil {
			return err
		}
	}
	n.row = make([]value.Value, len(k.Columns))
	if err := k.Values(n.source, n.row); err != nil {
		return misuse(err)
	}
	if k.Version != nil && !n.made {
		given := n.row[k.Version.Index]
		if n.entry == nil && !key.IsNull() && (given.N != 0 || k.StoredAtVersionZero(n.source)) {
			return fault.Also(fault.New(ErrStale, "%s was deleted after version %s was read", k.Describe(key), given), ErrVersionMismatch)
		}
		if err := checkVersion(n.entry, given); err != nil && !n.entry.Repeats(n.row) {
			return err
		}
	}
	for _, s := range k.Tenants {
		if i := s.Column.Index; n.entry != nil && s.Column.IsZero(n.source) {
			n.row[i] = n.entry.StoredValue(s.Column)
		} else if n.entry != nil && n.row[i] != n.entry.StoredValue(s.Column) {
			return k.Foreign(s.Column)
		}
	}
	return nil
}

// checkVersion compares a version that the caller gave with that of the managed instance, if there is one.
func checkVersion(e *track.Entry, given value.Value) error {
	if e == nil {
		return nil
	}
	return e.CheckVersion(given)
}

func (g *merging) follow(n *mergeNode) (err error) {
	for _, a := range n.kind.Refs {
		if target := a.State(n.source).Target; a.Cascade && !target.IsNil() {
			g.reach(g.factory.model.TypeOf(a.Target), target)
		}
	}
	n.said = make([]track.Said, len(n.kind.Collections))
	for i, a := range n.kind.Collections {
		if n.row == nil {
			n.said[i].Members = track.Members(n.entry.Collection(a))
		} else if n.said[i], err = g.tracker.Read(a, n.source); err != nil {
			return err
		}
		for _, item := range slices.Concat(n.said[i].Members, n.said[i].Moved) {
			if a.Cascade {
				g.reach(g.factory.model.TypeOf(a.Target), item)
			}
		}
	}
	return nil
}

// loadReferred loads the rows of the detached entities that associations with no cascade lead to.
func (g *merging) loadReferred() error {
	keys := make([][]value.Value, len(g.factory.model.Types))
	want := func(a *mapping.Assoc, item mapping.Ptr) {
		if t := g.tracker.TableOf(a.Target); !item.IsNil() && g.known[item] == nil && t.InstanceOf(item) == nil {
			keys[t.Type().Index] = append(keys[t.Type().Index], model.KeyOrNull(a.Target, item))
		}
	}
	for _, n := range g.nodes {
		if n.row == nil {
			continue
		}
		for _, a := range n.kind.Refs {
			if n.entry == nil || a.Key(n.target) != a.Key(n.source) {
				want(a, a.State(n.source).Target)
			}
		}
		for i, a := range n.kind.Collections {
			for _, edit := range n.said[i].Edits {
				want(a, edit.Item)
			}
			for _, item := range n.said[i].Members {
				if g.replaces(a, n.said[i]) {
					want(a, item)
				}
			}
		}
	}
	for i, k := range g.factory.model.Types {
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
	if item.IsNil() {
		return item
	}
	if e := g.tracker.TableOf(t).InstanceOf(item); e != nil {
		return e.Entity()
	}
	return item
}

// create persists a copy of each entity that has no row.
func (g *merging) create() (err error) {
	type identity struct {
		kind *model.Type
		key  value.Value
	}
	var made []*mergeNode
	targets := map[identity]mapping.Ptr{}
	for _, n := range g.nodes {
		if n.entry != nil {
			continue
		}
		key, set := n.kind.KeyOf(n.source)
		n.target, n.made = targets[identity{n.kind, key}], true
		if n.target.IsNil() || !set {
			n.target = n.kind.New()
			targets[identity{n.kind, key}] = n.target
		}
		made = append(made, n)
	}
	for _, n := range made {
		if err := g.copyColumns(n); err != nil {
			return err
		}
		for _, a := range n.kind.Refs {
			from := a.State(n.source)
			if target := g.counterpart(a.Target, from.Target); !target.IsNil() {
				track.Point(a.State(n.target), target, value.Value{})
			} else {
				track.Point(a.State(n.target), target, from.Key)
			}
		}
	}
	for _, n := range made {
		if err = g.persist(g.ctx, n.kind, n.target, n == g.nodes[0]); err != nil {
			for _, n := range made {
				if e := g.tracker.Table(n.kind).EntryOf(n.target); e != nil {
					e.Withdraw()
				}
			}
			return err
		}
	}
	for _, n := range made {
		n.entry = g.tracker.Table(n.kind).EntryOf(n.target)
		n.entry.NoteCopy(n.source)
		n.row, _ = n.kind.Readable(n.target) // it now has its tenant
	}
	return nil
}

func (g *merging) copyColumns(n *mergeNode) error {
	k := n.kind
	for i, c := range k.Columns {
		if c.Ref != nil || k.ServerManaged(c) || c.IsKey && n.entry != nil {
			continue
		}
		// A place that the source has only kept must not undo what a flush has numbered since.
		if n.entry != nil && k.IsPosition(c) && (n.made || n.row[i] == n.entry.FirstValue(c) && n.row[i] != n.entry.StoredValue(c)) {
			continue
		}
		if err := c.Set(n.target, n.row[i]); err != nil {
			return misuse(&mapping.ColumnError{Type: k.Type, Column: c, Err: err})
		}
	}
	return nil
}

func (g *merging) apply() error {
	for _, n := range g.nodes {
		if n.row == nil {
			continue
		}
		n.entry.Track()
		if err := g.copyColumns(n); err != nil {
			return err
		}
		for _, a := range n.kind.Refs {
			g.copyRef(n, a)
		}
	}
	for _, n := range g.nodes {
		for i, a := range n.kind.Collections {
			if said := n.said[i]; n.row != nil {
				said.Loaded = said.Loaded || n.made // earlier calls may have given its copy members
				n.entry.MergeCollection(a, said, g.replaces(a, n.said[i]), func(item mapping.Ptr) mapping.Ptr { return g.counterpart(a.Target, item) })
			}
		}
		g.notifyOf(g.ctx, EventMerge, n.entry)
	}
	return public(g.tracker.TakeErr())
}

func (g *merging) copyRef(n *mergeNode, a *mapping.Assoc) {
	from, key := a.State(n.source), a.Key(n.source)
	target := g.counterpart(a.Target, from.Target)
	switch unedited := from.Owner != nil && from.When == 0 && !from.Cleared; {
	case unedited && !n.made && key == n.entry.FirstRef(a) && key != a.Key(n.target):
		// The source has only kept the parent that it was loaded with, which must not undo another call's move.
	case target.IsNil(), target == from.Target && g.tracker.TableOf(a.Target).EntryOf(target) == nil && key == a.Key(n.target) && !from.Key.IsNull():
		n.entry.MergeRef(a, mapping.Ptr{}, key)
	default:
		n.entry.MergeRef(a, target, value.Value{})
	}
}

func (g *merging) loadEager() error {
	return byKind(g.nodes, func(k *model.Type, nodes []*mergeNode) error {
		for _, a := range k.Eager {
			entries := make([]*track.Entry, len(nodes))
			for i, n := range nodes {
				entries[i] = n.entry
			}
			if err := g.fetch(g.ctx, a, entries, "eager load"); err != nil {
				return err
			}
		}
		return nil
	})
}
