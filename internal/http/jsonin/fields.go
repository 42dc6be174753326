package jsonin

import (
	"encoding"
	"encoding/json"
	"reflect"
	"slices"
	"strings"
	"sync"
)

// Field is a struct field as encoding/json sees it.
type Field struct {
	reflect.StructField        // its Index starts at the outermost struct
	Key                 string // its name in JSON
	Quoted              bool   // the string option
	Optional            bool   // may be left out when encoded
	tagged              bool
}

var fieldCache sync.Map // reflect.Type to []Field

// Fields lists the members of struct type t in order, with those of embedded structs promoted.
func Fields(t reflect.Type) []Field {
	if cached, ok := fieldCache.Load(t); ok {
		return cached.([]Field)
	}
	all := collect(t, nil, false, nil)
	var fields []Field
	for i, f := range all {
		if !slices.ContainsFunc(all[:i], f.hiddenBy) && !slices.ContainsFunc(all[i+1:], f.hiddenBy) {
			fields = append(fields, f)
		}
	}
	fieldCache.Store(t, fields)
	return fields
}

// FieldByKey returns the member of struct type t that has exactly that JSON name.
func FieldByKey(t reflect.Type, key string) (Field, bool) {
	fields := Fields(t)
	for i := range fields {
		if fields[i].Key == key {
			return fields[i], true
		}
	}
	return Field{}, false
}

// hiddenBy is encoding/json's rule: the shallower field wins, then the tagged one, and a tie hides both.
func (f Field) hiddenBy(other Field) bool {
	return f.Key == other.Key &&
		(len(other.Index) < len(f.Index) || len(other.Index) == len(f.Index) && (other.tagged || !f.tagged))
}

func collect(t reflect.Type, index []int, optional bool, outer []reflect.Type) []Field {
	if slices.Contains(outer, t) {
		return nil
	}
	var fields []Field
	for sf := range t.Fields() {
		tag := sf.Tag.Get("json")
		name, rest, _ := strings.Cut(tag, ",")
		options := strings.Split(rest, ",")
		sf.Index = slices.Concat(index, sf.Index)
		base := Deref(sf.Type)
		switch {
		case tag == "-":
		case sf.Anonymous && name == "" && base.Kind() == reflect.Struct:
			fields = append(fields, collect(base, sf.Index, optional || base != sf.Type, append(outer, t))...)
		case sf.IsExported():
			f := Field{StructField: sf, Key: name, tagged: name != ""}
			if name == "" {
				f.Key = sf.Name
			}
			f.Optional = optional || slices.Contains(options, "omitempty") || slices.Contains(options, "omitzero")
			f.Quoted = slices.Contains(options, "string") && !IsOpaque(base) &&
				(isNumeric(base.Kind()) || base.Kind() == reflect.Bool || base.Kind() == reflect.String)
			fields = append(fields, f)
		}
	}
	return fields
}

// Deref returns the type that t's pointers lead to.
func Deref(t reflect.Type) reflect.Type {
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return t
}

func implements[I any](t reflect.Type) bool {
	return reflect.PointerTo(t).Implements(reflect.TypeFor[I]())
}

// IsOpaque reports whether t reads itself from JSON or from text.
func IsOpaque(t reflect.Type) bool {
	return implements[json.Unmarshaler](t) || implements[encoding.TextUnmarshaler](t)
}

// IsRecord reports whether t is a struct that is read field by field.
func IsRecord(t reflect.Type) bool { return t.Kind() == reflect.Struct && !IsOpaque(t) }

// IsBytes reports whether t travels as base64.
func IsBytes(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && t.Elem().Kind() == reflect.Uint8 && !IsOpaque(t.Elem())
}

// Nullable reports whether a t can stand for null, rather than take it for zero.
func Nullable(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Map, reflect.Interface:
		return true
	}
	if zero, ok := reflect.New(t).Interface().(json.Marshaler); ok {
		text, err := zero.MarshalJSON()
		return err == nil && string(text) == "null"
	}
	return t.PkgPath() == "database/sql" && strings.HasPrefix(t.Name(), "Null")
}
