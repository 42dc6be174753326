package value

import (
	"cmp"
	"encoding/binary"
	"slices"
	"strings"
)

// kindBits is the part of a packed value's first byte that holds its kind. The rest holds its form.
const kindBits = 4

// Join packs values into one Tuple: a composite key, or a list that is bound as one parameter.
func Join(parts []Value) Value {
	packed := make([]byte, 0, 8*len(parts))
	for _, p := range parts {
		packed = append(packed, byte(p.Kind)|byte(p.Form)<<kindBits)
		packed = binary.AppendVarint(packed, p.N)
		packed = binary.AppendUvarint(packed, uint64(len(p.S)))
		packed = append(packed, p.S...)
	}
	return Value{Kind: Tuple, S: string(packed)}
}

// Key is the value that stands for a key: its only part, or a Tuple of them all.
func Key(parts []Value) Value {
	if len(parts) == 1 {
		return parts[0]
	}
	return Join(parts)
}

// Split undoes [Join] and [Key].
func (v Value) Split() []Value {
	if v.Kind != Tuple {
		return []Value{v}
	}
	parts, _ := Unpack(v.S)
	return parts
}

// First returns the kind and form of the first value in a Tuple, without unpacking the rest.
func (v Value) First() (Kind, Form) {
	if v.S == "" {
		return Null, Plain
	}
	return Kind(v.S[0] & (1<<kindBits - 1)), Form(v.S[0] >> kindBits)
}

// Part returns the i-th value of a Tuple. Any other value is its own only part.
func (v Value) Part(i int) Value {
	if v.Kind != Tuple {
		return v
	}
	return v.Split()[i]
}

// Unpack reads the S of a Tuple. It reports false for text that [Join] cannot have written.
func Unpack(packed string) ([]Value, bool) {
	var parts []Value
	raw := []byte(packed)
	for at := 0; at < len(raw); {
		kind, form := Value{S: packed[at:]}.First()
		n, width := binary.Varint(raw[at+1:])
		if width <= 0 || kind > List || form > UnixMillis {
			return nil, false
		}
		at += 1 + width
		size, width := binary.Uvarint(raw[at:])
		if width <= 0 || size > uint64(len(raw)-at-width) {
			return nil, false
		}
		at += width
		parts = append(parts, Value{Kind: kind, Form: form, N: n, S: packed[at : at+int(size)]})
		at += int(size)
	}
	return parts, true
}

// Compare orders values the same way in every process. Text is ordered by its bytes, and NULL comes first.
func Compare(a, b Value) int {
	if a.Kind != b.Kind {
		return cmp.Compare(a.Kind, b.Kind)
	}
	switch a.Kind {
	case Bool, Int, Time, Pending:
		return cmp.Compare(a.N, b.N)
	case Float:
		return cmp.Compare(a.Float(), b.Float())
	case Decimal:
		return CompareDecimals(a.S, b.S)
	case Tuple, List:
		return slices.CompareFunc(a.Elements(), b.Elements(), Compare)
	default:
		return strings.Compare(a.S, b.S)
	}
}

// HasPending reports whether v, or a part of it, is a key that the database has yet to make.
func (v Value) HasPending() bool {
	return v.Kind == Pending || v.Kind == Tuple && slices.ContainsFunc(v.Split(), Value.HasPending)
}
