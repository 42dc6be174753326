package pctx

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

type writable interface {
	Write(env query.Env) (query.Statement, error)
}

func (f *Factory) write(ctx context.Context, q writable) (query.Statement, error) {
	statement, err := q.Write(model.Env{Model: f.model, Context: ctx})
	return statement, queryError(err)
}

func queryError(err error) error {
	if bad, ok := errors.AsType[*query.ValueError](err); ok {
		return fault.New(ErrInvalid, "%w", bad)
	} else if err != nil {
		return misuse(err)
	}
	return nil
}

// prepareQuery writes a query, after the flush that it calls for.
func (m *Manager) prepareQuery(ctx context.Context, s *query.Select) (query.Statement, error) {
	env := model.Env{Model: m.factory.model, Context: ctx}
	if !m.inHook(ctx) { // a hook sees the rows as they are stored, whether or not an earlier query has held deletes back
		env.Without = m.leftOut
	}
	write := func() (query.Statement, error) {
		statement, err := s.Write(env)
		return statement, queryError(err)
	}
	statement, err := write()
	if err != nil {
		return statement, err
	}
	r := flushRequest{cause: cause{verb: "flush before query", kind: m.factory.model.TypeOf(s.From)}, holds: true}
	r.needs = m.cannotLeaveOut(ctx, &statement)
	switch {
	case s.Lock != nil:
		// A locked row replaces its entity's state, so no change may be pending, whatever the flush mode.
		r.cause.verb = "flush before lock"
		if err = m.tx.writable(); err == nil {
			m.tx.noWait = s.Lock.NoWait
			err = m.flush(ctx, r)
		}
	case m.autoFlushes(ctx) && (r.needs != nil || m.affects(&statement)):
		err = m.flush(ctx, r)
	case r.needs != nil:
		err = m.sendHeld(ctx, r)
	default:
		return statement, nil
	}
	if err != nil {
		return statement, err
	}
	return write() // it may use keys that the flush has made
}

func (m *Manager) autoFlushes(ctx context.Context) bool {
	return m.mode == FlushAuto && m.tx.active && !m.tx.options.ReadOnly && !m.inHook(ctx)
}

// affects reports whether a pending change could alter a statement's result. It scans only the types that could.
func (m *Manager) affects(s *query.Statement) bool {
	for t := range m.tracker.Tables() {
		matters := slices.ContainsFunc(s.Reads, func(read *mapping.Type) bool {
			return slices.Contains(m.factory.model.TypeOf(read).Influences, t.Type())
		})
		if matters && t.HasChanges(false) {
			return true
		}
	}
	return false
}

func (m *Manager) scan(ctx context.Context, k *model.Type, s *query.Statement, row func([]value.Value) error) error {
	return m.query(ctx, &driver.Query{SQL: s.SQL, Args: s.Args, Row: row}, request{cause: cause{verb: "query", kind: k}, secret: s.Secret})
}

func (m *Manager) runLoad(ctx context.Context, k *model.Type, q *bridge.Load) ([]*track.Entry, error) {
	defer func() { m.tx.noWait = false }()
	statement, err := m.prepareQuery(ctx, &q.Select)
	if err != nil {
		return nil, err
	}
	l := loading{kind: k, cause: cause{verb: "query", kind: k}, readOnly: q.ReadOnly || q.Streamed, keep: q.Row, asStored: true}
	l.distinct, l.overwrite = m.tracker.Table(k).Empty(), k.View
	if q.Lock != nil {
		l.cause.verb, l.locking, l.overwrite = "lock", true, true
	}
	if q.Streamed {
		s := m.tracker.NewStream()
		l.stream, q.Release = s, func() {
			m.mu.Lock()
			defer m.mu.Unlock()
			s.End()
		}
	}
	if err := m.finishLoad(ctx, &l, m.loadStatement(ctx, &l, &statement)); err != nil {
		return nil, err
	}
	if len(l.entries) > 8 {
		k.LastResult.Store(int32(min(len(l.entries), track.RecycledRows)))
	}
	return l.entries, m.preload(ctx, l.entries, q.Preload)
}

// runRaw loads entities by the user's SQL. Scopes cannot be added to that, so they are applied to its rows.
func (m *Manager) runRaw(ctx context.Context, k *model.Type, sql query.Node) ([]*track.Entry, error) {
	statement, err := query.Raw(model.Env{Model: m.factory.model, Context: ctx}, sql)
	if err != nil {
		return nil, queryError(err)
	}
	if _, err := k.Filter(ctx); err != nil {
		return nil, err
	}
	// Anything but a plain SELECT may write or lock, and must then be part of the transaction.
	text := strings.ToUpper(strings.Join(strings.Fields(statement.SQL), " "))
	plain := strings.HasPrefix(text, "SELECT ") && !strings.Contains(text, " FOR ") && !strings.Contains(text, " LOCK IN ")
	stores := !plain && query.Stores(statement.SQL)
	if err := m.prepareRaw(ctx, k, stores); err != nil {
		return nil, err
	}
	t, l := m.tracker.Table(k), loading{kind: k, cause: cause{verb: "raw query", kind: k}, asStored: true, overwrite: stores || k.View, locking: stores}
	places, ordered := make([]int, len(k.Columns)), make([]value.Value, len(k.Columns))
	q := driver.Query{SQL: statement.SQL, Args: statement.Args}
	q.Columns = func(names []string) error { return placeColumns(k, names, places) }
	q.Row = func(row []value.Value) error {
		for i, place := range places {
			ordered[i] = row[place]
		}
		visible, err := k.Admits(ctx, func(c *mapping.Column) value.Value {
			v, _ := c.Codec.Normalize(ordered[c.Index]) // one that cannot be read is no tenant's
			return v
		})
		if err == nil && stores {
			err = m.noteStoredRow(&l, ordered, visible)
		}
		if err != nil || !visible {
			return err
		}
		return l.takeRow(t, ordered)
	}
	m.tx.wrote = m.tx.wrote || !plain && m.tx.writable() == nil
	err = m.query(ctx, &q, request{cause: l.cause, secret: hasSecret(k), needsTx: !plain && m.tx.active, once: !plain})
	if err != nil && stores && m.tx.active {
		m.tx.doom(err) // an entity that has not taken its row would undo the statement's work
	}
	return l.entries, m.finishLoad(ctx, &l, err)
}

// prepareRaw flushes for the user's SQL. A row that it stores replaces its entity's state, so then no change to an entity
// of that type may be pending, whatever the flush mode.
func (m *Manager) prepareRaw(ctx context.Context, k *model.Type, stores bool) (err error) {
	t, r := m.tracker.Table(k), flushRequest{cause: cause{verb: "flush before query", kind: k}, holds: true, needs: everything}
	stores = stores && m.tx.writable() == nil
	if stores && !m.inHook(ctx) && t.HasChanges(false) {
		err = m.flush(ctx, r)
	} else {
		err = m.flushForSQL(ctx, r)
	}
	if err == nil && stores {
		m.tracker.NoteBlindWrite(t)
	}
	return err
}

// noteStoredRow prepares the managed entity, if there is one, of a row that the user's SQL has stored. If the row is out
// of scope now, and so no part of the result, the entity takes it here.
func (m *Manager) noteStoredRow(l *loading, row []value.Value, visible bool) error {
	k := l.kind
	key, _ := k.KeyIn(row) // one that cannot be read is no entity's
	e := m.tracker.Table(k).Get(key)
	if e.State() != track.Stored {
		return nil
	}
	if !e.Snapshot().IsZero() && k.Dirty(e.Entity(), e.Snapshot()) {
		return fault.New(ErrUsage, "Raw has written the row of %s, whose own changes could not be flushed first; "+
			"in a hook or outside a transaction, assign to its fields instead", e)
	}
	if m.tx.writable() == nil {
		e.NoteBulkUpdate()
	}
	if visible {
		return nil
	}
	l.fresh = append(l.fresh, e)
	return e.Overwrite(row)
}

func placeColumns(k *model.Type, names []string, places []int) error {
	for i, c := range k.Columns {
		same := func(name string) bool { return strings.EqualFold(name, c.Name) }
		if places[i] = slices.IndexFunc(names, same); places[i] < 0 {
			return fault.New(ErrUsage, "the result has no column %q, and an entity cannot be loaded in part; select every column of %s", c.Name, k.Name)
		}
		if slices.ContainsFunc(names[places[i]+1:], same) {
			return fault.New(ErrUsage, "the result has two columns named %q; select only those of %s", c.Name, k.Name)
		}
	}
	return nil
}

func hasSecret(k *model.Type) bool {
	return slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool { return c.Secret })
}
