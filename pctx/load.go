package pctx

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// loading is the reading of one result, which may take several statements, into the Manager.
type loading struct {
	kind      *model.Type
	cause     cause
	readOnly  bool
	stream    *track.Stream
	overwrite bool // a managed entity takes the row's values
	locking   bool
	fewKeys   bool // the statement asks for only a few rows, by key
	distinct  bool // no row can be that of an entity that the Manager holds, or of an earlier row
	asStored  bool // a removed entity whose row is still there is part of the result, as it is of a count
	moving    bool // so is one that has gone only for want of a parent, which the caller may be about to give it

	keep func(row []value.Value) bool                  // if not nil, says which rows to take
	each func(e *track.Entry, row []value.Value) error // if not nil, hears of each entity taken

	entries []*track.Entry // the result
	fresh   []*track.Entry // those that were read from their rows, if anything is left to do for them
	made    int            // how many of the result are new to the Manager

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
	t := m.tracker.Table(l.kind)
	l.byKey = s.SQL == l.kind.FindSQL
	q := driver.Query{SQL: s.SQL, Args: s.Args, Brief: l.byKey || l.fewKeys, Row: func(row []value.Value) error { return l.takeRow(t, row) }}
	return m.query(ctx, &q, request{cause: l.cause, secret: s.Secret, needsTx: l.locking})
}

// takeRow turns a row into an entity of the result. One that is already managed is not overwritten, so reads repeat.
func (l *loading) takeRow(t *track.Table, row []value.Value) error {
	if l.keep != nil && !l.keep(row) {
		return nil
	}
	k := l.kind
	key, err := k.KeyIn(row)
	if err != nil || key.IsNull() {
		return fmt.Errorf("a row of %s has a key that is NULL or cannot be read as a %s", k.Name, k.KeyType())
	}
	var e *track.Entry
	if !l.distinct {
		e = t.Get(key)
	}
	if e == nil {
		e, err = l.manage(t, key, row)
	} else {
		l.reuse(e)
		if l.overwrite && e.State() == track.Stored {
			err = e.Overwrite(row)
			l.fresh = append(l.fresh, e)
		}
	}
	if err != nil {
		return fmt.Errorf("reading %s: %w", k.Describe(key), err)
	}
	if len(l.entries) == cap(l.entries) && len(l.entries) >= 8 {
		l.expectMore(t)
	}
	if l.takes(e) {
		l.entries = append(l.entries, e)
	}
	if l.each != nil {
		return l.each(e, row)
	}
	return nil
}

// takes reports whether an entity whose row has been found is part of the result.
func (l *loading) takes(e *track.Entry) bool {
	return !e.Gone() || e.State() == track.Deleted || l.asStored || l.moving && !e.RemovedByName()
}

// expectMore makes room for the rest of a result, at once if it is like the last and otherwise by doubling.
func (l *loading) expectMore(t *track.Table) {
	more := max(len(l.entries), int(l.kind.LastResult.Load())-len(l.entries))
	l.entries = slices.Grow(l.entries, more)
	if l.distinct && !l.readOnly {
		t.Expect(more)
	}
}

// reuse prepares an entity that the Manager already holds for being part of the result.
func (l *loading) reuse(e *track.Entry) {
	e.Found()
	if !l.readOnly {
		e.Track()
	} else if l.stream == nil {
		e.Keep()
	}
}

func (l *loading) manage(t *track.Table, key value.Value, row []value.Value) (*track.Entry, error) {
	k, mode := l.kind, track.Tracked
	if l.stream != nil {
		mode = track.Streamed
	} else if l.readOnly {
		mode = track.ReadOnly
	}
	e, err := t.Load(key, row, mode, l.distinct)
	if err != nil {
		return nil, err
	}
	l.made++
	if k.AfterLoad != nil || k.Eager != nil {
		l.fresh = append(l.fresh, e)
	}
	if l.stream != nil {
		l.stream.Add(e)
	}
	if k.Respellable && !l.byKey {
		l.noteSpelling(e, row)
	}
	return e, nil
}

// rescopes reports whether the flush should go by ctx's scopes from now on for the entities that were already managed.
// It should for those that the caller has asked for in order to change them, unless that would let it write across tenants.
func (m *Manager) rescopes(ctx context.Context, l *loading) bool {
	return m.factory.model.Scoped && l.cause.assoc == nil && !l.readOnly && (l.locking || !l.overwrite || l.kind.View) && !model.AllTenants.In(ctx)
}

// finishLoad makes the result siblings, and loads and runs what a newly read entity is owed. If that or the read has
// failed, the entities that went without are detached, so that they are never seen half made.
func (m *Manager) finishLoad(ctx context.Context, l *loading, err error) error {
	m.tracker.Table(l.kind).Regroup(ctx, l.entries, l.stream, m.rescopes(ctx, l))
	k := l.kind
	if l.respelled != nil {
		err = m.checkSpellings(ctx, l, err)
	}
	if err == nil && l.made > 0 && m.observed() {
		m.notify(ctx, Event{Kind: EventLoad, Entity: k.Name, Rows: int64(l.made), Cause: l.cause.String()})
	}
	for _, a := range k.Eager {
		if err == nil {
			err = m.fetch(ctx, a, l.fresh, "eager load")
		}
	}
	if err == nil && k.AfterLoad != nil && l.fresh != nil {
		err = m.callOut(ctx, func(ctx context.Context) error {
			for _, e := range l.fresh {
				if err := k.AfterLoad(ctx, e.Entity()); err != nil {
					return fmt.Errorf("pctx: AfterLoad of %s: %w", e, err)
				}
			}
			return nil
		})
	}
	if err != nil && !l.overwrite {
		for _, e := range l.fresh {
			e.Forget()
		}
	}
	return err
}
