package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// accept makes the Manager agree with what has been written: keys, versions, stamps, collections and snapshots.
func (f *flushing) accept() error {
	if len(f.changes)+len(f.collections)+len(f.cancelled) == 0 {
		return nil
	}
	f.tx.final = f.commit
	for t := range f.used() {
		t.awaited = nil
	}
	if err := f.acceptReturned(); err != nil {
		return err
	}
	for i := range f.changes {
		if err := f.acceptValues(&f.changes[i], i); err != nil {
			return err
		}
	}
	// Only now is every key there, including those that follow from other entities'.
	f.recording = !f.commit || f.listening()
	f.acceptCollections()
	for _, e := range f.cancelled {
		e.forget()
	}
	f.acceptReplacements()
	for _, c := range f.changes {
		if c.op == Delete || c.old != nil && c.old != c.e {
			if err := f.acceptDelete(c.old); err != nil {
				return err
			}
		}
	}
	for i := range f.changes {
		if c := &f.changes[i]; c.op != Delete {
			if err := f.acceptWrite(c); err != nil {
				return err
			}
		}
	}
	return nil
}

// acceptReturned gives entities the values that the database filled in.
func (f *flushing) acceptReturned() error {
	for i, step := range f.batch.Steps {
		width := len(step.Write.Shape.Returning)
		for j, v := range step.Write.Returned {
			c := &f.changes[f.sent[i][j/width]]
			column := c.shape.returned[j%width]
			if err := f.assign(c, column, v); err != nil {
				return err
			}
			c.row[column.Index], _ = column.Get(c.e.ptr) // it has just been read from this
		}
	}
	return nil
}

func (f *flushing) assign(c *change, column *mapping.Column, v value.Value) error {
	var err error
	if column.Ref == nil {
		err = f.tx.assign(c.e.ptr, column, v)
	} else if v, err = column.Codec.Normalize(v); err == nil {
		column.Ref.State(c.e.ptr).SetKey(v)
	}
	if err != nil {
		return &mapping.ColumnError{Type: c.e.kind().Type, Column: column, Err: err}
	}
	return nil
}

func (f *flushing) acceptValues(c *change, slot int) error {
	k := c.e.kind()
	if c.shape.Op == driver.Delete {
		return nil
	}
	for i, column := range k.Columns {
		var err error
		switch {
		case column == k.Auto && c.shape.Generated != nil:
			err = f.assign(c, column, f.batch.Keys[slot])
		case column == k.Version || column == k.Updated || column == k.Created && c.op == Insert || column == k.deleted && c.op == Delete:
			err = f.assign(c, column, c.row[i])
		case c.row[i].Kind == value.Time && c.op != Delete:
			err = column.Settle(c.e.ptr, c.row[i])
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// acceptReplacements hands what referred to a row that has been replaced in place to the instance that now stands for it.
func (f *flushing) acceptReplacements() {
	var heirs map[mapping.Ptr]mapping.Ptr
	for _, c := range f.changes {
		if c.op != Insert || c.old == nil {
			continue
		}
		if heirs == nil {
			heirs = map[mapping.Ptr]mapping.Ptr{}
		}
		heirs[c.old.ptr] = c.e.ptr
		for _, a := range c.e.kind().collections {
			if a.Back != nil && !a.Removes {
				c.e.collection(a).Unloaded = true
			}
		}
	}
	if heirs == nil {
		return
	}
	for t := range f.used() {
		for e := range t.all() {
			for _, a := range t.kind.refs {
				if heir, ok := heirs[a.State(e.ptr).Target]; ok {
					a.State(e.ptr).Target = heir
				}
			}
		}
	}
}

func (f *flushing) acceptDelete(e *entry) error {
	t := e.table
	if f.recording {
		f.tx.records = append(f.tx.records, record{kind: t.kind, op: Delete, key: e.key, old: e.snap.Values(t.kind.Type)})
	}
	defer e.forget()
	if f.commit {
		return nil
	}
	return f.noteDeletion(e)
}

func (f *flushing) acceptWrite(c *change) error {
	e, t := c.e, c.e.table
	r := record{kind: t.kind, op: c.op, new: c.row}
	if f.recording && c.op == Update {
		r.old = e.snap.Values(t.kind.Type)
	}
	if e.key.IsNull() {
		e.key, _ = t.kind.KeyOf(e.ptr)
		if t.byNumber == nil && t.byText == nil && t.dead == 0 && e == t.list[0] && t.kind.Auto != nil && t.allNew() {
			t.unindexed = len(t.list)
		}
		if t.unindexed < len(t.list) {
			if gone := t.get(e.key); gone != nil { // somebody else deleted its row, and the database has used the key again
				gone.forget()
			}
			t.put(e)
		}
	}
	if c.op == Insert && !f.commit && t.kind.collections != nil {
		f.tx.inserted = append(f.tx.inserted, e)
	}
	if t.wasDeleted(e.ptr) {
		t.setDeleted(e.ptr, deletion{})
	}
	e.stored, e.touched, e.orphaned = true, false, false
	if err := e.snapshot(); err != nil || !f.recording {
		return err
	}
	for _, column := range t.kind.Columns {
		if column.Auto || column.Ref != nil {
			c.row[column.Index] = e.snap.Get(column)
		}
	}
	r.key = e.key
	f.tx.records = append(f.tx.records, r)
	return nil
}

func (t *table) allNew() bool {
	return !slices.ContainsFunc(t.list, func(e *entry) bool { return e.stored })
}

// acceptCollections must run while the Manager still knows which entities were removed.
func (f *flushing) acceptCollections() {
	for _, c := range f.collections {
		if !f.commit {
			f.tx.edits = append(f.tx.edits, edit{c, *c})
		}
		if e, a := ownerOf(c.Binding), c.Assoc; f.recording && a.Through != nil {
			if taken, put := e.difference(c); len(taken)+len(put) > 0 {
				key, _ := a.Owner.KeyOf(e.ptr)
				f.tx.records = append(f.tx.records, record{kind: e.kind(), op: Update, key: key, assoc: a, old: keysOf(a.Target, taken), new: keysOf(a.Target, put)})
			}
		}
	}
	f.prune()
	for _, l := range f.links {
		f.acceptOpposite(l)
	}
	for _, c := range f.collections {
		c.Flushed()
	}
}

// prune takes out of collections the items that have been removed or have moved.
func (f *flushing) prune() {
	var shaken []*mapping.Assoc
	shake := func(e *entry, gone bool) {
		for _, a := range e.kind().heldBy {
			if (gone || a.Back != nil && e.stored && a.Back.Changed(e.ptr, e.snap)) && !slices.Contains(shaken, a) {
				shaken = append(shaken, a)
			}
		}
	}
	for _, c := range f.changes {
		shake(c.e, c.op == Delete || c.op == Insert && c.old != nil)
	}
	for _, e := range f.cancelled {
		shake(e, true)
	}
	for _, a := range shaken {
		for owner := range f.tableFor(a.Owner).all() {
			if c := owner.collection(a); !owner.removed {
				c.Drop(func(item mapping.Ptr) bool { return !owner.holds(a, item) })
				c.Flushed()
			}
		}
	}
}

// acceptOpposite records that the other side of a link that has been written agrees with the database.
func (f *flushing) acceptOpposite(l link) {
	for _, a := range l.table.assocs[1-l.side] {
		if l.item.IsNil() {
			return
		}
		if other := f.tableFor(a.Owner).instanceOf(l.item); other.managed() {
			c := other.collection(a)
			if l.shape.Op == driver.Insert && !c.Unloaded { // it may have been linked by another instance of its row
				c.Join(l.owner)
			}
			c.Flushed()
		}
	}
}
