package pgdriver

import (
	"encoding/binary"
	"math"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/internal/core/value"
)

// The server reads a large array faster in binary than as text. That form needs the element's exact type, which a named
// statement keeps for life and tells the first time that it runs.

type element struct {
	oid  uint32
	kind value.Kind
}

var binaryElements = map[uint32]element{
	pgtype.Int8ArrayOID: {pgtype.Int8OID, value.Int}, pgtype.Int4ArrayOID: {pgtype.Int4OID, value.Int},
	pgtype.BoolArrayOID: {pgtype.BoolOID, value.Bool}, pgtype.Float8ArrayOID: {pgtype.Float8OID, value.Float},
	pgtype.TextArrayOID: {pgtype.TextOID, value.Text}, pgtype.VarcharArrayOID: {pgtype.VarcharOID, value.Text},
	pgtype.TimestamptzArrayOID: {pgtype.TimestamptzOID, value.Time}, pgtype.TimestampArrayOID: {pgtype.TimestampOID, value.Time},
}

// appendBinaryArray writes every stride-th value as one parameter of this array type. It reports false if any of them
// needs the server to convert or refuse it, which takes text.
func (r *sender) appendBinaryArray(out []byte, values []value.Value, stride int, arrayOID uint32) ([]byte, bool) {
	of, ok := binaryElements[arrayOID]
	if !ok {
		return out, false
	}
	big := binary.BigEndian
	out, at := reserve(out)
	for _, n := range [...]uint32{1, 0, of.oid, uint32((len(values) + stride - 1) / stride), 1} { // dimensions, flags, type, length, first index
		out = big.AppendUint32(out, n)
	}
	for i := 0; i < len(values); i += stride {
		switch v := r.resolve(values[i]); {
		case v.Kind == value.Null:
			out = append(out, nullParameter...)
		case v.Kind != of.kind, v.Kind == value.Time && v.Form != value.Plain, of.oid == pgtype.Int4OID && int64(int32(v.N)) != v.N, v.Kind == value.Time && v.N < math.MinInt64+serverEpoch:
			return out[:at], false
		case v.Kind == value.Text:
			out = append(big.AppendUint32(out, uint32(len(v.S))), v.S...)
		case v.Kind == value.Bool:
			out = append(out, 0, 0, 0, 1, byte(v.N))
		case of.oid == pgtype.Int4OID:
			out = big.AppendUint32(append(out, 0, 0, 0, 4), uint32(v.N))
		case v.Kind == value.Time:
			out = big.AppendUint64(append(out, 0, 0, 0, 8), uint64(v.N-serverEpoch))
		default:
			out = big.AppendUint64(append(out, 0, 0, 0, 8), uint64(v.N))
		}
	}
	return endParameter(out, at), true
}
