package mapping

import (
	"errors"
	"reflect"
	"slices"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

// optional is a struct that an entity embeds through a pointer. Nil is NULL in all its columns. Each of those has the
// offset of the pointer, and in member its own offset within the struct.
type optional struct {
	goType  reflect.Type // of the struct
	columns []*Column
}

func isStructPointer(goType reflect.Type) bool {
	return goType.Kind() == reflect.Pointer && goType.Elem().Kind() == reflect.Struct
}

const optionalCure = `embed the struct itself, or skip it with db:"-"`

func (t *Type) declareOptional(f reflect.StructField, inner place) error {
	o, offset := &optional{goType: f.Type.Elem()}, inner.offset
	inner.offset = 0
	for g := range o.goType.Fields() {
		db := parseTag(g.Tag.Get("db"))
		_, hasRel := g.Tag.Lookup("rel")
		switch {
		case db.name == "-" && !hasRel:
			continue
		case hasRel || IsAssoc(g.Type) || embeds(g, db) || slices.ContainsFunc(neverOptional, db.has):
			return errors.New("is an embedded pointer, which can be nil, so " + g.Name + " must be a plain column that may be NULL; " + optionalCure)
		}
		before := len(t.Columns)
		t.complain(inner.field+g.Name, db.checkName(g))
		t.complain(inner.field+g.Name, t.declareField(g, db, false, inner))
		for _, c := range t.Columns[before:] {
			c.within, c.member, c.offset, c.Nullable = o, c.offset, offset, true
			if o.columns = append(o.columns, c); c.Codec != nil {
				c.Codec.member = g.Name
			}
		}
	}
	if o.columns == nil {
		return errors.New("is an embedded pointer to a struct with no mapped field; " + optionalCure)
	}
	return nil
}

// neverOptional are the options of a column that every row must have.
var neverOptional = []string{"pk", "version", "created", "updated", "generated", "required", "default"}

// field returns the address of the column's field, which is nil if it is in an optional struct that is absent.
func (c *Column) field(entity Ptr) unsafe.Pointer {
	p := entity.at(c.offset)
	if c.within == nil {
		return p
	}
	if p = *(*unsafe.Pointer)(p); p == nil {
		return nil
	}
	return unsafe.Add(p, c.member)
}

// copyOf returns a new struct like the entity's, or a zero one if it has none. The old one may be another entity's too.
func (o *optional) copyOf(entity Ptr) unsafe.Pointer {
	fresh := reflect.New(o.goType)
	if old := *o.pointer(entity); old != nil {
		fresh.Elem().Set(reflect.NewAt(o.goType, old).Elem())
	}
	return fresh.UnsafePointer()
}

func (o *optional) pointer(entity Ptr) *unsafe.Pointer {
	return (*unsafe.Pointer)(entity.at(o.columns[0].offset))
}

// set assigns one column. The struct goes with its last value, or with the NULL of a field that cannot hold one.
func (o *optional) set(entity Ptr, c *Column, v value.Value) error {
	if current, err := c.Get(entity); err == nil && current == v {
		return nil // whoever holds the pointer goes on holding the entity's
	}
	stays := func(other *Column) bool {
		held, err := other.Get(entity)
		return other != c && (err != nil || !held.IsNull())
	}
	if v.IsNull() && (!c.Codec.Nullable || !slices.ContainsFunc(o.columns, stays)) {
		*o.pointer(entity) = nil
		return nil
	}
	fresh := o.copyOf(entity)
	if err := c.Codec.set(unsafe.Add(fresh, c.member), v); err != nil {
		return err
	}
	*o.pointer(entity) = fresh
	return nil
}

// fill assigns one column from a row. The first makes the struct, which the others then fill in place.
func (o *optional) fill(entity Ptr, c *Column, row []value.Value) error {
	if c == o.columns[0] {
		var fresh unsafe.Pointer
		if slices.ContainsFunc(o.columns, func(c *Column) bool { return !row[c.Index].IsNull() }) {
			fresh = o.copyOf(entity)
		}
		*o.pointer(entity) = fresh
	}
	if field := c.field(entity); field != nil {
		return c.Codec.set(field, row[c.Index])
	}
	return nil
}

// fillOptionals gives a new entity all its optional structs, so that a selector can reach into them.
func (t *Type) fillOptionals(entity Ptr) {
	for _, c := range t.Columns {
		if c.field(entity) == nil {
			*c.within.pointer(entity) = c.within.copyOf(entity)
		}
	}
}

// memberIn returns the field that stands for the codec's own in a pointer to some struct.
func (c *Codec) memberIn(goType reflect.Type) (f reflect.StructField, ok bool) {
	if c.member == "" || !isStructPointer(goType) {
		return f, false
	}
	for f := range goType.Elem().Fields() {
		if f.IsExported() && mergeName(f) == c.member {
			return f, f.Type != goType
		}
	}
	return f, false
}
