package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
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
