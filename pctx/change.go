package pctx

import (
	"slices"

	"github.com/steward/steward/internal/mapping"
	"github.com/steward/steward/internal/value"
)

// Op is what a change does to an entity.
type Op uint8

// The operations.
const (
	Insert Op = iota
	Update
	Delete
)

func (op Op) String() string { return name(op, "insert", "update", "delete") }

// Change is what a flush does, or has done, to one entity. A bulk write is one Change with no Key and no Fields.
type Change struct {
	Op     Op
	Entity string // the type's name
	Key    any    // nil while the database has yet to make it
	// Fields has every column of an insert or delete, and those that differ of an update.
	Fields []FieldChange
}

// FieldChange is a field's value before and after, in the field's own type, with nil for NULL. For a reference they are
// keys. For a collection they are slices of the keys taken out and put in.
type FieldChange struct {
	Field    string
	Old, New any
	Secret   bool // the field is tagged secret, so Old and New are nil
}

// record is a Change in the form in which a flush has it. Either row may be nil.
type record struct {
	kind     *entityType
	op       Op
	key      value.Value
	old, new []value.Value
	// If assoc is set, old and new are the keys taken out of and put into that collection.
	assoc *mapping.Assoc
}

func (r *record) change() Change {
	change := Change{Op: r.op, Entity: r.kind.Name, Key: r.kind.showKey(r.key)}
	if r.assoc != nil {
		keys := func(values []value.Value) (out []any) {
			for _, v := range values {
				out = append(out, r.assoc.Target.DecodeKey(v))
			}
			return out
		}
		change.Fields = []FieldChange{{Field: r.assoc.Field, Old: keys(r.old), New: keys(r.new)}}
		return change
	}
	for _, c := range r.kind.Columns {
		if r.old == nil && r.new == nil || r.old != nil && r.new != nil && c.Codec.Equal(r.old[c.Index], r.new[c.Index]) {
			continue
		}
		field := FieldChange{Field: c.Field, Secret: c.Secret}
		if !c.Secret {
			field.Old, field.New = decode(c, r.old), decode(c, r.new)
		}
		if last := len(change.Fields) - 1; last < 0 || change.Fields[last].Field != c.Field {
			change.Fields = append(change.Fields, field)
		}
	}
	return change
}

// showKey returns a key for observers and callbacks.
func (k *entityType) showKey(key value.Value) any {
	if k.secretKey() {
		return hidden
	}
	return k.DecodeKey(key)
}

func (k *entityType) secretKey() bool {
	return slices.ContainsFunc(k.Key, func(c *mapping.Column) bool { return c.Secret })
}

func decode(c *mapping.Column, row []value.Value) any {
	switch {
	case row == nil:
		return nil
	case c.Ref != nil:
		key, _ := c.Ref.KeyIn(row) // the parts came from keys
		return c.Ref.Target.DecodeKey(key)
	}
	return c.Codec.Decode(row[c.Index])
}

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

// keysOf returns the entities' keys, with NULL for those that have none yet.
func keysOf(t *mapping.Type, entities []mapping.Ptr) []value.Value {
	keys := make([]value.Value, len(entities))
	for i, p := range entities {
		if key, set := t.KeyOf(p); set {
			keys[i] = key
		}
	}
	return keys
}
