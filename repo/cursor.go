package repo

import (
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/pctx"
)

// ErrCursor means that a cursor is damaged, or was made for another entity or sort order.
var ErrCursor = errors.New("repo: bad cursor")

// A cursor is, in URL-safe base64: a format byte, a checksum of the order, the values, and a checksum of all that.
const cursorFormat = 1

func (w *walk[T]) signature() uint32 {
	text := w.q.load.From.Name
	for _, o := range w.order {
		text += fmt.Sprintf("|%s %t %t", query.Describe(o.Expr.Node), o.Descending, o.NullLeast)
	}
	return crc32.ChecksumIEEE([]byte(text))
}

func (w *walk[T]) cursor() string {
	raw := append(binary.BigEndian.AppendUint32([]byte{cursorFormat}, w.signature()), value.Join(w.abridge(w.last)).S...)
	return base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw)))
}

func (w *walk[T]) parseCursor(cursor string) ([]value.Value, error) {
	const head, tail = 5, 4
	damaged := fmt.Errorf("%w: it is damaged; pass it on unchanged, or start again without one", ErrCursor)
	raw, err := base64.RawURLEncoding.Strict().DecodeString(cursor)
	end := len(raw) - tail
	if err != nil || end < head || raw[0] != cursorFormat || crc32.ChecksumIEEE(raw[:end]) != binary.BigEndian.Uint32(raw[end:]) {
		return nil, damaged
	}
	if binary.BigEndian.Uint32(raw[1:]) != w.signature() {
		return nil, fmt.Errorf("%w: it belongs to another sort order; keep the order, or start again without one", ErrCursor)
	}
	values, ok := value.Unpack(string(raw[head:end]))
	if !ok || len(values) != len(w.order) {
		return nil, damaged
	}
	// Anyone can compute a checksum, so the values get the care due to any input.
	for i, v := range values {
		if w.isAbridged(i, v) {
			if v.N = 0; v.Kind != w.order[i].Expr.Kind || mapping.CheckValue(v) != nil {
				return nil, damaged
			}
		} else if !plausible(v, w.order[i].Expr, w.codecs[i]) {
			return nil, damaged
		}
	}
	return values, nil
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

func plausible(v value.Value, e query.Expr, codec *mapping.Codec) bool {
	switch {
	case codec == nil: // the query will say what is wrong with the order
		return true
	case v.IsNull():
		return e.Nullable && v == value.Value{}
	case v.Kind != codec.Kind && codec.Kind != value.Null || v.Kind >= value.Tuple || mapping.CheckValue(v) != nil:
		return false
	case v.Kind == value.Float:
		f := v.Float()
		return v == value.OfFloat(f) && (codec.Base().GoType.Size() > 4 || math.IsNaN(f) || math.IsInf(f, 0) || math.Abs(f) <= math.MaxFloat32)
	case v.Kind == value.Int && v.S != "" || v.Kind == value.Text && v.N != 0:
		return false
	}
	normal, err := codec.Normalize(v)
	return err == nil && normal == v
}
