package jsonin

import (
	"encoding/json"
	"reflect"
	"sync"
)

var takesNull sync.Map // reflect.Type to bool

// TakesNull reports whether null may be sent for a t: it is [Nullable], or its UnmarshalJSON makes something of null.
// Many such methods ignore null, as that of time.Time does, and the value would then pass for a zero that was sent.
func TakesNull(t reflect.Type) bool {
	takes, known := takesNull.Load(t)
	if !known {
		takes = Nullable(t) || implements[json.Unmarshaler](t) && (nullChanges(reflect.New(t).Elem()) || nullChanges(withFlagsSet(t)))
		takesNull.Store(t, takes)
	}
	return takes.(bool)
}

func nullChanges(v reflect.Value) (changes bool) {
	defer func() { _ = recover() }() // a method that panics on null does not take it
	before := v.Interface()
	return json.Unmarshal([]byte("null"), v.Addr().Interface()) == nil && !reflect.DeepEqual(before, v.Interface())
}

// withFlagsSet returns a t whose fields such as Valid are true, to show a method that clears them for null.
func withFlagsSet(t reflect.Type) reflect.Value {
	v := reflect.New(t).Elem()
	if t.Kind() != reflect.Struct {
		return v
	}
	for _, f := range reflect.VisibleFields(t) {
		if flag, err := v.FieldByIndexErr(f.Index); err == nil && flag.Kind() == reflect.Bool && flag.CanSet() {
			flag.SetBool(true)
		}
	}
	return v
}

// null clears v, and then lets its type record that it was told null, which is not the same as never being told.
func (b *binder) null(n *Node, v reflect.Value, note Note) {
	t := v.Type()
	if !TakesNull(t) {
		b.complain("null", "must not be null")
		return
	}
	v.SetZero()
	switch container := t.Kind() == reflect.Map || t.Kind() == reflect.Slice; {
	case !implements[json.Unmarshaler](t):
	case !container:
		b.complain("type", setOpaque(n, v))
	case note.Column, t == reflect.TypeFor[json.RawMessage]():
		// These stay nil, which is stored as NULL. They would otherwise hold the document null.
	case unmarshal(n, v) != nil:
		v.SetZero() // nil says null as well
	}
}
