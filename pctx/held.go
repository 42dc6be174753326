package pctx

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// A move is two steps, and between them the child is an orphan, or has gone with its old parent. If the flush before a
// query deleted its row, the second step could not bring back what the mapping does not cover. So that flush holds
// deletes back, and queries leave those rows out. This file decides when a delete has to go out all the same.

// Each query lists the keys of the deletes that wait, so a job that deletes as it goes needs limits: on all of them, and
// a lower one on the entities that were passed to Remove, which seldom come back.
const mostHeld, mostHeldByName = 1000, 100

func everything(*track.Entry) bool { return true }

// leftOut returns the keys of the rows that queries must not see, though the database still has them.
func (m *Manager) leftOut(k *model.Type) (keys []value.Value) {
	for _, e := range m.tracker.Table(k).Going() {
		if e.State() == track.Held && !e.Replaced() {
			keys = append(keys, e.Key())
		}
	}
	for _, e := range m.tx.unplaced {
		if e.Type() == k && e.Unplaced() {
			keys = append(keys, e.Key())
		}
	}
	return keys
}

// cannotLeaveOut returns the test for the deletes that have to go out before a statement, or nil if there can be none.
func (m *Manager) cannotLeaveOut(ctx context.Context, s *query.Statement) func(*track.Entry) bool {
	opaque, follows, withDeleted := s.Opaque, false, model.WithDeleted.In(ctx)
	for _, read := range s.Reads {
		k := m.factory.model.TypeOf(read)
		opaque, follows = opaque || k.View, follows || k.Follows
	}
	if opaque {
		return everything
	} else if !follows && !withDeleted {
		return nil
	}
	reads := s.Reads
	return func(e *track.Entry) bool {
		if e.DeletesSoftly() {
			return withDeleted && slices.Contains(reads, e.Type().Type)
		}
		return e.Type().FollowedBy != nil && m.factory.model.Disturbs(e.Type(), reads)
	}
}

// flushForSQL prepares for SQL of the user's, which cannot be told to leave rows out.
func (m *Manager) flushForSQL(ctx context.Context, r flushRequest) error {
	if m.autoFlushes(ctx) {
		return m.flush(ctx, r)
	}
	return m.sendHeld(ctx, r)
}

// sendHeld sends the deletes that earlier flushes have held back, and nothing else.
func (m *Manager) sendHeld(ctx context.Context, r flushRequest) error {
	if m.inHook(ctx) || !slices.ContainsFunc(m.going(), func(e *track.Entry) bool { return e.State() == track.Held }) {
		return nil
	}
	r.onlyHeld = true
	return m.flush(ctx, r)
}

// going returns the entities that are to be deleted.
func (m *Manager) going() (going []*track.Entry) {
	for t := range m.tracker.Tables() {
		going = append(going, t.Going()...)
	}
	return going
}

// chooseDeletes picks the deletes that cannot wait, and those that have to go with them.
func (f *flushing) chooseDeletes() {
	going := f.going()
	f.deleting, f.Vacated = nil, nil
	if going == nil {
		return
	}
	f.deleting = map[*track.Entry]bool{}
	byName := 0
	for _, e := range going {
		if e.RemovedByName() && e.State() == track.Held {
			byName++
		}
	}
	for _, e := range going {
		tooMany := len(going) > mostHeld || byName >= mostHeldByName && e.RemovedByName() && e.State() == track.Held
		needed := !f.holds || tooMany || e.Replaced() || f.needs != nil && f.needs(e)
		if needed && (!f.onlyHeld || e.State() == track.Held) {
			f.deleting[e] = true
		}
	}
	for t := range f.tracker.Tables() {
		if f.onlyHeld {
			break
		}
		inTheWay := t.InTheWay()
		for _, e := range t.Going() {
			for _, unique := range inTheWay[e] {
				if spare := unique.Spare; spare != nil && !e.DeletesSoftly() && (spare.Ref == nil || len(spare.Ref.Columns) == 1) {
					f.Vacated = append(f.Vacated, changeset.Vacated{Entry: e, Column: spare})
				} else {
					f.deleting[e] = true
				}
			}
		}
	}
	defer func() {
		f.Vacated = slices.DeleteFunc(f.Vacated, func(v changeset.Vacated) bool { return f.deleting[v.Entry] })
	}()
	for count := 0; count != len(f.deleting) && len(f.deleting) < len(going); {
		count = len(f.deleting)
		for _, e := range going {
			for _, a := range e.Type().Refs {
				parent, stored := e.Parent(a), f.tracker.TableOf(a.Target).RowOf(e.Snapshot().Ref(a))
				if f.deleting[parent] || f.deleting[stored] {
					f.deleting[e] = true
				}
				if a.Removes && f.deleting[e] && slices.Contains(going, parent) {
					f.deleting[parent] = true
				}
			}
		}
	}
}

// waits reports whether an entity's write is left for a later flush.
func (f *flushing) waits(e *track.Entry) bool {
	switch {
	case e.Gone():
		return !f.deleting[e]
	case f.onlyHeld:
		return true
	case e.Unplaced() && (f.cause != afterSavepoint || slices.Contains(f.tx.unplaced, e)):
		f.unplaced = append(f.unplaced, e)
		return true
	}
	return false
}

// heldInTheWay reports whether the batch writes to a table that has a row whose delete is held back.
func (f *flushing) heldInTheWay() bool {
	return f.holds && slices.ContainsFunc(f.Batch.Steps, func(step driver.Step) bool {
		return step.Write.Shape.Op != driver.Delete && slices.ContainsFunc(f.going(), func(e *track.Entry) bool {
			return !f.deleting[e] && e.Type().Table == step.Write.Shape.Table
		})
	})
}

// sendPastHeld sends a batch that may want a unique value which a held row still has. Only the database knows all its
// unique indexes, so the batch is tried in a savepoint, and if it is refused, sent again with that table's deletes.
func (f *flushing) sendPastHeld() error {
	const name = "SAVEPOINT steward_held"
	batch := f.Batch
	batch.Steps = slices.Concat([]driver.Step{{Query: &driver.Query{SQL: name}}}, batch.Steps, []driver.Step{{Query: &driver.Query{SQL: "RELEASE " + name}}})
	err := f.send(f.ctx, &batch, request{cause: f.cause, needsTx: true})
	failure, ok := errors.AsType[*driver.Error](err)
	if !ok || failure.Class != driver.Duplicate {
		return f.explain(err)
	}
	_, k := f.Blame(failure)
	inTheWay := func(e *track.Entry) bool { return k == nil || e.Type() == k }
	if !slices.ContainsFunc(f.going(), func(e *track.Entry) bool { return inTheWay(e) && !f.deleting[e] }) {
		return f.explain(err)
	}
	if err := cmp.Or(f.control(f.ctx, "ROLLBACK TO "+name), f.control(f.ctx, "RELEASE "+name)); err != nil {
		return err
	}
	before := f.needs
	f.needs = func(e *track.Entry) bool { return inTheWay(e) || before != nil && before(e) }
	f.Reset()
	return f.write()
}

// checkReturn refuses to put back a row that a query needed deleted, or that the database deleted by a rule, unless all
// that it had comes back with it.
func (f *flushing) checkReturn(e *track.Entry) error {
	if _, unasked, _ := e.Returning(); !unasked && !e.DeletedByRule() {
		return nil
	}
	k, byRule, lost := e.Type(), e.DeletedByRule(), ""
	for _, side := range k.Joins {
		if byRule || !slices.ContainsFunc(k.Collections, func(a *mapping.Assoc) bool {
			return a.Through != nil && k.SideOf(a) == side && !f.factory.model.TypeOf(a.Target).Scoped()
		}) {
			lost = "its rows in " + side.Name
		}
	}
	if k.Before[driver.Delete] != nil && !byRule {
		lost = "the work of its BeforeDelete hook"
	}
	probe := driver.Query{SQL: "SELECT * FROM " + driver.QuoteTable(f.factory.primary, k.Table) + " WHERE 1 = 0", Row: func([]value.Value) error { return nil }}
	probe.Columns = func(names []string) error {
		for _, name := range names {
			if !slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool { return strings.EqualFold(c.Name, name) }) {
				lost = "its column " + name
			}
		}
		return nil
	}
	dependents := f.factory.primary.Dependents(k.Table)
	dependents.Row = func(row []value.Value) error {
		if byRule || !f.factory.model.GoesWith(k, row[0].S) {
			lost = "the rows of " + row[0].S + " that referred to it"
		}
		return nil
	}
	why := request{cause: cause{verb: "check", kind: k}}
	if err := cmp.Or(f.query(f.ctx, &probe, why), f.query(f.ctx, &dependents, why)); err != nil || lost == "" {
		return err
	}
	if byRule {
		return fault.New(ErrUsage, "the database has deleted %s by an ON DELETE rule, and inserting it again would not restore %s; "+
			"move it before you remove what it refers to", e, lost)
	}
	return fault.New(ErrUsage, "%s was deleted because a query needed that, and inserting it again would not restore %s; "+
		"run the query before you remove it or after you have kept it, or call Flush to accept the loss", e, lost)
}
