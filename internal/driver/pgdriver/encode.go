package pgdriver

import (
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/internal/core/value"
)

// appendText writes v as the server's input functions read it. The parameter's type is known if [needsType] says so.
func appendText(out []byte, v value.Value, oid uint32) []byte {
	if isSpan(v, oid) || v.Form == value.Clock {
		text, _ := v.ClockText() // checkParameters has looked
		return append(out, text...)
	}
	switch v = v.Stored(); v.Kind {
	case value.Bool, value.Int: // 0 and 1 suit both a boolean and an integer column
		return strconv.AppendInt(out, v.N, 10)
	case value.Float:
		return appendFloat(out, v.Float())
	case value.Time:
		return appendTime(out, v.Time())
	case value.Bytes:
		switch {
		case oid == pgtype.ByteaOID:
			return appendHex(append(out, `\x`...), v.S)
		case v.Form != value.Plain:
			return append(out, v.AddressText()...)
		case oid == pgtype.UUIDOID && len(v.S) == 16:
			return appendHex(out, v.S)
		}
	}
	return append(out, v.S...)
}

// isSpan reports whether v is a duration that the server takes as hours, minutes and seconds.
func isSpan(v value.Value, oid uint32) bool {
	return (v.Form == value.Duration || v.Form == value.Interval) && (oid == pgtype.IntervalOID || oid == pgtype.TimeOID)
}

// appendElement writes v as an element of an array, with the comma that follows it. The type is the element's.
func appendElement(out []byte, v value.Value, oid uint32) []byte {
	switch v.Kind {
	case value.Null:
		out = append(out, "NULL"...)
	case value.Bool, value.Int, value.Float, value.Time:
		out = appendText(out, v, oid)
	case value.Bytes:
		out = appendQuoted(out, string(appendText(nil, v, oid)))
	default:
		out = appendQuoted(out, v.S)
	}
	return append(out, ',')
}

// endArray closes an array that was begun with a brace.
func endArray(out []byte) []byte {
	if out[len(out)-1] == ',' {
		out = out[:len(out)-1]
	}
	return append(out, '}')
}

func appendQuoted(out []byte, s string) []byte {
	out = append(out, '"')
	if strings.IndexByte(s, '"') < 0 && strings.IndexByte(s, '\\') < 0 {
		return append(append(out, s...), '"')
	}
	for i := range len(s) {
		if s[i] == '"' || s[i] == '\\' {
			out = append(out, '\\')
		}
		out = append(out, s[i])
	}
	return append(out, '"')
}

func appendHex(out []byte, s string) []byte {
	const digits = "0123456789abcdef"
	for i := range len(s) {
		out = append(out, digits[s[i]>>4], digits[s[i]&15])
	}
	return out
}

func appendFloat(out []byte, f float64) []byte {
	switch size := math.Abs(f); {
	case math.IsInf(f, 1):
		return append(out, "Infinity"...)
	case math.IsInf(f, -1):
		return append(out, "-Infinity"...)
	case size >= 1 && size < 1e21: // an integer column takes no exponent
		return strconv.AppendFloat(out, f, 'f', -1, 64)
	}
	return strconv.AppendFloat(out, f, 'g', -1, 64)
}

// appendTime writes a UTC time with its offset. A timestamp or date column ignores the offset, and so keeps UTC.
func appendTime(out []byte, t time.Time) []byte {
	year, month, day := t.Date()
	hour, minute, second := t.Clock()
	era := ""
	if year < 1 {
		year, era = 1-year, " BC"
	}
	if year > 9999 {
		out = strconv.AppendInt(out, int64(year/10000), 10)
	}
	out = appendPair(appendPair(out, year/100%100), year%100)
	out = appendPair(append(out, '-'), int(month))
	out = appendPair(append(out, '-'), day)
	out = appendPair(append(out, ' '), hour)
	out = appendPair(append(out, ':'), minute)
	out = appendPair(append(out, ':'), second)
	if micros := t.Nanosecond() / 1000; micros != 0 {
		out = appendPair(appendPair(appendPair(append(out, '.'), micros/10000), micros/100%100), micros%100)
	}
	return append(append(out, "+00"...), era...)
}

func appendPair(out []byte, n int) []byte { return append(out, byte('0'+n/10), byte('0'+n%10)) }
