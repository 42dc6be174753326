package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// A move is two steps, and between them the child may be removed with its old parent, or deleted as an orphan by the
// flush before a query. This file makes the second step bring it back.

// deletion is what a transaction remembers of an entity whose row it has deleted.
type deletion struct {
	entry   *entry
	scope   *group
	refs    []value.Value    // the keys that its references had in memory
	hidden  mapping.Snapshot // the row, if the delete was a soft one
	strayed bool
	unasked bool // it was done by a flush that the caller did not ask for
}

// noteDeletion must come before the entity is forgotten.
func (f *flushing) noteDeletion(e *entry) error {
	t, k := e.table, e.kind()
	d := deletion{entry: e, scope: e.group, strayed: e.strayed, unasked: f.cause != askedFor}
	var stored []value.Value
	for _, a := range k.refs {
		d.refs, stored = append(d.refs, a.Key(e.ptr)), append(stored, e.snap.Ref(a))
	}
	if k.deleted != nil && !e.snap.IsZero() {
		if err := e.snapshot(); err != nil {
			return err
		}
		for i, a := range k.refs { // a soft delete writes no reference
			e.snap.SetRef(a, stored[i])
		}
		d.hidden = e.snap
	}
	t.setDeleted(e.ptr, d)
	return nil
}

// pastDeletion is what a table had noted of an entity before a change that a savepoint may take back.
type pastDeletion struct {
	table  *table
	entity mapping.Ptr
	deletion
}

// setDeleted notes a deletion, or with the zero value, that the entity has a row again.
func (t *table) setDeleted(p mapping.Ptr, d deletion) {
	if tx := &t.manager.tx; tx.depth > 0 {
		tx.deletions = append(tx.deletions, pastDeletion{t, p, t.deleted[p]})
	}
	t.putDeleted(p, d)
}

func (t *table) putDeleted(p mapping.Ptr, d deletion) {
	switch {
	case d.entry == nil:
		delete(t.deleted, p)
	case t.deleted == nil:
		t.deleted = map[mapping.Ptr]deletion{p: d}
	default:
		t.deleted[p] = d
	}
}

// unhide makes a new entry that of a row which this transaction has deleted softly, and has the flush restore the row.
func (c *persisting) unhide(e *entry, row mapping.Snapshot) error {
	k := e.kind()
	e.stored, e.snap = true, mapping.Snapshot{}
	if err := e.snapshot(); err != nil {
		return err
	}
	k.CopySnapshot(e.snap, row)
	e.bindStored(false)
	return c.tx.assign(e.ptr, k.deleted, value.Value{})
}

// dropRemoved takes out of the collections of an entity that is being rescued what was removed for its own sake.
func (c *persisting) dropRemoved(k *entityType, p mapping.Ptr) {
	for _, a := range k.collections {
		t := c.tableFor(a.Target)
		a.Collection(p).Drop(func(item mapping.Ptr) bool {
			if e := t.entryOf(item); e != nil {
				return e.removed && !e.strayed
			}
			return t.wasDeleted(item) && !t.deleted[item].strayed
		})
	}
}

// confirmDeletion makes final the removal of an entity whose row has been deleted, and reports whether there is one.
func (t *table) confirmDeletion(p mapping.Ptr) bool {
	d, deleted := t.deleted[p]
	if d.strayed = false; deleted {
		t.setDeleted(p, d)
	}
	return deleted
}

func (t *table) wasDeleted(p mapping.Ptr) bool {
	_, deleted := t.deleted[p]
	return deleted
}

// rescue brings back an entity that was removed only for want of a parent, if this reference has now given it one.
func (e *entry) rescue(ref *mapping.Assoc) {
	t, m := e.table, e.table.manager
	past := deletion{strayed: e.strayed, scope: e.group}
	if e.detached {
		past = t.deleted[e.ptr]
	}
	if !past.strayed || ref.State(e.ptr).IsNull() || m.tx.writable() != nil ||
		e.detached && (ref.Key(e.ptr) == past.refs[slices.Index(t.kind.refs, ref)] || t.entryOf(e.ptr) != nil) {
		return
	}
	owning := func(a *mapping.Assoc) bool { return a.Back == ref && a.Removes }
	if !slices.ContainsFunc(t.kind.heldBy, owning) || slices.ContainsFunc(t.kind.heldBy, e.lostParent) {
		return
	}
	call := persisting{Manager: m, ctx: past.scope.context(m.context()), rescuing: true}
	if err := call.run(t.kind, e.ptr); err != nil {
		m.tx.doom(err)
	}
}

// rescueAssigned finds the deleted entities that have been given a parent by assigning to the whole field. It looks at
// every deletion of the transaction, so it is left until the commit.
func (m *Manager) rescueAssigned() {
	for t := range m.used() {
		for _, d := range t.deleted {
			for i := 0; d.strayed && i < len(t.kind.refs); i++ {
				d.entry.rescue(t.kind.refs[i])
			}
		}
	}
}

// lostParent reports whether the entity points to an owner of this collection whose removal takes it along.
func (e *entry) lostParent(a *mapping.Assoc) bool {
	if a.Back == nil || !a.Removes {
		return false
	}
	if parent := e.parent(a.Back); parent != nil {
		return parent.removed
	}
	return e.table.manager.tableFor(a.Owner).wasDeleted(a.Back.State(e.ptr).Target)
}

// continues reports whether an insert puts back a row that the caller never saw go: that of a child that has only changed
// parents, or one that a flush deleted unasked. It goes on from the version and the creation time that it had, or a copy
// from before its earlier updates would pass for current.
func (c *change) continues() bool {
	d, version := c.e.table.deleted[c.e.ptr], c.e.kind().Version
	return d.strayed || d.unasked && version != nil && c.row[version.Index].N > 1
}

// keepLinks loads the many-to-many collections of the entities that are about to be deleted by a flush that the caller
// did not ask for, so that bringing one back restores its links.
func (f *flushing) keepLinks() error {
	if f.commit || f.cause == askedFor {
		return nil
	}
	for t := range f.used() {
		if t.removed == 0 || t.kind.deleted != nil {
			continue
		}
		for _, a := range t.kind.collections {
			if a.Through == nil {
				continue
			}
			for e := range t.tracked() {
				if e.removed && e.stored {
					if err := f.lazyLoad(e.scopeContext(f.ctx), e, a); err != nil {
						return err
					}
				}
			}
		}
	}
	return nil
}
