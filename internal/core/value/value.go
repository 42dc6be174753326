// Package value is the one form in which column values pass between entities, the planner and the drivers.
package value

import (
	"encoding/hex"
	"math"
	"strconv"
	"time"
)

// Kind says which field of a [Value] holds it, and in what form.
type Kind uint8

// The kinds. A driver may return any of Null to Time for any column; the column's codec converts it.
const (
	Null    Kind = iota
	Bool         // N is 0 or 1
	Int          // N
	Float        // N holds the bits of a float64
	Text         // S
	Bytes        // S
	Time         // N is microseconds since the Unix epoch
	UUID         // S, lower case with hyphens
	Decimal      // S, as CanonicalDecimal writes it
	JSON         // S is the document's text
	Tuple        // S holds several values; see Join
	Pending      // N is the slot of a key that the database has yet to make
	List         // S holds the elements of a slice; see OfList
)

var kindNames = [...]string{"null", "boolean", "integer", "float", "text", "bytes", "time", "UUID", "decimal", "JSON", "tuple", "pending key", "list"}

func (k Kind) String() string { return kindNames[k] }

// Value is an immutable column value. It is comparable, so it can key a map, and its zero value is NULL.
type Value struct {
	Kind Kind
	Form Form
	N    int64
	S    string
}

// OfBool returns b as a Value.
func OfBool(b bool) Value {
	if b {
		return Value{Kind: Bool, N: 1}
	}
	return Value{Kind: Bool}
}

// OfInt returns n as a Value.
func OfInt(n int64) Value { return Value{Kind: Int, N: n} }

// OfFloat returns f as a Value. Negative zero becomes zero, since not every database keeps the sign.
func OfFloat(f float64) Value {
	switch {
	case f == 0:
		f = 0
	case math.IsNaN(f):
		f = math.NaN()
	}
	return Value{Kind: Float, N: int64(math.Float64bits(f))}
}

// OfText returns s as a Value.
func OfText(s string) Value { return Value{Kind: Text, S: s} }

// OfBytes returns a copy of b as a Value.
func OfBytes(b []byte) Value { return Value{Kind: Bytes, S: string(b)} }

// OfTime returns t, cut to microseconds, as a Value. A time too distant to count so becomes the nearest that is not.
func OfTime(t time.Time) Value {
	const limit = math.MaxInt64/1_000_000 - 1
	switch seconds := t.Unix(); {
	case seconds > limit:
		return Value{Kind: Time, N: limit * 1e6}
	case seconds < -limit:
		return Value{Kind: Time, N: -limit * 1e6}
	}
	return Value{Kind: Time, N: t.UnixMicro()}
}

// IsNull reports whether v is NULL.
func (v Value) IsNull() bool { return v.Kind == Null }

// Float returns the number in a Value of kind Float.
func (v Value) Float() float64 { return math.Float64frombits(uint64(v.N)) }

// Time returns the instant in a Value of kind Time, in UTC.
func (v Value) Time() time.Time { return time.UnixMicro(v.N).UTC() }

// Any returns v as one of the types of database/sql/driver, or a Tuple or List as a slice of them.
func (v Value) Any() any {
	switch v.Kind {
	case Null, Pending:
		return nil
	case Bool:
		return v.N != 0
	case Int:
		return v.N
	case Float:
		return v.Float()
	case Bytes:
		return []byte(v.S)
	case Time:
		return v.Time()
	case Tuple, List:
		var parts []any
		for _, part := range v.Elements() {
			parts = append(parts, part.Any())
		}
		return parts
	default:
		return v.S
	}
}

// From converts one of the types of database/sql/driver. It reports false for any other.
func From(x any) (Value, bool) {
	switch x := x.(type) {
	case nil:
		return Value{}, true
	case int64:
		return OfInt(x), true
	case string:
		return OfText(x), true
	case bool:
		return OfBool(x), true
	case float64:
		return OfFloat(x), true
	case []byte:
		return OfBytes(x), true
	case time.Time:
		return OfTime(x), true
	}
	return Value{}, false
}

// String is for messages. Text is quoted, so that it cannot pass for part of the message.
func (v Value) String() string {
	switch v.Kind {
	case Null:
		return "NULL"
	case Bool:
		return strconv.FormatBool(v.N != 0)
	case Int:
		return strconv.FormatInt(v.N, 10)
	case Float:
		return strconv.FormatFloat(v.Float(), 'g', -1, 64)
	case Bytes:
		return "0x" + hex.EncodeToString([]byte(v.S))
	case Time:
		return v.Time().Format(time.RFC3339Nano)
	case UUID, Decimal:
		return v.S
	case Pending:
		return "(new)"
	case Tuple, List:
		text := "("
		for i, part := range v.Elements() {
			if i > 0 {
				text += ", "
			}
			text += part.String()
		}
		return text + ")"
	default:
		return strconv.Quote(v.S)
	}
}
