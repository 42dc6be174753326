package repo

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/pctx"
)

// ErrCursor means that a cursor is damaged, or was made for another entity or sort order.
var ErrCursor = errors.New("repo: bad cursor")

// A cursor is, in URL-safe base64: a format byte, a checksum of the order, the values, and a checksum of all that. The
// values are the positions, and then a byte for each term if the walk has learnt anything about one.
const cursorFormat = 1

// strayNullsBit is set in such a byte beside the term's proxy.
const strayNullsBit = 0x80

func (w *walk[T]) signature() uint32 {
	text := w.q.load.From.Name
	for _, o := range w.order {
		text += fmt.Sprintf("|%s %t %t", query.Describe(o.Expr.Node), o.Descending, o.NullLeast)
	}
	return crc32.ChecksumIEEE([]byte(text))
}

func (w *walk[T]) cursor() string {
	values, learnt := slices.Clip(w.abridge(w.last)), make([]byte, len(w.order))
	for i, o := range w.order {
		if learnt[i] = byte(o.Proxy); o.StrayNulls {
			learnt[i] |= strayNullsBit
		}
	}
	if slices.Max(learnt) > 0 {
		values = append(values, value.OfBytes(learnt))
	}
	raw := append(binary.BigEndian.AppendUint32([]byte{cursorFormat}, w.signature()), value.Join(values).S...)
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw)))
}

// resume puts the walk where a cursor says.
func (w *walk[T]) resume(cursor string) error {
	const head, tail = 5, 4
	damaged := fmt.Errorf("%w: it is damaged; pass it on unchanged, or start again without one", ErrCursor)
	raw, err := base64.RawURLEncoding.Strict().DecodeString(cursor)
	end := len(raw) - tail
	if err != nil || end < head || raw[0] != cursorFormat || crc32.ChecksumIEEE(raw[:end]) != binary.BigEndian.Uint32(raw[end:]) {
		return damaged
	}
	if binary.BigEndian.Uint32(raw[1:]) != w.signature() {
		return fmt.Errorf("%w: it belongs to another sort order; keep the order, or start again without one", ErrCursor)
	}
	values, ok := value.Unpack(string(raw[head:end]))
	terms := len(w.order)
	if len(values) == terms+1 && len(values[terms].S) == terms {
		for i, learnt := range []byte(values[terms].S) {
			w.order[i].Proxy, w.order[i].StrayNulls = driver.Proxy(learnt&^strayNullsBit), learnt&strayNullsBit != 0
		}
		values = values[:terms]
	}
	if !ok || len(values) != terms {
		return damaged
	}
	// Anyone can compute a checksum, so the values get the care due to any input.
	for i, v := range values {
		if w.isAbridged(i, v) {
			v.N = 0
		}
		if !wellFormed(v) || v.IsNull() && w.order[i].IsKey() || w.order[i].Proxy > driver.Prefix {
			return damaged
		}
	}
	w.last = values
	return nil
}

// blameCursor is for a value that only the database can refuse, such as a label that its enum lacks.
func blameCursor(err error) error {
	_, entity := errors.AsType[*pctx.ValidationError](err)
	_, condition := errors.AsType[*query.ValueError](err)
	if entity || condition || !errors.Is(err, pctx.ErrInvalid) {
		return err
	}
	return fmt.Errorf("%w: the database refuses a value of it or of the query: %w", ErrCursor, err)
}

// wellFormed reports whether a database could have given v. Whether it suits its column is for the database to say.
func wellFormed(v value.Value) bool {
	switch v.Kind {
	case value.Null:
		return v == value.Value{}
	case value.Bool:
		return v == value.OfBool(v.N != 0)
	case value.Int, value.Time:
		return v == value.Value{Kind: v.Kind, N: v.N}
	case value.Float:
		return v == value.OfFloat(v.Float())
	case value.Decimal:
		number, ok := value.CanonicalDecimal(v.S)
		return ok && v == value.Value{Kind: value.Decimal, S: number}
	case value.Text, value.Bytes, value.UUID, value.JSON:
		return v == value.Value{Kind: v.Kind, S: v.S} && mapping.CheckValue(v) == nil
	default:
		return false
	}
}
