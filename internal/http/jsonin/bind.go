package jsonin

import (
	"fmt"
	"reflect"
	"slices"
	"strings"
)

// Bind stores n in *target, which should be zero. It goes on after a fault, so as to report them all.
//
// It takes at most maxEntities of the items in arrays and maps that each cost the application work: structs, the keys of
// entities, and values that a dive rule validates.
func Bind(n *Node, target any, shape *Shape, maxEntities int) []Fault {
	b := binder{maxEntities: maxEntities}
	b.document(n, reflect.ValueOf(target).Elem(), shape)
	return b.faults
}

// Patch applies n to *target as a JSON Merge Patch (RFC 7396). A struct cannot lose a member, so there null
// sets the member to nil. Maps and pointers are copied before they change: what they led to is left alone.
func Patch(n *Node, target any, shape *Shape, maxEntities int) []Fault {
	b := binder{merging: true, maxEntities: maxEntities}
	b.document(n, reflect.ValueOf(target).Elem(), shape)
	return b.faults
}

type binder struct {
	merging               bool
	path                  []step
	faults                []Fault
	entities, maxEntities int
}

// done reports whether there is no point in reading further.
func (b *binder) done() bool { return len(b.faults) >= MaxFaults || b.entities > b.maxEntities }

func (b *binder) add(f Fault) {
	if !b.done() {
		f.Pointer = pointerTo(b.path)
		b.faults = append(b.faults, f)
	}
}

// admit counts the items of n before any memory is taken for them.
func (b *binder) admit(n *Node, item reflect.Type, note Note) bool {
	if !IsRecord(Deref(item)) && !note.Keys && !dives(note) {
		return true
	}
	if b.entities+n.Len > b.maxEntities {
		b.add(Fault{Code: TooManyEntities, Detail: fmt.Sprintf("has too many items; a body may hold at most %d entities in all", b.maxEntities)})
	}
	b.entities += n.Len
	return !b.done()
}

// dives reports whether the validator goes through the member's items. It has no way to stop at the first failures.
func dives(note Note) bool { return strings.Contains(note.Rules, "dive") }

// maxValidatedKey bounds the key of a map under a dive rule, since the validator copies it into every failure below.
const maxValidatedKey = 1000

func (b *binder) complain(code, complaint string) {
	if complaint != "" {
		b.add(Fault{Code: code, Detail: complaint})
	}
}

func (b *binder) enter(s step) { b.path = append(b.path, s) }
func (b *binder) leave()       { b.path = b.path[:len(b.path)-1] }

func (b *binder) document(n *Node, v reflect.Value, shape *Shape) {
	t := Deref(v.Type())
	switch {
	case IsRecord(t) && n.Kind != Object:
		b.add(Fault{Code: "type", Detail: "the body must be a JSON object", Malformed: true})
	case t.Kind() == reflect.Slice && !IsOpaque(t) && !IsBytes(t) && n.Kind != Array:
		b.add(Fault{Code: "type", Detail: "the body must be a JSON array", Malformed: true})
	default:
		b.value(n, v, Note{Shape: shape})
	}
}

func (b *binder) value(n *Node, v reflect.Value, note Note) {
	t := v.Type()
	switch {
	case b.done():
	case n.Kind == Null:
		b.null(n, v, note)
	case t.Kind() == reflect.Pointer:
		fresh(v)
		b.value(n, v.Elem(), note)
	case IsOpaque(t):
		b.opaque(n, v)
	case t.Kind() == reflect.Interface && t.NumMethod() == 0:
		b.untyped(n, v)
	case t.Kind() == reflect.Struct && n.Kind == Object:
		b.record(n, v, note.Shape)
	case t.Kind() == reflect.Map && n.Kind == Object:
		b.entries(n, v, note)
	case (t.Kind() == reflect.Slice || t.Kind() == reflect.Array) && n.Kind == Array:
		b.elements(n, v, note)
	default:
		b.complain("type", setScalar(n, v))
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
	for _, member := range n.Children() {
		b.enter(step{-1, member.Key})
		if f, ok := FieldByKey(v.Type(), member.Key); ok {
			b.field(member, v, f, shape.Note(f.Key))
		} else if !slices.ContainsFunc(shape.echoes(), func(f Field) bool { return f.Key == member.Key }) {
			b.unknown(member.Key, slices.Concat(Fields(v.Type()), shape.echoes()))
		}
		b.leave()
		if b.done() {
			return
		}
	}
}

var plain = strings.NewReplacer("_", "", "-", "", " ", "").Replace

func (b *binder) unknown(key string, known []Field) {
	detail := "unknown key " + quote(key)
	meant := plain(Clip(key))
	for _, f := range known {
		if strings.EqualFold(plain(f.Key), meant) {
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
		b.value(inner, v, Note{})
	case f.Quoted && n.Kind == String:
		b.complain("type", SetText(n.Text, v))
	default:
		if own := f.Tag.Get("validate"); strings.Contains(own, "dive") {
			note.Rules = own
		}
		b.value(n, v, note)
	}
}

func (b *binder) entries(n *Node, v reflect.Value, note Note) {
	t := v.Type()
	if !b.admit(n, t.Elem(), note) {
		return
	}
	entries := reflect.MakeMap(t)
	if b.merging {
		for key, value := range v.Seq2() {
			entries.SetMapIndex(key, value)
		}
	}
	// Keys that are spelled differently, as 1 and 01 are, may still be one.
	var seen map[any]bool
	if t.Key().Kind() != reflect.String || IsOpaque(t.Key()) {
		seen = map[any]bool{}
	}
	key, value := reflect.New(t.Key()).Elem(), reflect.New(t.Elem()).Elem()
	for _, member := range n.Children() {
		b.enter(step{-1, member.Key})
		key.SetZero()
		switch complaint := SetText(member.Key, key); {
		case complaint != "":
			b.complain("type", "has a key that "+complaint)
		case len(member.Key) > maxValidatedKey && dives(note):
			b.complain("max", fmt.Sprintf("has a key of more than %d bytes", maxValidatedKey))
		case seen != nil && seen[key.Interface()]:
			b.add(Fault{Code: "repeated", Detail: "the key " + quote(member.Key) + " is another spelling of an earlier one", Malformed: true})
		case b.merging && member.Kind == Null:
			entries.SetMapIndex(key, reflect.Value{})
		default:
			value.SetZero()
			if old := entries.MapIndex(key); old.IsValid() {
				value.Set(old)
			}
			b.value(member, value, note.ofItems())
			entries.SetMapIndex(key, value)
		}
		if seen != nil {
			seen[key.Interface()] = true
		}
		if b.leave(); b.done() {
			break
		}
	}
	v.Set(entries)
}

func (b *binder) elements(n *Node, v reflect.Value, note Note) {
	t := v.Type().Elem()
	if !b.admit(n, t, note) {
		return
	}
	if v.Kind() == reflect.Slice {
		v.Set(reflect.MakeSlice(v.Type(), n.Len, n.Len))
	} else if v.SetZero(); v.Len() != n.Len {
		b.complain("type", fmt.Sprintf("must have exactly %d items", v.Len()))
		return
	}
	// A patch replaces an array whole, so a null inside one is a value.
	defer func(merging bool) { b.merging = merging }(b.merging)
	b.merging = false
	for i, element := range n.Children() {
		b.enter(step{index: i})
		// A nil among a list's structs would be a panic in the first loop over them.
		if element.Kind == Null && t.Kind() == reflect.Pointer && IsRecord(Deref(t)) {
			b.complain("null", "must not be null")
		} else {
			b.value(element, v.Index(i), note.ofItems())
		}
		if b.leave(); b.done() {
			return
		}
	}
}
