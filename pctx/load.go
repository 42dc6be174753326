package pctx

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/mapping"
	"github.com/steward/steward/internal/query"
	"github.com/steward/steward/internal/value"
)

// loading is the reading of one result, which may take several statements, into the Manager.
type loading struct {
	kind      *entityType
	cause     cause
	readOnly  bool
	stream    *stream
	overwrite bool // a managed entity takes the row's values
	locking   bool
	distinct  bool // no row can be that of an entity that the Manager holds, or of an earlier row
	asStored  bool // a removed entity whose row is still there is part of the result, as it is of a count

	keep func(row []value.Value) bool            // if not nil, says which rows to take
	each func(e *entry, row []value.Value) error // if not nil, hears of each entity taken

	entries []*entry // the result
	fresh   []*entry // those that were read from their rows, if anything is left to do for them
	made    int      // how many of the result are new to the Manager
}

// stream is the entities that one chunk of a streamed query has brought into the Manager.
type stream struct{ entries []*entry }

func (m *Manager) endStream(s *stream) {
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, e := range s.entries {
		if e.streamed {
			e.forget()
		}
	}
}

func (m *Manager) loadSelect(ctx context.Context, l *loading, s *query.Select) error {
	statement, err := m.factory.write(ctx, s)
	if err != nil {
		return err
	}
	return m.loadStatement(ctx, l, &statement)
}

func (m *Manager) loadStatement(ctx context.Context, l *loading, s *query.Statement) error {
	t := m.tableOf(l.kind)
	q := driver.Query{SQL: s.SQL, Args: s.Args, Row: func(row []value.Value) error { return t.takeRow(l, row) }}
	return m.query(ctx, &q, request{cause: l.cause, secret: s.Secret, needsTx: l.locking})
}

// takeRow turns a row into an entity of the result. One that is already managed is not overwritten, so reads repeat.
func (t *table) takeRow(l *loading, row []value.Value) error {
	if l.keep != nil && !l.keep(row) {
		return nil
	}
	k := t.kind
	key, err := k.KeyIn(row)
	if err != nil || key.IsNull() {
		return fmt.Errorf("a row of %s has a key that is NULL or cannot be read as a %s", k.Name, k.KeyType())
	}
	var e *entry
	if !l.distinct {
		e = t.get(key)
	}
	switch {
	case e == nil:
		e, err = t.manage(l, key, row)
	case l.overwrite && e.stored && !e.removed:
		err = e.overwrite(row)
		l.fresh = append(l.fresh, e)
	default:
		err = l.reuse(e)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", k.describe(key), err)
	}
	if !e.removed || l.asStored {
		l.entries = append(l.entries, e)
	}
	if l.each != nil {
		return l.each(e, row)
	}
	return nil
}

// reuse prepares an entity that the Manager already holds for being part of the result.
func (l *loading) reuse(e *entry) error {
	if !e.readOnly || l.stream != nil || l.readOnly && !e.streamed {
		return nil
	}
	return e.track()
}

func (t *table) manage(l *loading, key value.Value, row []value.Value) (*entry, error) {
	k, p := t.kind, t.kind.New()
	if err := k.Fill(p, row); err != nil {
		return nil, err
	}
	e := t.newEntry(p)
	e.key, e.stored = key, true
	e.bindLoaded()
	if l.made++; k.afterLoad != nil || k.eager != nil {
		l.fresh = append(l.fresh, e)
	}
	if l.stream != nil {
		e.streamed, l.stream.entries = true, append(l.stream.entries, e)
	}
	if l.readOnly || t.manager.tx.options.ReadOnly {
		e.readOnly, t.manager.untracked = true, true
		t.put(e)
		e.gatherChildren()
		return e, nil
	}
	if l.distinct {
		t.list, t.unindexed = append(t.list, e), t.unindexed+1
	} else {
		t.enlist(e)
		t.put(e)
	}
	if err := k.Take(&e.snap, p, &t.arena); err != nil {
		e.forget()
		return nil, err
	}
	e.gatherChildren()
	return e, nil
}

// overwrite gives a managed entity the values of its row, and makes it clean.
func (e *entry) overwrite(row []value.Value) error {
	k := e.kind()
	if err := e.track(); err != nil {
		return err
	}
	if err := k.Fill(e.ptr, row); err != nil {
		return err
	}
	if e.touched, e.orphaned = false, false; !e.readOnly {
		if err := e.snapshot(); err != nil {
			return err
		}
	}
	for _, a := range k.refs {
		state := a.State(e.ptr)
		state.Binding = mapping.Binding{Owner: e, Assoc: a}
		if !state.Target.IsNil() && e.table.manager.tableFor(a.Target).entryOf(state.Target) == nil {
			state.SetKey(a.Key(e.ptr))
		}
		e.joinParent(a)
	}
	return nil
}

// finishLoad makes the result siblings, and loads and runs what a newly read entity is owed. If that or the read has
// failed, the entities that went without are detached, so that they are never seen half made.
func (m *Manager) finishLoad(ctx context.Context, l *loading, err error) error {
	m.regroup(ctx, l)
	k := l.kind
	if err == nil && l.made > 0 && m.observed() {
		m.notify(ctx, Event{Kind: EventLoad, Entity: k.Name, Rows: int64(l.made), Cause: l.cause.String()})
	}
	for _, a := range k.eager {
		if err == nil {
			err = m.fetch(ctx, a, l.fresh, "eager load")
		}
	}
	if err == nil && k.afterLoad != nil && l.fresh != nil {
		err = m.callOut(ctx, func(ctx context.Context) error {
			for _, e := range l.fresh {
				if err := k.afterLoad(ctx, e.ptr); err != nil {
					return fmt.Errorf("pctx: AfterLoad of %s: %w", e, err)
				}
			}
			return nil
		})
	}
	if err != nil && !l.overwrite {
		for _, e := range l.fresh {
			e.forget()
		}
	}
	return err
}

func (m *Manager) regroup(ctx context.Context, l *loading) {
	siblings := len(l.kind.Assocs) > 0 && len(l.entries) > 1
	if !siblings && !m.factory.scoped && l.stream == nil {
		return
	}
	g := &group{stream: l.stream}
	if m.factory.scoped {
		g.ctx = ctx
	}
	if siblings {
		g.entries, g.next = make([]*entry, 0, len(l.entries)), map[progress]int{}
	}
	var kept []*entry
	var theirs []context.Context
	for _, e := range l.entries {
		switch {
		case e.group == g: // an entity that many owners share is in the result once for each
		case e.group != nil && (!siblings || e.streamed != (l.stream != nil)):
			l.rescope(ctx, e)
		default:
			if e.group != nil && m.factory.scoped && !l.rescopes(ctx) {
				kept, theirs = append(kept, e), append(theirs, e.group.ctx)
			}
			if e.group = g; siblings {
				g.entries = append(g.entries, e)
			}
		}
	}
	for i, e := range kept {
		e.setScope(theirs[i])
	}
}

// rescopes reports whether the flush should go by ctx's scopes from now on for the entities that were already managed.
// It should for those that the caller has asked for, unless that would let it write across tenants.
func (l *loading) rescopes(ctx context.Context) bool {
	return l.cause.assoc == nil && (l.locking || !l.overwrite) && ctx.Value(allTenantsKey{}) == nil
}

func (l *loading) rescope(ctx context.Context, e *entry) {
	if e.table.manager.factory.scoped && l.rescopes(ctx) {
		e.setScope(ctx)
	}
}

func (e *entry) setScope(ctx context.Context) {
	var own group
	if e.group != nil {
		own = *e.group
	}
	own.ctx, e.group = ctx, &own
}

// Find returns the entity with this key, or [ErrNotFound]. It asks the identity map first, and never flushes. The key
// has the type of the key field, or another of the same kind; for a composite key it is a struct of the parts.
func Find[T any](ctx context.Context, m *Manager, id any) (*T, error) {
	return locked(ctx, m, func() (*T, error) {
		k, err := mappedType[T](m.factory)
		if err != nil {
			return nil, err
		}
		key, err := k.EncodeKey(id)
		if err != nil {
			return nil, misuse(err)
		}
		e, err := m.find(ctx, k, key)
		if err != nil {
			return nil, err
		}
		return mapping.As[T](e.ptr), nil
	})
}

func (m *Manager) find(ctx context.Context, k *entityType, key value.Value) (*entry, error) {
	l := loading{kind: k, cause: cause{verb: "find", kind: k}}
	e, known, err := m.lookUp(ctx, &l, key)
	if !known && err == nil {
		e, err = m.loadOne(ctx, &l, key)
		err = m.finishLoad(ctx, &l, err)
	}
	if e == nil && err == nil {
		return nil, fault(ErrNotFound, "%s", k.describe(key))
	}
	return e, err
}

// lookUp answers from the identity map if it can. A key that no column could hold is known to have no row.
func (m *Manager) lookUp(ctx context.Context, l *loading, key value.Value) (e *entry, known bool, err error) {
	if e = m.tableOf(l.kind).get(key); e == nil || l.overwrite {
		return nil, key.IsNull() || mapping.CheckValue(key) != nil, nil
	}
	if visible, err := e.visible(ctx); !visible || e.removed {
		return nil, true, err
	}
	l.rescope(ctx, e)
	return e, true, l.reuse(e)
}

// loadOne reads the row that the database takes the key to mean, whose own key may be spelled differently.
func (m *Manager) loadOne(ctx context.Context, l *loading, key value.Value) (_ *entry, err error) {
	before := len(l.entries)
	l.distinct = m.tableOf(l.kind).empty()
	defer func() { l.distinct = false }()
	if k := l.kind; k.findSQL != "" {
		err = m.loadStatement(ctx, l, &query.Statement{SQL: k.findSQL, Args: key.Split(), Secret: k.secretKey()})
	} else {
		err = m.loadSelect(ctx, l, k.byKeys(key))
	}
	if err != nil || len(l.entries) == before {
		return nil, err
	}
	return l.entries[before], nil
}

func (k *entityType) byKeys(keys ...value.Value) *query.Select {
	return &query.Select{From: k.Type, Entities: true, Where: []query.Node{query.KeysIn(query.Columns(k.Key), keys)}}
}

func (m *Manager) chunkSize(t *mapping.Type) int {
	const composite = 100 // these are spelled out as alternatives, which are slow to plan
	if len(t.Key) > 1 {
		return min(composite, m.factory.config.BatchSize)
	}
	return m.factory.config.BatchSize
}

// findAll returns the entity for each key, or nil where there is none.
func (m *Manager) findAll(ctx context.Context, l *loading, keys []value.Value) ([]*entry, error) {
	found := make(map[value.Value]*entry, len(keys))
	var missing []value.Value
	for _, key := range keys {
		if _, asked := found[key]; asked {
			continue
		}
		e, known, err := m.lookUp(ctx, l, key)
		if err != nil {
			return nil, err
		}
		if found[key] = e; !known {
			missing = append(missing, key)
		} else if e != nil {
			l.entries = append(l.entries, e)
		}
	}
	var err error
	for chunk := range slices.Chunk(missing, m.chunkSize(l.kind.Type)) {
		if err = m.loadKeys(ctx, l, chunk, found); err != nil {
			break
		}
	}
	if err = m.finishLoad(ctx, l, err); err != nil {
		return nil, err
	}
	entries := make([]*entry, len(keys))
	for i, key := range keys {
		entries[i] = found[key]
	}
	return entries, nil
}

func (m *Manager) loadKeys(ctx context.Context, l *loading, keys []value.Value, found map[value.Value]*entry) (err error) {
	if len(keys) == 1 {
		found[keys[0]], err = m.loadOne(ctx, l, keys[0])
		return err
	}
	before := len(l.entries)
	if err := m.loadSelect(ctx, l, l.kind.byKeys(keys...)); err != nil {
		return err
	}
	read, strayed := l.entries[before:], false
	for _, e := range read {
		previous, asked := found[e.key]
		found[e.key], strayed = e, strayed || !asked || previous != nil
	}
	if numeric(keys[0]) || keys[0].Kind == value.UUID || len(read) == 0 || len(read) == len(keys) && !strayed {
		return nil
	}
	// A collation may have matched keys that are spelled differently from their rows'. Only it can say which.
	spellings := map[string]bool{}
	for _, e := range read {
		spellings[loosely(e.key)] = true
	}
	for _, key := range keys {
		if found[key] == nil && (strayed || spellings[loosely(key)]) {
			if found[key], err = m.loadOne(ctx, l, key); err != nil {
				return err
			}
		}
	}
	return nil
}

func loosely(key value.Value) string { return strings.ToLower(strings.TrimRight(key.S, " ")) }

// exists reports whether Find would find the key, without loading the entity.
func (m *Manager) exists(ctx context.Context, k *entityType, key value.Value) (bool, error) {
	if e, known, err := m.lookUp(ctx, &loading{kind: k, readOnly: true}, key); known || err != nil {
		return e != nil, err
	}
	s, found := k.byKeys(key), false
	s.Entities = false
	statement, err := m.factory.write(ctx, s)
	if err != nil {
		return false, err
	}
	err = m.scan(ctx, k, &statement, func([]value.Value) error {
		found = true
		return nil
	})
	return found, err
}
