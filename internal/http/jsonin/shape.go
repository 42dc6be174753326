package jsonin

import (
	"reflect"
	"slices"
	"strings"
)

// Shape is what is known of an input struct beyond its declaration. A nil Shape knows nothing.
type Shape struct {
	Echoed []Field          // members of the reply that the input lacks: accepted, and dropped
	Notes  map[string]*Note // by JSON name
}

// Note is what is known of one member.
type Note struct {
	NotNull  bool   // null is refused, although the Go type could hold it
	Nullable bool   // null is taken, as zero, although the Go type cannot hold it
	ReadOnly bool   // accepted, and dropped
	Column   bool   // it is stored in a column
	Keys     bool   // it lists the keys of entities
	Rules    string // validate rules that apply besides the field's own
	Size     int    // the most characters that its column holds; zero for no limit
	Shape    *Shape // of the struct that the member holds, directly or as elements
}

// Note returns the note on a member, or the zero Note.
func (s *Shape) Note(key string) Note {
	if s == nil || s.Notes[key] == nil {
		return Note{}
	}
	return *s.Notes[key]
}

// ofItems returns what the note on an array or a map says of its items.
func (n Note) ofItems() Note {
	_, rules, _ := strings.Cut(n.Rules, "dive")
	return Note{Rules: rules, Shape: n.Shape}
}

func (s *Shape) echoes() []Field {
	if s == nil {
		return nil
	}
	return s.Echoed
}

// ShapeOf returns the shape that lets an in be read from the JSON of an out, which may be nil.
func ShapeOf(in, out reflect.Type) *Shape {
	return shapeOf(in, out, map[[2]reflect.Type]*Shape{})
}

func shapeOf(in, out reflect.Type, made map[[2]reflect.Type]*Shape) *Shape {
	if in, out = record(in), record(out); in == nil {
		return nil
	}
	pair := [2]reflect.Type{in, out}
	if made[pair] != nil {
		return made[pair]
	}
	s := &Shape{Notes: map[string]*Note{}}
	made[pair] = s
	if out != nil {
		s.Echoed = slices.Clone(Fields(out))
	}
	for _, f := range Fields(in) {
		var shown reflect.Type
		if i := slices.IndexFunc(s.Echoed, func(e Field) bool { return e.Key == f.Key }); i >= 0 {
			shown = s.Echoed[i].Type
			s.Echoed = slices.Delete(s.Echoed, i, i+1)
		}
		s.Notes[f.Key] = &Note{Shape: shapeOf(f.Type, shown, made)}
	}
	return s
}

// record returns the struct that t holds, directly or as elements, or nil.
func record(t reflect.Type) reflect.Type {
	// A type such as `type tree map[string]tree` has elements without end.
	for seen := map[reflect.Type]bool{}; t != nil && !IsOpaque(t) && !seen[t]; t = t.Elem() {
		seen[t] = true
		switch t.Kind() {
		case reflect.Struct:
			return t
		case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		default:
			return nil
		}
	}
	return nil
}
