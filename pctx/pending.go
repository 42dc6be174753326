package pctx

import (
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Pending lists what a flush would write now. It changes nothing and sends nothing, so it leaves out what only a flush
// finds: the work of hooks, new versions and stamps, and rows that are not loaded.
func (m *Manager) Pending() ([]Change, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, errClosed
	}
	p := preview{Manager: m}
	for t := range m.used() {
		for e := range t.tracked() {
			p.visit(e)
		}
	}
	return p.changes(), nil
}

type preview struct {
	*Manager
	journal
	seen map[mapping.Ptr]bool
}

func (p *preview) visit(e *entry) {
	if r, changed := e.preview(); changed {
		p.records = append(p.records, r)
	}
	if e.removed {
		return
	}
	k := e.kind()
	for _, a := range k.refs {
		if a.Cascade && (!e.stored || a.Changed(e.ptr, e.snap)) {
			p.cascade(a, e.related(a, false))
		}
	}
	for _, r := range e.previewCollections() {
		// Where only the children's rows change, those are the whole story, unless they have yet to be loaded.
		if c := e.collection(r.assoc); r.assoc.Through != nil || r.assoc.Owned() && k.Version != nil && e.stored || c.Unloaded && (c.Replaced || len(r.old) > 0) {
			p.records = append(p.records, r)
		}
		_, put := e.difference(e.collection(r.assoc))
		p.cascade(r.assoc, put)
	}
}

// previewCollections returns the changes to the entity's collections.
func (e *entry) previewCollections() (records []record) {
	for _, a := range e.kind().collections {
		if c := e.collection(a); c.Dirty() {
			if taken, put := e.difference(c); len(taken)+len(put) > 0 || c.Unloaded && c.Replaced {
				records = append(records, record{kind: e.kind(), op: Update, key: e.key, assoc: a, old: keysOf(a.Target, taken), new: keysOf(a.Target, put)})
			}
		}
	}
	return records
}

// preview returns the change to the entity's own row, if there is one.
func (e *entry) preview() (record, bool) {
	k := e.kind()
	r := record{kind: k, op: Update, key: e.key}
	switch gone := e.removed || e.isOrphan(); {
	case gone && !e.stored, e.readOnly, !gone && e.stored && !k.Dirty(e.ptr, e.snap):
		return r, false
	case gone:
		r.op, r.old = Delete, e.snap.Values(k.Type)
	case e.stored:
		r.old, r.new = e.snap.Values(k.Type), k.readable(e.ptr)
	default:
		r.op, r.new = Insert, k.readable(e.ptr)
	}
	return r, true
}

// readable returns the entity's values, with NULL for any that cannot be stored.
func (k *entityType) readable(p mapping.Ptr) []value.Value {
	row := make([]value.Value, len(k.Columns))
	for i, c := range k.Columns {
		if v, err := c.Get(p); err == nil {
			row[i] = v
		}
	}
	return row
}

// cascade lists the new entities that the flush would reach.
func (p *preview) cascade(a *mapping.Assoc, items []mapping.Ptr) {
	t := p.tableFor(a.Target)
	for _, item := range items {
		if !a.Cascade || p.seen[item] || t.entryOf(item) != nil || t.kind.looksStored(item) {
			continue
		}
		if p.seen == nil {
			p.seen = map[mapping.Ptr]bool{}
		}
		p.seen[item] = true
		p.records = append(p.records, record{kind: t.kind, op: Insert, key: keysOf(a.Target, []mapping.Ptr{item})[0], new: t.kind.readable(item)})
		for _, next := range a.Target.Assocs {
			p.cascade(next, viewOf(next, item).items)
		}
	}
}
