package pgdriver

import (
	"math/bits"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

const (
	// fewRows is the most that go as a statement each. Rows that wait for a key may be more, since that saves a trip.
	fewRows        = 8
	fewRowsWaiting = 32

	maxBulkRows  = 10_000
	maxBulkBytes = 4 << 20
)

func mustMatch(s *driver.Shape) bool { return s.Op != driver.Insert && !s.Lenient }

func columnOf(s *driver.Shape, i int) *driver.Column {
	if i < len(s.Set) {
		return &s.Set[i]
	}
	return &s.Where[i-len(s.Set)]
}

func (r *sender) write(w *driver.Write, last bool) error {
	shape, texts := w.Shape, textsOf(w.Shape)
	if n := w.Rows * len(shape.Returning); n > 0 {
		w.Returned = make([]value.Value, n)
	}
	bulk := w.Rows > fewRows && !texts.simple.Load() && fitsArrays(w) && (w.Rows > fewRowsWaiting || !r.awaits(w.Args))
	source := noKeySource
	if bulk && shape.Generated != nil {
		var err error
		if source, err = r.keySource(shape); err != nil {
			return err
		}
		bulk = source != noKeySource
	}
	if bulk {
		return r.writeBulk(w, texts, source, last)
	}
	for i := range w.Rows {
		if err := r.writeRow(w, texts, i, last && i == w.Rows-1); err != nil {
			return err
		}
	}
	return nil
}

// fitsArrays reports whether each column can travel as an array. unnest would take apart arrays and records within it.
func fitsArrays(w *driver.Write) bool {
	shape, width := w.Shape, w.Shape.Width()
	if width == 0 || len(shape.Returning) > 0 || shape.Lenient && shape.Generated != nil {
		return false
	}
	for c := range width {
		column := columnOf(shape, c)
		if column.Composite {
			return false
		}
		if !column.Custom {
			continue
		}
		allNull := true
		for i := c; i < len(w.Args); i += width {
			if v := w.Args[i]; v.Kind != value.Null {
				if allNull = false; looksComposite(v) {
					return false
				}
			}
		}
		if allNull && column.Kind != value.Decimal && column.Kind != value.UUID && column.Kind != value.Time {
			return false
		}
	}
	return true
}

// looksComposite reports whether v could be the text of an array or a record. A JSON object's is told by its colon.
func looksComposite(v value.Value) bool {
	if v.Kind != value.Text && v.Kind != value.Bytes || v.S == "" {
		return false
	}
	if rest, ok := strings.CutPrefix(v.S, `{"`); ok {
		end := strings.IndexAny(rest, `"\`)
		return end < 0 || !strings.HasPrefix(rest[end:], `":`)
	}
	return v.S[0] == '{' || v.S[0] == '(' || v.S[0] == '[' && strings.Contains(v.S, "]={")
}

func (r *sender) writeRow(w *driver.Write, texts *shapeTexts, i int, last bool) error {
	shape, row := w.Shape, w.Row(i)
	// A stale row needs the server's refusal only if a COMMIT follows it unseen.
	f := form{guarded: mustMatch(shape) && r.batch.Commit && !r.standsAlone(last) && !texts.simple.Load()}
	args := r.args[:0]
	args = append(args, row...)
	if r.awaits(row) {
		if f.carried = r.readCarried(args); f.carried == "" {
			if err := r.awaitKeys(row); err != nil {
				return err
			}
			copy(args, row)
		}
	}
	if shape.Generated != nil && !texts.uncarried.Load() {
		var setting string
		if setting, f.carries = r.carried.carry(w.Slots[i], shape.Generated.Kind); f.carries {
			args = append(args, value.OfText(setting))
		}
	}
	err := r.add(statement{text: text{comment: r.batch.Comment, sql: texts.get(shape, f)}, args: args, write: w, first: i, rows: 1, guarded: f.guarded, carries: f.carries}, last)
	clear(args)
	r.args = args
	return err
}

// readCarried replaces each key that is still unknown with the name of the setting that carries it, and returns the
// kind of each argument so replaced, one a byte. It returns nothing if some key is not carried.
func (r *sender) readCarried(args []value.Value) string {
	kinds := make([]byte, len(args))
	for i, arg := range args {
		if r.resolve(arg).Kind != value.Pending {
			continue
		}
		setting, kind := r.carried.find(int(arg.N))
		if kind == value.Null {
			return ""
		}
		args[i], kinds[i] = value.OfText(setting), byte(kind)
	}
	return string(kinds)
}

func (r *sender) writeBulk(w *driver.Write, texts *shapeTexts, source keySource, last bool) error {
	if err := r.awaitKeys(w.Args); err != nil {
		return err
	}
	shape := w.Shape
	f := form{bulk: true, guarded: mustMatch(shape), source: source}
	if w.Rows > maxBulkRows/10 { // growing by steps would copy the buffer many times over
		r.out = slices.Grow(r.out, min(wireSize(w.Args), maxTrip+maxBulkBytes))
	}
	for first := 0; first < w.Rows; {
		st := statement{text: text{comment: r.batch.Comment, sql: texts.get(shape, f)}, write: w, first: first, rows: bulkRows(w, first), bulk: true, guarded: f.guarded}
		switch count := value.OfInt(int64(st.rows)); {
		case shape.Op != driver.Insert:
			st.args, st.text.scale = []value.Value{count}, bits.Len(uint(st.rows))/3
		case source == ownSequence:
			st.args = []value.Value{count, value.OfText(quoteTable(shape.Table)), value.OfText(shape.Generated.Name)}
		case source == randomUUID:
			st.args = []value.Value{count}
		}
		first += st.rows
		if err := r.add(st, last && first == w.Rows); err != nil {
			return err
		}
	}
	return nil
}

// wireSize is about how many bytes the values take in arrays.
func wireSize(values []value.Value) (size int) {
	for i := range values {
		size += 12 + len(values[i].S)
	}
	return size
}

// bulkRows is how many rows, from first, go in one statement.
func bulkRows(w *driver.Write, first int) int {
	rows, size := 0, 0
	for ; first+rows < w.Rows && rows < maxBulkRows && size < maxBulkBytes; rows++ {
		for _, v := range w.Row(first + rows) {
			size += len(v.S)
		}
	}
	return rows
}

// acceptRow stores what a write has returned. In bulk that is the text of the array of keys that its rows were given.
func acceptRow(b *driver.Batch, st *statement, row []value.Value) {
	w, shape := st.write, st.write.Shape
	if st.bulk {
		if shape.Generated != nil {
			acceptKeys(b, w.Slots[st.first:], row[0].S)
		}
		return
	}
	if shape.Generated != nil {
		b.Keys[w.Slots[st.first]], row = row[0], row[1:]
	}
	if n := len(shape.Returning); n > 0 {
		copy(w.Returned[st.first*n:], row[:n])
	}
}

// acceptKeys reads an array of integers or UUIDs, neither of which the server quotes.
func acceptKeys(b *driver.Batch, slots []int, array string) {
	for text := range strings.SplitSeq(strings.Trim(array, "{}"), ",") {
		key := value.OfText(text)
		if n, err := strconv.ParseInt(text, 10, 64); err == nil {
			key = value.OfInt(n)
		}
		b.Keys[slots[0]], slots = key, slots[1:]
	}
}
