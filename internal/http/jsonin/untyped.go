package jsonin

import (
	"bytes"
	"encoding/json"
	"math"
	"reflect"
	"strings"
)

// untyped fills an empty interface with the types that encoding/json would choose.
func (b *binder) untyped(n *Node, v reflect.Value) {
	var value any
	switch n.Kind {
	case Object:
		entries, ok := v.Interface().(map[string]any)
		if !ok && b.merging {
			entries = asObject(v.Interface())
		}
		b.entries(n, reflect.ValueOf(&entries).Elem(), Note{})
		value = entries
	case Array:
		var elements []any
		b.elements(n, reflect.ValueOf(&elements).Elem(), Note{})
		value = elements
	case Number:
		f, complaint := parseFloat(n.Text, 64)
		b.complain("type", complaint)
		value = f
		// From 2⁵³ on a float64 no longer tells one integer from the next.
		if !writesAs(f, 64, n.Text) || math.Abs(f) >= 1<<53 && !strings.ContainsAny(n.Text, ".eE") {
			value = json.Number(strings.Clone(n.Text))
		}
	case Bool:
		value = n.Text == "true"
	default:
		value = n.Text
	}
	v.Set(reflect.ValueOf(value))
}

// opaque hands n to a type that reads itself. To patch one, it patches the JSON that the type writes.
func (b *binder) opaque(n *Node, v reflect.Value) {
	if b.merging && n.Kind == Object {
		merged, _ := json.Marshal(mergeExactly(asObject(v.Addr().Interface()), n)) // parsed JSON always encodes
		n = &Node{Kind: Object, Text: string(merged)}
	}
	v.SetZero()
	b.complain("type", setOpaque(n, v))
}

// mergeExactly is RFC 7396 with every number kept as it was written.
func mergeExactly(target any, patch *Node) any {
	if patch.Kind != Object {
		return json.RawMessage(patch.source())
	}
	object, _ := target.(map[string]any)
	if object == nil {
		object = map[string]any{}
	}
	for _, member := range patch.Children() {
		if member.Kind == Null {
			delete(object, member.Key)
		} else {
			object[member.Key] = mergeExactly(object[member.Key], member)
		}
	}
	return object
}

// asObject returns the JSON object that value encodes as, or nil if it encodes as none.
func asObject(value any) map[string]any {
	text, err := json.Marshal(value)
	if err != nil {
		return nil
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var object map[string]any
	if decoder.Decode(&object) != nil {
		return nil
	}
	return object
}
