package validate

import (
	"cmp"
	"database/sql/driver"
	"reflect"
	"slices"
	"strconv"
	"strings"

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

// Pointer returns the JSON pointer for a Go path, such as Lines[1].Quantity, inside a struct type.
func Pointer(goType reflect.Type, path string) string {
	var pointer strings.Builder
	for path != "" {
		for goType != nil && goType.Kind() == reflect.Pointer {
			goType = goType.Elem()
		}
		if path[0] == '[' {
			var key string
			key, path, _ = strings.Cut(path[1:], "]")
			pointer.WriteString("/" + escape(key))
			if goType != nil && slices.Contains([]reflect.Kind{reflect.Slice, reflect.Array, reflect.Map}, goType.Kind()) {
				goType = goType.Elem()
			}
		} else {
			end := strings.IndexAny(path+".", ".[")
			f := reflect.StructField{Name: path[:end]}
			if goType != nil && goType.Kind() == reflect.Struct {
				if declared, ok := goType.FieldByName(f.Name); ok {
					f = declared
				}
			}
			pointer.WriteString(step(f))
			goType, path = f.Type, path[end:]
		}
		path = strings.TrimPrefix(path, ".")
	}
	return pointer.String()
}

// step is the part of a JSON pointer that leads into the field, which is nothing for an embedded struct.
func step(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	if f.Anonymous && name == "" {
		return ""
	}
	return "/" + escape(cmp.Or(strings.TrimPrefix(name, "-"), f.Name))
}

var escape = strings.NewReplacer("~", "~0", "/", "~1").Replace
