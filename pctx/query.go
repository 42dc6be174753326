package pctx

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// environment is the query.Env of one call.
type environment struct {
	factory *Factory
	ctx     context.Context
}

func (e environment) Dialect() driver.Dialect      { return e.factory.primary }
func (e environment) Table(t *mapping.Type) string { return e.factory.typeOf(t).table }
func (e environment) Scope(t *mapping.Type) (query.Node, error) {
	return e.factory.typeOf(t).filter(e.ctx)
}

type writable interface {
	Write(env query.Env) (query.Statement, error)
}

func (f *Factory) write(ctx context.Context, q writable) (query.Statement, error) {
	statement, err := q.Write(environment{f, ctx})
	return statement, queryError(err)
}

func queryError(err error) error {
	if bad, ok := errors.AsType[*query.ValueError](err); ok {
		return fault(ErrInvalid, "%w", bad)
	} else if err != nil {
		return misuse(err)
	}
	return nil
}

// prepareQuery writes a query, after the flush that it calls for.
func (m *Manager) prepareQuery(ctx context.Context, s *query.Select) (query.Statement, error) {
	statement, err := m.factory.write(ctx, s)
	if err != nil {
		return statement, err
	}
	why := cause{verb: "flush before query", kind: m.factory.typeOf(s.From)}
	switch {
	case s.Lock != nil:
		// A locked row replaces its entity's state, so no change may be pending, whatever the flush mode.
		why.verb = "flush before lock"
		if err = m.tx.writable(); err == nil {
			m.tx.noWait = s.Lock.NoWait
			err = m.flush(ctx, why, false)
		}
	case m.autoFlushes(ctx) && m.affects(&statement):
		err = m.flush(ctx, why, false)
	default:
		return statement, nil
	}
	if err != nil {
		return statement, err
	}
	return m.factory.write(ctx, s) // it may use keys that the flush has made
}

func (m *Manager) autoFlushes(ctx context.Context) bool {
	return m.mode == FlushAuto && m.tx.active && !m.tx.options.ReadOnly && !m.inHook(ctx)
}

// affects reports whether a pending change could alter a statement's result. It scans only the types that could.
func (m *Manager) affects(s *query.Statement) bool {
	for t := range m.used() {
		matters := s.Opaque || slices.ContainsFunc(s.Reads, func(read *mapping.Type) bool {
			return slices.Contains(m.factory.typeOf(read).influences, t.kind)
		})
		if matters && t.hasChanges() {
			return true
		}
	}
	return false
}

func (m *Manager) scan(ctx context.Context, k *entityType, s *query.Statement, row func([]value.Value) error) error {
	return m.query(ctx, &driver.Query{SQL: s.SQL, Args: s.Args, Row: row}, request{cause: cause{verb: "query", kind: k}, secret: s.Secret})
}

func (m *Manager) runLoad(ctx context.Context, k *entityType, q *bridge.Load) ([]*entry, error) {
	defer func() { m.tx.noWait = false }()
	statement, err := m.prepareQuery(ctx, &q.Select)
	if err != nil {
		return nil, err
	}
	l := loading{kind: k, cause: cause{verb: "query", kind: k}, readOnly: q.ReadOnly || q.Streamed, keep: q.Row, asStored: true}
	l.distinct = m.tableOf(k).empty()
	if q.Lock != nil {
		l.cause.verb, l.locking, l.overwrite = "lock", true, true
	}
	if q.Streamed {
		s := &stream{}
		m.streamed = true
		l.stream, q.Release = s, func() { m.endStream(s) }
	}
	if err := m.finishLoad(ctx, &l, m.loadStatement(ctx, &l, &statement)); err != nil {
		return nil, err
	}
	if len(l.entries) > 8 {
		k.lastResult.Store(int32(min(len(l.entries), recycledRows)))
	}
	return l.entries, m.preload(ctx, l.entries, q.Preload)
}

// runRaw loads entities by the user's SQL. Scopes cannot be added to that, so they are applied to its rows.
func (m *Manager) runRaw(ctx context.Context, k *entityType, sql query.Node) ([]*entry, error) {
	statement, err := query.Raw(environment{m.factory, ctx}, sql)
	if err != nil {
		return nil, queryError(err)
	}
	if _, err := k.filter(ctx); err != nil {
		return nil, err
	}
	if m.autoFlushes(ctx) {
		if err := m.flush(ctx, cause{verb: "flush before query", kind: k}, false); err != nil {
			return nil, err
		}
	}
	t, l := m.tableOf(k), loading{kind: k, cause: cause{verb: "raw query", kind: k}, asStored: true}
	places, ordered := make([]int, len(k.Columns)), make([]value.Value, len(k.Columns))
	q := driver.Query{SQL: statement.SQL, Args: statement.Args}
	q.Columns = func(names []string) error { return k.placeColumns(names, places) }
	q.Row = func(row []value.Value) error {
		for i, place := range places {
			ordered[i] = row[place]
		}
		visible, err := k.admits(ctx, func(c *mapping.Column) value.Value {
			v, _ := c.Codec.Normalize(ordered[c.Index]) // one that cannot be read is no tenant's
			return v
		})
		if !visible {
			return err
		}
		return t.takeRow(&l, ordered)
	}
	// Anything but a plain SELECT may write or lock, and must then be part of the transaction.
	text := strings.ToUpper(strings.Join(strings.Fields(statement.SQL), " "))
	plain := strings.HasPrefix(text, "SELECT ") && !strings.Contains(text, " FOR ") && !strings.Contains(text, " LOCK IN ")
	m.tx.wrote = m.tx.wrote || !plain && m.tx.writable() == nil
	err = m.query(ctx, &q, request{cause: l.cause, secret: k.hasSecret(), needsTx: !plain && m.tx.active, once: !plain})
	return l.entries, m.finishLoad(ctx, &l, err)
}

func (k *entityType) placeColumns(names []string, places []int) error {
	for i, c := range k.Columns {
		same := func(name string) bool { return strings.EqualFold(name, c.Name) }
		if places[i] = slices.IndexFunc(names, same); places[i] < 0 {
			return fault(ErrUsage, "the result has no column %q, and an entity cannot be loaded in part; select every column of %s", c.Name, k.Name)
		}
		if slices.ContainsFunc(names[places[i]+1:], same) {
			return fault(ErrUsage, "the result has two columns named %q; select only those of %s", c.Name, k.Name)
		}
	}
	return nil
}

func (k *entityType) hasSecret() bool {
	return slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool { return c.Secret })
}
