package validate

import (
	"database/sql/driver"
	"reflect"
	"slices"
	"strconv"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// shape is what a struct type needs of validation.
type shape struct {
	tagged bool // it, or a struct inside it, has a validate tag
	inner  []innerField
}

// innerField holds structs that have tags.
type innerField struct {
	index         int
	name, pointer string
	list          bool
}

func (v *Validator) shapeOf(goType reflect.Type) *shape {
	if s, ok := v.shapes.Load(goType); ok {
		return s.(*shape)
	}
	s := &shape{tagged: isTagged(goType)}
	for f := range goType.Fields() {
		if visited(f) && isTagged(f.Type) {
			held := f.Type
			if held.Kind() == reflect.Pointer {
				held = held.Elem()
			}
			s.inner = append(s.inner, innerField{f.Index[0], f.Name, step(f), held.Kind() != reflect.Struct})
		}
	}
	for _, each := range structsIn(goType) {
		v.register(each)
	}
	v.shapes.Store(goType, s)
	return s
}

func visited(f reflect.StructField) bool {
	return (f.IsExported() || f.Anonymous) && f.Tag.Get("validate") != "-"
}

func isTagged(goType reflect.Type) bool {
	for _, each := range structsIn(goType) {
		for f := range each.Fields() {
			if visited(f) && f.Tag.Get("validate") != "" {
				return true
			}
		}
	}
	return false
}

// structsIn returns the struct types that a value of goType can hold, its own included.
func structsIn(goType reflect.Type) []reflect.Type {
	var structs, seen []reflect.Type
	var walk func(reflect.Type)
	walk = func(at reflect.Type) {
		if slices.Contains(seen, at) {
			return
		}
		seen = append(seen, at)
		switch at.Kind() {
		case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
			walk(at.Elem())
		case reflect.Struct:
			structs = append(structs, at)
			for f := range at.Fields() {
				if visited(f) {
					walk(f.Type)
				}
			}
		default:
		}
	}
	walk(goType)
	return structs
}

// register makes rules apply to what a wrapper holds: the value in a sql.Null, the number in a decimal.
func (v *Validator) register(goType reflect.Type) {
	var unwrap func(reflect.Value) any
	switch {
	case mapping.IsNullStruct(goType):
		unwrap = func(held reflect.Value) any {
			// As a pointer it gets the verdicts that a pointer field would.
			out := reflect.New(goType.Field(0).Type)
			if !held.Field(1).Bool() {
				return reflect.Zero(out.Type()).Interface()
			}
			out.Elem().Set(held.Field(0))
			return out.Interface()
		}
	case mapping.IsAssoc(goType):
		unwrap = mapping.Contents
	case !v.custom && goType.Implements(reflect.TypeFor[driver.Valuer]()) && !isTagged(goType):
		codec, err := mapping.NewCodec(goType)
		if err != nil {
			return
		}
		unwrap = func(held reflect.Value) any {
			stored, _ := codec.Encode(held.Interface())
			if stored.Kind == value.Decimal {
				number, _ := strconv.ParseFloat(stored.S, 64)
				return number
			}
			return stored.Any()
		}
	default:
		return
	}
	registering.Lock()
	defer registering.Unlock()
	v.rules.RegisterCustomTypeFunc(unwrap, reflect.Zero(goType).Interface())
}
