package pctx

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// loading is the reading of one result, which may take several statements, into the Manager.
type loading struct {
	kind      *entityType
	cause     cause
	readOnly  bool
	stream    *stream
	overwrite bool // a managed entity takes the row's values
	locking   bool
	fewKeys   bool // the statement asks for only a few rows, by key
	distinct  bool // no row can be that of an entity that the Manager holds, or of an earlier row
	asStored  bool // a removed entity whose row is still there is part of the result, as it is of a count

	keep func(row []value.Value) bool            // if not nil, says which rows to take
	each func(e *entry, row []value.Value) error // if not nil, hears of each entity taken

	entries []*entry // the result
	fresh   []*entry // those that were read from their rows, if anything is left to do for them
	made    int      // how many of the result are new to the Manager

	byKey     bool        // the database has matched the row with a key that was bound
	respelled []respelled // rows that it may not be able to match so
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
	l.byKey = s.SQL == l.kind.findSQL
	q := driver.Query{SQL: s.SQL, Args: s.Args, Brief: l.byKey || l.fewKeys, Row: func(row []value.Value) error { return t.takeRow(l, row) }}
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
		if e, err = t.manage(l, key, row); k.canRespell && !l.byKey && err == nil {
			l.noteSpelling(e, row)
		}
	case l.overwrite && e.stored && !e.removed:
		err = e.overwrite(row)
		l.fresh = append(l.fresh, e)
	default:
		err = l.reuse(e)
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", k.describe(key), err)
	}
	if len(l.entries) == cap(l.entries) && len(l.entries) >= 8 {
		t.expectMore(l)
	}
	if !e.removed || l.asStored {
		l.entries = append(l.entries, e)
	}
	if l.each != nil {
		return l.each(e, row)
	}
	return nil
}

// expectMore makes room for the rest of a result, at once if it is like the last and otherwise by doubling.
func (t *table) expectMore(l *loading) {
	more := max(len(l.entries), int(t.kind.lastResult.Load())-len(l.entries))
	if l.entries = slices.Grow(l.entries, more); l.distinct && !l.readOnly {
		t.list = slices.Grow(t.list, more)
	}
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
	e.bindStored(true)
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
	if l.respelled != nil {
		err = m.checkSpellings(ctx, l, err)
	}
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
