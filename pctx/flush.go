package pctx

import (
	"context"
	"errors"
	"fmt"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Flush sends the pending changes, inside the transaction. The entities stay managed and become clean. If it fails, the
// transaction is doomed: it runs no more SQL, and Commit refuses.
func (m *Manager) Flush(ctx context.Context) error {
	return m.do(ctx, func() error { return m.flush(ctx, askedFor, false) })
}

var askedFor = cause{verb: "flush"}

// flushing is one flush: gather, plan, send, accept.
type flushing struct {
	*Manager
	ctx       context.Context
	cause     cause
	commit    bool
	recording bool // the journal keeps its rows

	changes     []change
	collections []*mapping.Collection // those that are dirty
	cancelled   []*entry              // persisted and removed again
	hooked      map[hookMark]bool

	rows  []plan.Change // for each of changes, and then for each of links
	links []link
	plan  plan.Plan
	batch driver.Batch
	sent  [][]int32 // for each step of the batch, its rows

	cells, args []value.Value // memory to hand out for rows, and for the arguments of writes
	edges       []plan.Link
	mask        []bool
	now         value.Value
}

// change is the write of one entity.
type change struct {
	e     *entry
	op    Op
	old   *entry // whose row is updated or deleted: e, or the removed entity that a new e replaces in place
	row   []value.Value
	shape *shape
}

type hookMark struct {
	e  *entry
	op Op
}

var errFlushPanicked = errors.New("a flush panicked")

// flush writes the pending changes, and with commit, commits in the same batch.
func (m *Manager) flush(ctx context.Context, why cause, commit bool) (err error) {
	if commit {
		m.rescueAssigned()
	}
	if err := m.tx.open(); err != nil {
		return err
	}
	if m.inHook(ctx) {
		return fault(ErrUsage, "a hook cannot flush, lock, write in bulk or start a savepoint")
	}
	serial, start := m.tx.serial, m.stopwatch()
	err = errFlushPanicked
	defer func() {
		if err != nil && m.tx.serial == serial {
			m.tx.doom(err)
		}
	}()
	if (!commit || m.tx.conn == nil) && !m.hasChanges() {
		return nil
	}
	f := spareFlushes.Get().(*flushing)
	f.Manager, f.ctx, f.cause, f.commit = m, ctx, why, commit
	err = f.write()
	if m.observed() && (err != nil || len(f.rows) > 0) {
		m.notifySince(ctx, start, Event{Kind: EventFlush, Cause: why.String(), Rows: int64(len(f.rows)), Err: err})
	}
	if err != nil {
		return err
	}
	if err := f.accept(); err != nil && commit {
		return also(fmt.Errorf("pctx: the commit succeeded, but its results cannot be read: %w", err), ErrCommitUnknown)
	} else if err != nil {
		return err
	}
	f.recycle()
	return nil
}

func (f *flushing) write() error {
	if err := f.gather(); err != nil {
		return err
	}
	if len(f.changes) > 0 || len(f.collections) > 0 {
		if err := f.tx.writable(); err != nil {
			return err
		}
		if err := f.build(); err != nil {
			return err
		}
	}
	if len(f.batch.Steps) == 0 && (!f.commit || f.tx.conn == nil) {
		return nil
	}
	if err := cancelled(f.ctx); err != nil {
		return err
	}
	f.batch.Commit, f.tx.wrote = f.commit, f.tx.wrote || len(f.batch.Steps) > 0
	err := f.send(f.ctx, &f.batch, request{cause: f.cause, needsTx: true})
	switch {
	case err == nil:
		return nil
	case f.batch.Committed:
		return also(fmt.Errorf("pctx: the commit succeeded, but its results cannot be read: %w", err), ErrCommitUnknown)
	}
	return f.explain(err)
}

// gather finds the changes. Cascades, hooks and loads can each make more, so it goes round until they do not.
func (f *flushing) gather() error {
	const rounds = 100
	validated := false
	for range rounds {
		if err := f.cascade(); err != nil {
			return err
		}
		f.collect()
		if len(f.changes) == 0 && len(f.collections) == 0 {
			return nil
		}
		callOuts := f.callOuts
		if err := f.keepLinks(); err != nil {
			return err
		}
		if err := f.runHooks(); err != nil {
			return err
		}
		if callOuts != f.callOuts {
			validated = false
			continue
		}
		again, err := f.checkGraph()
		if err != nil {
			return err
		}
		if again || callOuts != f.callOuts {
			continue
		}
		if !validated {
			if err := f.validateChanges(); err != nil {
				return err
			}
		}
		if validated = true; callOuts == f.callOuts {
			return nil
		}
	}
	return fault(ErrUsage, "hooks were still making changes after %d rounds of one flush", rounds)
}

// collect compares every tracked entity with its snapshot.
func (f *flushing) collect() {
	f.changes, f.collections, f.cancelled = emptied(f.changes), f.collections[:0], f.cancelled[:0]
	for t := range f.used() {
		t.compact()
		k := t.kind
		for i, e := range t.list {
			if e.detached {
				continue
			}
			for _, a := range k.collections {
				if c := a.Peek(e.ptr); c.Dirty() && !e.removed {
					f.collections = append(f.collections, c)
				}
			}
			c := change{e: e, old: e}
			switch {
			case e.removed && !e.stored:
				f.cancelled = append(f.cancelled, e)
				continue
			case e.removed && k.replacesInPlace() && t.replaced[e.key] == e:
				continue
			case e.removed:
				c.op = Delete
			case !e.stored:
				if c.op, c.old = Insert, nil; k.replacesInPlace() {
					c.old = t.replaced[e.key]
				}
			case e.touched || k.Dirty(e.ptr, e.snap):
				c.op = Update
			default:
				continue
			}
			if len(f.changes) == cap(f.changes) && len(f.changes) > i/2 { // most have changed so far, so expect as much of the rest
				f.changes = append(make([]change, 0, len(f.changes)+len(t.list)-i), f.changes...)
			}
			e.slot, f.changes = int32(len(f.changes)), append(f.changes, c)
		}
	}
}

// replacesInPlace reports whether Remove and Persist of one key become an UPDATE. A DELETE would fail on the rows that
// refer to it, and a soft-deleted row would still hold the key.
func (k *entityType) replacesInPlace() bool { return k.referenced || k.deleted != nil }

func (m *Manager) hasChanges() bool {
	for t := range m.used() {
		if t.hasChanges() {
			return true
		}
	}
	return false
}

func (t *table) hasChanges() bool {
	k := t.kind
	t.compact()
	for _, e := range t.list {
		if e.detached {
			continue
		}
		if e.removed || !e.stored || e.touched || k.Dirty(e.ptr, e.snap) {
			return true
		}
		for _, a := range k.collections {
			if e.collection(a).Dirty() {
				return true
			}
		}
	}
	return false
}

func (f *flushing) runHooks() error {
	var due []change
	for _, c := range f.changes {
		marks := []change{c}
		if c.op == Insert && c.old != nil {
			marks = []change{{e: c.old, op: Delete}, c}
		}
		for _, c := range marks {
			if mark := (hookMark{c.e, c.op}); c.e.kind().before[c.op] != nil && !f.hooked[mark] {
				if f.hooked == nil {
					f.hooked = map[hookMark]bool{}
				}
				f.hooked[mark], due = true, append(due, c)
			}
		}
	}
	for _, c := range due {
		if c.e.detached || c.e.removed != (c.op == Delete) { // an earlier hook has changed its fate
			delete(f.hooked, hookMark{c.e, c.op})
			continue
		}
		err := f.callOut(c.e.scopeContext(f.ctx), func(ctx context.Context) error { return c.e.kind().before[c.op](ctx, c.e.ptr) })
		if err != nil {
			return fmt.Errorf("pctx: before the %s of %s: %w", c.op, c.e, err)
		}
	}
	return nil
}
