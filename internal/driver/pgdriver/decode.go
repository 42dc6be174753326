package pgdriver

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/internal/core/value"
)

const (
	serverEpoch  = 946_684_800_000_000 // 2000-01-01 in Unix microseconds
	microsPerDay = 86_400_000_000
	maxBlock     = 4096
)

func readsBinary(oid uint32) bool { return widthOf(oid) > 0 || oid == pgtype.ByteaOID }

// widthOf returns the bytes that a number or a time takes in binary, and zero for any other type.
func widthOf(oid uint32) int {
	switch oid {
	case pgtype.BoolOID:
		return 1
	case pgtype.Int2OID:
		return 2
	case pgtype.Int4OID, pgtype.Float4OID, pgtype.DateOID:
		return 4
	case pgtype.Int8OID, pgtype.Float8OID, pgtype.TimestampOID, pgtype.TimestamptzOID:
		return 8
	}
	return 0
}

// decoder turns rows into values. Their strings share small blocks, so that a result costs few allocations and a string
// that outlives it keeps little else alive.
type decoder struct{ block strings.Builder }

func (d *decoder) decodeRow(row []value.Value, fields [][]byte, types []result) error {
	if len(fields) != len(types) {
		return fmt.Errorf("the server sent a row of %d columns for a result of %d", len(fields), len(types))
	}
	for i, field := range fields {
		ok := true
		switch oid := types[i].oid; {
		case field == nil:
			row[i] = value.Value{}
		case !readsBinary(oid):
			row[i] = value.OfText(d.keep(field, fields[i:], types[i:]))
		case !types[i].binary:
			row[i], ok = decodeText(field, oid)
		case oid == pgtype.ByteaOID:
			row[i] = value.Value{Kind: value.Bytes, S: d.keep(field, fields[i:], types[i:])}
		default:
			row[i], ok = decodeBinary(field, oid)
		}
		if !ok {
			return fmt.Errorf("column %d of the result is not a readable value of type %d; keep the session's DateStyle at ISO", i+1, types[i].oid)
		}
	}
	return nil
}

// keep copies field, the first of rest. A new block has room for the rest of the row.
func (d *decoder) keep(field []byte, rest [][]byte, types []result) string {
	if len(field) > maxBlock/4 {
		return string(field)
	}
	if d.block.Cap()-d.block.Len() < len(field) {
		size := 0
		for i, other := range rest {
			if len(other) <= maxBlock/4 && widthOf(types[i].oid) == 0 {
				size += len(other)
			}
		}
		size = min(max(size, 4*d.block.Cap()), maxBlock)
		d.block.Reset()
		d.block.Grow(size)
	}
	start := d.block.Len()
	d.block.Write(field)
	return d.block.String()[start:]
}

func decodeBinary(field []byte, oid uint32) (value.Value, bool) {
	if len(field) != widthOf(oid) {
		return value.Value{}, false
	}
	var n int64
	switch len(field) {
	case 8:
		n = int64(binary.BigEndian.Uint64(field))
	case 4:
		n = int64(int32(binary.BigEndian.Uint32(field)))
	case 2:
		n = int64(int16(binary.BigEndian.Uint16(field)))
	default:
		n = int64(field[0])
	}
	switch oid {
	case pgtype.BoolOID:
		return value.OfBool(n != 0), true
	case pgtype.Float4OID:
		return value.OfFloat(float64(math.Float32frombits(uint32(n)))), true
	case pgtype.Float8OID:
		return value.OfFloat(math.Float64frombits(uint64(n))), true
	case pgtype.DateOID:
		if n == math.MaxInt32 || n == math.MinInt32 {
			return infinity(n), true
		}
		return value.OfTime(time.Unix(serverEpoch/1_000_000+n*(microsPerDay/1_000_000), 0)), true
	case pgtype.TimestampOID, pgtype.TimestamptzOID:
		if n == math.MaxInt64 || n == math.MinInt64 {
			return infinity(n), true
		}
		return value.Value{Kind: value.Time, N: min(n, math.MaxInt64-serverEpoch) + serverEpoch}, true
	}
	return value.OfInt(n), true
}

// infinity is text, since no time.Time stands for it.
func infinity(sign int64) value.Value {
	if sign < 0 {
		return value.OfText("-infinity")
	}
	return value.OfText("infinity")
}

// decodeText gives the same value as decodeBinary does for the other format.
func decodeText(field []byte, oid uint32) (value.Value, bool) {
	switch oid {
	case pgtype.BoolOID:
		return value.OfBool(string(field) == "t"), string(field) == "t" || string(field) == "f"
	case pgtype.Float4OID:
		f, err := strconv.ParseFloat(string(field), 32)
		return value.OfFloat(f), err == nil
	case pgtype.Float8OID:
		f, err := strconv.ParseFloat(string(field), 64)
		return value.OfFloat(f), err == nil
	case pgtype.DateOID, pgtype.TimestampOID, pgtype.TimestamptzOID:
		return decodeTime(field)
	case pgtype.ByteaOID:
		return decodeBytea(field)
	}
	n, err := strconv.ParseInt(string(field), 10, 64)
	return value.OfInt(n), err == nil
}

// decodeTime reads the ISO style. In the session's zone the first and last days of the years 1 to 9999 can fall BC or in
// the year 10000, and old dates have offsets with seconds, so time.Parse will not do.
func decodeTime(field []byte) (value.Value, bool) {
	if bytes.HasSuffix(field, []byte("infinity")) {
		return value.OfText(string(field)), true
	}
	rest, bc := bytes.CutSuffix(field, []byte(" BC"))
	next := func(separator byte) (n, digits int) {
		if separator != 0 {
			if len(rest) == 0 || rest[0] != separator {
				return 0, 0
			}
			rest = rest[1:]
		}
		for ; len(rest) > 0 && rest[0] >= '0' && rest[0] <= '9'; rest = rest[1:] {
			n, digits = n*10+int(rest[0]-'0'), digits+1
		}
		return n, digits
	}
	year, yearDigits := next(0)
	month, _ := next('-')
	day, _ := next('-')
	hour, _ := next(' ')
	minute, _ := next(':')
	second, _ := next(':')
	nanos, digits := next('.')
	for ; digits < 9; digits++ {
		nanos *= 10
	}
	if len(rest) > 0 && (rest[0] == '+' || rest[0] == '-') {
		sign := rest[0]
		hours, _ := next(sign)
		minutes, _ := next(':')
		seconds, _ := next(':')
		offset := hours*3600 + minutes*60 + seconds
		if sign == '-' {
			offset = -offset
		}
		second -= offset
	}
	if bc {
		year = 1 - year
	}
	t := time.Date(year, time.Month(month), day, hour, minute, second, nanos, time.UTC)
	return value.OfTime(t), len(rest) == 0 && yearDigits >= 4 && day > 0
}

// decodeBytea reads either setting of bytea_output.
func decodeBytea(field []byte) (value.Value, bool) {
	if digits, ok := bytes.CutPrefix(field, []byte(`\x`)); ok {
		raw, err := hex.AppendDecode(nil, digits)
		return value.OfBytes(raw), err == nil
	}
	raw := make([]byte, 0, len(field))
	for len(field) > 0 {
		switch {
		case field[0] != '\\':
			raw, field = append(raw, field[0]), field[1:]
		case len(field) > 1 && field[1] == '\\':
			raw, field = append(raw, '\\'), field[2:]
		case len(field) > 3:
			raw, field = append(raw, (field[1]-'0')<<6|(field[2]-'0')<<3|(field[3]-'0')), field[4:]
		default:
			return value.Value{}, false
		}
	}
	return value.OfBytes(raw), true
}
