package pctx

import (
	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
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

func exportAll(records []changeset.Record) []Change {
	changes := make([]Change, len(records))
	for i, r := range records {
		changes[i] = export(r)
	}
	return changes
}

func export(r changeset.Record) Change {
	change := Change{Op: Op(r.Op), Entity: r.Type.Name, Key: showKey(r.Type, r.Key)}
	if r.Assoc != nil {
		keys := func(values []value.Value) (out []any) {
			for _, v := range values {
				out = append(out, r.Assoc.Target.DecodeKey(v))
			}
			return out
		}
		change.Fields = []FieldChange{{Field: r.Assoc.Field, Old: keys(r.Old), New: keys(r.New)}}
		return change
	}
	for _, c := range r.Type.Columns {
		if r.Old == nil && r.New == nil || r.Old != nil && r.New != nil && c.Codec.Equal(r.Old[c.Index], r.New[c.Index]) {
			continue
		}
		field := FieldChange{Field: c.Field, Secret: c.Secret}
		if !c.Secret {
			field.Old, field.New = decode(c, r.Old), decode(c, r.New)
		}
		if last := len(change.Fields) - 1; last < 0 || change.Fields[last].Field != c.Field {
			change.Fields = append(change.Fields, field)
		}
	}
	return change
}

// showKey returns a key for observers and callbacks.
func showKey(k *model.Type, key value.Value) any {
	if k.SecretKey() {
		return model.Secret
	}
	return k.DecodeKey(key)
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
