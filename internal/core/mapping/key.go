package mapping

import (
	"encoding/json"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

// KeyOf returns the entity's key, and whether it has been set: some part of it is not zero, no generated part is, and
// every reference in it leads to an entity whose own key has been. A key that was read from a row is set, even if it is zero.
func (t *Type) KeyOf(entity Ptr) (value.Value, bool) {
	if len(t.Key) == 1 {
		key, set := t.Key[0].keyPart(entity)
		return key, set || t.zeros.has(entity, key)
	}
	parts, set, waiting := make([]value.Value, len(t.Key)), false, false
	for i, c := range t.Key {
		var ok bool
		parts[i], ok = c.keyPart(entity)
		set, waiting = set || ok, waiting || !ok && (c.Ref != nil || c == t.Auto || c == t.UUID)
	}
	key := value.Join(parts)
	return key, set && !waiting || t.zeros.has(entity, key)
}

func (c *Column) keyPart(entity Ptr) (value.Value, bool) {
	if c.Ref != nil {
		state := c.Ref.State(entity)
		if state.Target.IsNil() || !state.Key.IsNull() {
			return state.Key.Part(c.Part), !state.Key.IsNull()
		}
		key, ok := c.Ref.Target.KeyOf(state.Target)
		return key.Part(c.Part), ok
	}
	v, err := c.Get(entity)
	return v, err == nil && !c.IsZero(entity)
}

// IsZero reports whether the column's field, which is not a reference, holds the zero value of its type.
func (c *Column) IsZero(entity Ptr) bool {
	if c.plain == value.Int { // which is what most keys and versions are
		return *(*int64)(unsafe.Add(entity.p, c.offset)) == 0
	}
	return c.holdsZero(entity)
}

func (c *Column) holdsZero(entity Ptr) bool {
	field := c.field(entity)
	if field == nil {
		return true
	}
	switch c.Codec.form {
	case formInt, formUint:
		return loadInt(field, c.Codec.size) == 0
	case formString:
		return *(*string)(field) == ""
	default:
		return reflect.NewAt(c.GoType, field).Elem().IsZero()
	}
}

// KeyIn returns the key of a row as the database gave it, in the order of Columns.
func (t *Type) KeyIn(row []value.Value) (value.Value, error) { return keyIn(t.Key, row) }

func keyIn(columns []*Column, row []value.Value) (value.Value, error) {
	if len(columns) == 1 {
		return columns[0].Codec.Normalize(row[columns[0].Index])
	}
	parts := make([]value.Value, len(columns))
	for i, c := range columns {
		parts[i] = row[c.Index]
	}
	return NormalizeKey(columns, parts)
}

// NormalizeKey returns the key made of these parts, as the database gave them. It is NULL if any part is.
func NormalizeKey(columns []*Column, parts []value.Value) (value.Value, error) {
	normal := make([]value.Value, len(columns))
	for i, c := range columns {
		var err error
		if normal[i], err = c.Codec.Normalize(parts[i]); err != nil || normal[i].IsNull() {
			return value.Value{}, err
		}
	}
	return value.Key(normal), nil
}

// Respelled reports whether a row, whose key KeyIn has returned, spells that key otherwise than it is bound, and if so
// whether by more than case. Times and decimals are left out, since each database compares those by value.
func (t *Type) Respelled(row []value.Value, key value.Value) (respelled, beyondCase bool) {
	for i, c := range t.Key {
		stored := row[c.Index]
		if stored.Kind != value.Text && stored.Kind != value.Bytes || c.Kind == value.Time || c.Kind == value.Decimal {
			continue
		}
		// Looking for the text in a tuple saves taking that apart.
		if stored.S == key.S || key.Kind == value.Tuple && strings.Contains(key.S, stored.S) {
			continue
		}
		if bound := textOf(key.Part(i)); bound != stored.S {
			respelled, beyondCase = true, beyondCase || !strings.EqualFold(bound, stored.S)
		}
	}
	return respelled, beyondCase
}

// CanRespell reports whether some part of the key has more than one spelling.
func (t *Type) CanRespell() bool {
	return slices.ContainsFunc(t.Key, func(c *Column) bool { return c.Kind == value.UUID || c.Codec.opaque() })
}

// KeyForm converts between a Go type and an entity's keys.
type KeyForm struct {
	goType reflect.Type
	parts  []keyPart
}

type keyPart struct {
	codec  *Codec
	offset uintptr
}

// keyField is the name that a struct used as a composite key gives to the column.
func (c *Column) keyField() string {
	name := c.Field[strings.LastIndexByte(c.Field, '.')+1:]
	switch {
	case c.Ref == nil:
		return name
	case len(c.Ref.Columns) == 1:
		return name + "ID"
	}
	return name + c.Ref.Target.Key[c.Part].keyField()
}

// planKey chooses the type in which keys are shown: the key field's own, or a struct of the parts.
func (t *Type) planKey() {
	if len(t.Key) == 1 {
		t.keyType = t.Key[0].Codec.GoType
		return
	}
	fields, seen := make([]reflect.StructField, len(t.Key)), map[string]bool{}
	for i, c := range t.Key {
		name := c.keyField()
		if seen[name] {
			t.complain(c.Field, fmt.Errorf("gives a second part of the key the name %s; rename one", name))
			return
		}
		seen[name] = true
		fields[i] = reflect.StructField{Name: name, Type: c.Codec.GoType}
		if c.Ref == nil {
			fields[i].Tag = reflect.StructTag(fmt.Sprintf("json:%q", c.Tag.Get("json")))
		}
	}
	t.keyType = reflect.StructOf(fields)
}

// KeyType returns the Go type of [Type.DecodeKey]'s results.
func (t *Type) KeyType() reflect.Type { return t.keyType }

// KeyForm returns the converter for keys of this Go type. A composite key takes a struct with a field for each part,
// named as in the entity; the part held by a reference Order is Order or OrderID.
func (t *Type) KeyForm(goType reflect.Type) (*KeyForm, error) {
	if form, ok := t.keyForms.Load(goType); ok {
		return form.(*KeyForm), nil
	}
	form := &KeyForm{goType: goType}
	mismatch := fmt.Errorf("the key of %s has type %s, not %s", t.Name, t.keyType, goType)
	if len(t.Key) > 1 && (goType.Kind() != reflect.Struct || goType.NumField() != len(t.Key)) {
		return nil, mismatch
	}
	for _, c := range t.Key {
		field, ok := reflect.StructField{Type: goType}, true
		if len(t.Key) > 1 {
			if field, ok = goType.FieldByName(c.keyField()); !ok && c.Ref != nil && len(c.Ref.Columns) == 1 {
				field, ok = goType.FieldByName(c.Field)
			}
		}
		if !ok || len(field.Index) > 1 {
			return nil, mismatch
		}
		codec, err := c.Codec.For(field.Type)
		if err != nil || codec.inner != nil {
			return nil, mismatch
		}
		form.parts = append(form.parts, keyPart{codec, field.Offset})
	}
	t.keyForms.Store(goType, form)
	return form, nil
}

// Get returns the key in the variable at p.
func (f *KeyForm) Get(p Ptr) (value.Value, error) {
	if len(f.parts) == 1 {
		return f.parts[0].codec.get(p.p)
	}
	parts := make([]value.Value, len(f.parts))
	for i, part := range f.parts {
		var err error
		if parts[i], err = part.codec.get(p.at(part.offset)); err != nil {
			return value.Value{}, err
		}
	}
	return value.Join(parts), nil
}

// Set puts a key in the variable at p. A part that is NULL is left as it is.
func (f *KeyForm) Set(p Ptr, key value.Value) error {
	for i, v := range key.Split() {
		if v.IsNull() {
			continue
		}
		if err := f.parts[i].codec.set(unsafe.Add(p.p, f.parts[i].offset), v); err != nil {
			return err
		}
	}
	return nil
}

// EncodeKey converts a key that a caller gave.
func (t *Type) EncodeKey(id any) (value.Value, error) {
	if id == nil {
		return value.Value{}, fmt.Errorf("the key of %s has type %s, and cannot be nil", t.Name, t.keyType)
	}
	v := reflect.ValueOf(id)
	form, err := t.KeyForm(v.Type())
	if err != nil {
		return value.Value{}, err
	}
	key, err := form.Get(Ptr{addressable(v)})
	if err != nil {
		return key, &ColumnError{Type: t, Column: t.Key[0], Err: err}
	}
	return key, nil
}

// DecodeKey returns a key as a value of KeyType, or nil if it is NULL.
func (t *Type) DecodeKey(key value.Value) any {
	form, err := t.KeyForm(t.keyType)
	held := reflect.New(t.keyType)
	if err != nil || key.IsNull() || form.Set(Ptr{held.UnsafePointer()}, key) != nil {
		return nil
	}
	return held.Elem().Interface()
}

// UnmarshalKey reads a key from JSON. The document null is NULL.
func (t *Type) UnmarshalKey(text []byte) (value.Value, error) {
	held := reflect.New(reflect.PointerTo(t.keyType))
	if err := json.Unmarshal(text, held.Interface()); err != nil || held.Elem().IsNil() {
		return value.Value{}, err
	}
	return t.EncodeKey(held.Elem().Elem().Interface())
}

// Zero returns the value of the column's field when that is zero.
func (c *Column) Zero() value.Value {
	v, _ := c.Codec.get(c.Codec.alloc())
	return v
}
