package jsonin

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// Bind stores n in *target, which should be zero. It goes on after a fault, so as to report them all.
func Bind(n *Node, target any, shape *Shape) []Fault {
	var b binder
	b.document(n, reflect.ValueOf(target).Elem(), shape)
	return b.faults
}

// Patch applies n to *target as a JSON Merge Patch (RFC 7396). A struct cannot lose a member, so there null
// sets the member to nil. Maps and pointers are copied before they change: what they led to is left alone.
func Patch(n *Node, target any, shape *Shape) []Fault {
	b := binder{merging: true}
	b.document(n, reflect.ValueOf(target).Elem(), shape)
	return b.faults
}

type binder struct {
	merging bool
	path    []string
	faults  []Fault
}

func (b *binder) add(f Fault) {
	if len(b.faults) < MaxFaults {
		f.Pointer = Pointer(b.path...)
		b.faults = append(b.faults, f)
	}
}

func (b *binder) complain(code, complaint string) {
	if complaint != "" {
		b.add(Fault{Code: code, Detail: complaint})
	}
}

func (b *binder) enter(key string) { b.path = append(b.path, key) }
func (b *binder) leave()           { b.path = b.path[:len(b.path)-1] }

func (b *binder) document(n *Node, v reflect.Value, shape *Shape) {
	t := Deref(v.Type())
	switch {
	case IsRecord(t) && n.Kind != Object:
		b.add(Fault{Code: "type", Detail: "the body must be a JSON object", Malformed: true})
	case t.Kind() == reflect.Slice && !IsOpaque(t) && !IsBytes(t) && n.Kind != Array:
		b.add(Fault{Code: "type", Detail: "the body must be a JSON array", Malformed: true})
	default:
		b.value(n, v, shape)
	}
}

func (b *binder) value(n *Node, v reflect.Value, shape *Shape) {
	t := v.Type()
	switch {
	case len(b.faults) >= MaxFaults:
	case n.Kind == Null && Nullable(t):
		b.null(n, v)
	case n.Kind == Null:
		b.complain("null", "must not be null")
	case t.Kind() == reflect.Pointer:
		fresh(v)
		b.value(n, v.Elem(), shape)
	case IsOpaque(t):
		b.opaque(n, v)
	case t.Kind() == reflect.Interface && t.NumMethod() == 0:
		b.untyped(n, v)
	case t.Kind() == reflect.Struct && n.Kind == Object:
		b.record(n, v, shape)
	case t.Kind() == reflect.Map && n.Kind == Object:
		b.entries(n, v, shape)
	case (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && n.Kind == Array:
		b.elements(n, v, shape)
	default:
		b.complain("type", setScalar(n, v))
	}
}

func (b *binder) null(n *Node, v reflect.Value) {
	v.SetZero()
	// A struct may record that it was told null, which is not the same as never being told.
	if v.Kind() == reflect.Struct && IsOpaque(v.Type()) {
		b.complain("type", setOpaque(n, v))
	}
}

// fresh points v at a copy of what it points at, or at a zero.
func fresh(v reflect.Value) {
	p := reflect.New(v.Type().Elem())
	if !v.IsNil() {
		p.Elem().Set(v.Elem())
	}
	v.Set(p)
}

func (b *binder) record(n *Node, v reflect.Value, shape *Shape) {
	for i := range n.Children {
		member := &n.Children[i]
		b.enter(member.Key)
		if f, ok := FieldByKey(v.Type(), member.Key); ok {
			b.field(member, v, f, shape.Note(f.Key))
		} else if !slices.ContainsFunc(shape.echoes(), func(f Field) bool { return f.Key == member.Key }) {
			b.unknown(member.Key, slices.Concat(Fields(v.Type()), shape.echoes()))
		}
		b.leave()
		if len(b.faults) >= MaxFaults {
			return
		}
	}
}

func (b *binder) unknown(key string, known []Field) {
	detail := "unknown key " + quote(key)
	plain := strings.NewReplacer("_", "", "-", "", " ", "").Replace
	for _, f := range known {
		if strings.EqualFold(plain(f.Key), plain(key)) {
			detail += "; keys must match exactly, and this one is spelled " + quote(f.Key)
			break
		}
	}
	b.add(Fault{Code: "unknown", Detail: detail, Malformed: true})
}

func (b *binder) field(n *Node, v reflect.Value, f Field, note Note) {
	if note.ReadOnly {
		return
	}
	for _, i := range f.Index {
		if v.Kind() == reflect.Pointer {
			fresh(v)
			v = v.Elem()
		}
		v = v.Field(i)
	}
	switch {
	case n.Kind == Null && note.NotNull:
		b.complain("null", "must not be null")
	case n.Kind == Null && note.Nullable:
		v.SetZero()
	case f.Quoted && n.Kind == String && Deref(f.Type).Kind() == reflect.String:
		inner, fault := Parse(n.Text, 0)
		if fault != nil {
			b.complain("type", "must be a JSON string within a string")
			return
		}
		b.value(inner, v, nil)
	case f.Quoted && n.Kind == String:
		b.complain("type", SetText(n.Text, v))
	default:
		b.value(n, v, note.Shape)
	}
}

func (b *binder) entries(n *Node, v reflect.Value, shape *Shape) {
	t := v.Type()
	entries := reflect.MakeMap(t)
	if b.merging {
		for key, value := range v.Seq2() {
			entries.SetMapIndex(key, value)
		}
	}
	for i := range n.Children {
		member := &n.Children[i]
		b.enter(member.Key)
		key, value := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
		if complaint := SetText(member.Key, key); complaint != "" {
			b.complain("type", "has a key that "+complaint)
		} else if b.merging && member.Kind == Null {
			entries.SetMapIndex(key, reflect.Value{})
		} else {
			if old := entries.MapIndex(key); old.IsValid() {
				value.Set(old)
			}
			b.value(member, value, shape)
			entries.SetMapIndex(key, value)
		}
		b.leave()
	}
	v.Set(entries)
}

func (b *binder) elements(n *Node, v reflect.Value, shape *Shape) {
	if v.Kind() == reflect.Slice {
		v.Set(reflect.MakeSlice(v.Type(), len(n.Children), len(n.Children)))
	} else if v.SetZero(); v.Len() != len(n.Children) {
		b.complain("type", fmt.Sprintf("must have exactly %d items", v.Len()))
		return
	}
	// A patch replaces an array whole, so a null inside one is a value.
	defer func(merging bool) { b.merging = merging }(b.merging)
	b.merging = false
	for i := range n.Children {
		b.enter(strconv.Itoa(i))
		// A nil among a list's structs would be a panic in the first loop over them.
		if t := v.Type().Elem(); n.Children[i].Kind == Null && IsRecord(Deref(t)) && t.Kind() == reflect.Pointer {
			b.complain("null", "must not be null")
		} else {
			b.value(&n.Children[i], v.Index(i), shape)
		}
		b.leave()
	}
}
