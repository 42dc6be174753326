package mapping

import (
	"reflect"

	"github.com/steward/steward/internal/core/value"
)

// unedited reports whether a field is as it was at the snapshot, though it now gives another value. An encrypted text
// does that, since it takes a new nonce each time, and so does a map that is written in the order of its iteration.
func (c *Column) unedited(entity Ptr, s Snapshot, now value.Value) bool {
	then := *s.value(c)
	if !c.Codec.opaque() || now.IsNull() || then.IsNull() {
		return false
	}
	held := reflect.NewAt(c.GoType, c.field(entity)).Interface()
	if c.within == nil && isFlat(c.GoType) && reflect.DeepEqual(held, reflect.NewAt(c.GoType, c.field(s.copy)).Interface()) {
		return true
	}
	// Otherwise the snapshot's value must be read to see what the field was. Reading may lose part of it, and so hide an
	// edit of that part, so this is done only where the values are seen to vary.
	if again, err := c.Get(entity); err != nil || again == now && !shuffled(now.S, then.S) {
		return false
	}
	read := reflect.New(c.GoType)
	return c.Codec.set(read.UnsafePointer(), then) == nil && reflect.DeepEqual(held, read.Interface())
}

// isFlat reports whether a copy of a variable shares nothing with it that can change.
func isFlat(goType reflect.Type) bool {
	switch kind := goType.Kind(); {
	case goType == timeType, kind == reflect.String, kind >= reflect.Bool && kind <= reflect.Complex128:
		return true
	case kind == reflect.Array:
		return isFlat(goType.Elem())
	case kind == reflect.Struct:
		for f := range goType.Fields() {
			if !isFlat(f.Type) {
				return false
			}
		}
		return true
	}
	return false
}

// shuffled reports whether two texts have the same bytes in another order.
func shuffled(a, b string) bool {
	if a == b || len(a) != len(b) {
		return false
	}
	var surplus [256]int
	for i := range len(a) {
		surplus[a[i]]++
		surplus[b[i]]--
	}
	return surplus == [256]int{}
}
