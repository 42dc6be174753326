package pctx

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Savepoint runs fn as a part of the transaction that can fail alone. It flushes before and after fn. If fn or the second
// flush fails, or fn panics, the database and the Manager go back to where they were: entities have their old values and
// states, new ones are transient again, and those first loaded in fn are read again. The transaction can then go on.
//
// Each savepoint copies the state of every tracked entity.
func (m *Manager) Savepoint(ctx context.Context, fn func(context.Context) error) (err error) {
	saved, err := locked(ctx, m, func() (*savepoint, error) {
		if fn == nil {
			return nil, fault(ErrUsage, "Savepoint needs a function")
		}
		return m.save(ctx)
	})
	if err != nil {
		return err
	}
	outcome := errPanicked
	defer func() { err = cmp.Or(m.do(ctx, func() error { return m.conclude(ctx, saved, outcome) }), outcome) }()
	outcome = fn(m.factory.carry(ctx, m))
	return nil
}

type savepoint struct {
	name                                string
	serial                              int
	undo, records, onCommit, onRollback int // lengths
	edits, inserted, deletions          int
	blindWrites                         int
	entities                            []savedEntity
}

type savedEntity struct {
	entry       *entry
	was         entry
	row         []value.Value
	refs        []mapping.RefState
	collections []mapping.Collection
}

func (m *Manager) control(ctx context.Context, sql string) error {
	return m.query(ctx, &driver.Query{SQL: sql}, request{cause: cause{verb: "savepoint"}, needsTx: true})
}

func (m *Manager) save(ctx context.Context) (*savepoint, error) {
	tx := &m.tx
	if err := tx.open(); err != nil {
		return nil, err
	}
	if err := m.flush(ctx, cause{verb: "flush before savepoint"}, false); err != nil {
		return nil, err
	}
	s := &savepoint{
		name: "steward_" + strconv.Itoa(tx.depth+1), serial: tx.serial,
		undo: len(tx.undo), records: len(tx.records), onCommit: len(tx.afterCommit), onRollback: len(tx.afterRollback),
		edits: len(tx.edits), inserted: len(tx.inserted), deletions: len(tx.deletions), blindWrites: tx.blindWrites,
	}
	if err := m.control(ctx, "SAVEPOINT "+s.name); err != nil {
		return nil, err
	}
	tx.depth++
	for t := range m.used() {
		for e := range t.tracked() {
			saved := savedEntity{entry: e, was: *e, row: e.snap.Values(t.kind.Type)}
			for _, a := range t.kind.refs {
				saved.refs = append(saved.refs, *a.State(e.ptr))
			}
			for _, a := range t.kind.collections {
				saved.collections = append(saved.collections, *e.collection(a))
			}
			s.entities = append(s.entities, saved)
		}
	}
	return s, nil
}

// conclude keeps what was done since the savepoint, or if outcome is an error or keeping fails, goes back to it.
func (m *Manager) conclude(ctx context.Context, s *savepoint, outcome error) error {
	tx := &m.tx
	if tx.serial != s.serial {
		return cmp.Or(outcome, fault(ErrNoTransaction, "the transaction ended inside a savepoint"))
	}
	defer func() { tx.depth = max(0, tx.depth-1) }()
	if outcome == nil {
		if outcome = m.flush(ctx, cause{verb: "flush after savepoint"}, false); outcome == nil {
			return m.control(ctx, "RELEASE SAVEPOINT "+s.name)
		}
	}
	// A deadlock or serialization failure is the whole transaction's, and only running all of it again helps.
	if errors.Is(tx.doomed, ErrRetryable) && !errors.Is(tx.doomed, ErrLocked) {
		return outcome
	}
	// The function's own deadline may be what failed it.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), m.factory.config.CommitTimeout)
	defer cancel()
	tx.doomed = nil
	err := m.control(ctx, "ROLLBACK TO SAVEPOINT "+s.name)
	if err == nil {
		err = cmp.Or(m.control(ctx, "RELEASE SAVEPOINT "+s.name), m.restore(ctx, s))
	}
	if err != nil {
		tx.doomed = errors.Join(outcome, err)
		return tx.doomed
	}
	return outcome
}

func (m *Manager) restore(ctx context.Context, s *savepoint) error {
	tx := &m.tx
	after := m.afterContext(ctx)
	for _, callback := range tx.afterRollback[s.onRollback:] {
		m.due = append(m.due, func() { callback(after) })
	}
	tx.afterCommit, tx.afterRollback, tx.records = tx.afterCommit[:s.onCommit], tx.afterRollback[:s.onRollback], tx.records[:s.records]
	tx.takeBack(s.undo, false)
	m.unflush(s.edits, s.inserted)

	before := make(map[mapping.Ptr]*entry, len(s.entities))
	for i, saved := range s.entities {
		// The scopes under which it was last asked for are not the savepoint's to take back.
		before[saved.was.ptr], s.entities[i].was.group = saved.entry, cmp.Or(saved.entry.group, saved.was.group)
	}
	gone := m.undelete(s.deletions)
	var later []entry
	var owners []*entry
	deleted := map[*table]map[mapping.Ptr]deletion{}
	for t := range m.used() {
		deleted[t] = t.deleted
		for e := range t.all() {
			if before[e.ptr] == nil && e.stored && !t.wasDeleted(e.ptr) {
				later, owners = append(later, *e), append(owners, e)
			}
		}
	}
	for _, d := range gone {
		if was := *d.entry; before[was.ptr] == nil && !was.table.wasDeleted(was.ptr) {
			was.group = d.scope
			later, owners = append(later, was), append(owners, d.entry)
		}
	}
	m.clear()
	for t, earlier := range deleted {
		t.deleted = earlier
	}
	for i := range s.entities {
		if err := s.entities[i].restore(); err != nil {
			return err
		}
	}
	return m.reloadLater(ctx, later, owners, tx.blindWrites != s.blindWrites)
}

// undelete takes back what has been noted of deletions from this place in the journal on, and returns those it drops.
func (m *Manager) undelete(from int) (dropped []deletion) {
	for _, past := range slices.Backward(m.tx.deletions[from:]) {
		if d := past.table.deleted[past.entity]; d.entry != nil {
			dropped = append(dropped, d)
		}
		past.table.putDeleted(past.entity, past.deletion)
	}
	m.tx.deletions = m.tx.deletions[:from]
	return dropped
}

// readmit puts back in the Manager an entry that was stored and clean.
func (e *entry) readmit(was entry) {
	t := was.table
	*e = entry{ptr: was.ptr, key: was.key, table: t, group: was.group, stored: true, readOnly: was.readOnly, streamed: was.streamed}
	if e.readOnly {
		t.manager.untracked = true
	} else {
		t.enlist(e)
	}
	t.put(e)
}

func (s *savedEntity) restore() error {
	e := s.entry
	e.readmit(s.was)
	k := e.kind()
	for i, c := range k.Columns {
		// A field that has not changed keeps its memory, which the user may share.
		if v, err := c.Get(e.ptr); c.Ref == nil && (err != nil || !c.Codec.Equal(v, s.row[i])) {
			if err := c.Set(e.ptr, s.row[i]); err != nil {
				return misuse(&mapping.ColumnError{Type: k.Type, Column: c, Err: err})
			}
		}
	}
	for i, a := range k.refs {
		*a.State(e.ptr) = s.refs[i]
	}
	for i, a := range k.collections {
		a.Collection(e.ptr).Restore(s.collections[i])
	}
	if err := e.snapshot(); err != nil {
		return err
	}
	for _, c := range k.Columns { // a reference may follow from a key that is yet to be restored
		if c.Ref != nil && c.Part == 0 {
			key, _ := c.Ref.KeyIn(s.row) // the parts came from keys
			e.snap.SetRef(c.Ref, key)
		}
	}
	return nil
}

// reloadLater reads again the entities that were first seen inside the savepoint. Those inserted there have no row.
func (m *Manager) reloadLater(ctx context.Context, was []entry, entries []*entry, evenReadOnly bool) error {
	type batch struct {
		table *table
		scope value.Value
	}
	var batches []batch
	var kept []*entry
	members := map[batch][]*entry{}
	for i, e := range entries {
		t := was[i].table
		if t.get(was[i].key) != nil {
			continue
		}
		// No flush has written a read-only entity, and reading a stream's whole chunk again for each savepoint would be dear.
		if e.readmit(was[i]); e.readOnly && !evenReadOnly {
			continue
		}
		for _, a := range t.kind.collections {
			c := e.collection(a)
			c.Added, c.Removed, c.Replaced = nil, nil, false
		}
		scope, _ := t.kind.scopeKey(e.scopeContext(ctx)) // the load reports a missing tenant
		b := batch{t, scope}
		if members[b] == nil {
			batches = append(batches, b)
		}
		members[b], kept = append(members[b], e), append(kept, e)
	}
	for _, b := range batches {
		// Hooks and eager loads follow, so each entity is read under its own scopes and no wider.
		missing, err := m.reload(members[b][0].scopeContext(ctx), b.table.kind, members[b], "savepoint")
		if err != nil {
			return err
		}
		for _, e := range missing {
			e.forget()
		}
	}
	for _, e := range kept {
		for _, a := range e.kind().collections {
			if !e.detached {
				e.resetCollection(a, m.tableFor(a.Target))
			}
		}
	}
	return nil
}
