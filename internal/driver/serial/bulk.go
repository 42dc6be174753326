package serial

import (
	"context"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// The rows of one bulk update. The server's work for each row grows with their number.
const minBulkRows, maxBulkRows = 8, 64

// suitsBulk reports whether several rows may be updated by one statement, to save round trips. The server
// locks them in its index's order, which is known to be the order given only for ascending integer keys.
// Deletes never are: MariaDB may scan the table for them whatever it is told, and wait for rows that they do not touch.
func (w writer) suitsBulk() bool {
	s := w.Shape
	if w.conn.pool.rules.PrimaryKey == nil || !w.conn.open || w.Rows < minBulkRows || s.Op != driver.Update || s.Lenient ||
		len(s.Key) != 1 || s.Key[0].Name != s.Where[0].Name {
		return false
	}
	// CASE gives its branches one type and character set, which could alter bytes or values of mixed kinds.
	if slices.ContainsFunc(s.Set, func(c driver.Column) bool {
		return c.Kind == value.Bytes || c.Form == value.Packed || c.Kind == value.Null || c.Name == s.Key[0].Name
	}) {
		return false
	}
	for row := range w.Rows {
		key := w.Row(row)[len(s.Set)]
		if key.Kind != value.Int || row > 0 && key.N <= w.Row(row - 1)[len(s.Set)].N {
			return false
		}
	}
	return true
}

// bulk locks and counts each group of rows before it writes them, because afterwards a stale row could not be told from
// the others. From a group with a stale row on, it goes row by row, which names that row.
func (w writer) bulk(ctx context.Context) error {
	if w.text.byPrimaryKey.Load() == nil {
		key, err := w.conn.pool.rules.PrimaryKey(ctx, w.conn, w.Shape.Table)
		if err != nil {
			return w.at(-1, err)
		}
		w.text.byPrimaryKey.Store(new(len(key) == 1 && strings.EqualFold(key[0], w.Shape.Key[0].Name)))
	}
	from := 0
	for from < w.Rows && *w.text.byPrimaryKey.Load() {
		rows := min(w.fit(from, 2*w.Shape.Width()), maxBulkRows)
		if rows < minBulkRows {
			break
		}
		text := w.bulkText(rows)
		var found int64
		lock := w.statement(text.lock, w.text.columns[len(w.Shape.Set):])
		lock.row = func(row []value.Value) error {
			found = row[0].N
			return nil
		}
		for row := from; row < from+rows; row++ {
			lock.args = append(lock.args, w.Row(row)[len(w.Shape.Set):]...)
		}
		if _, err := w.conn.run(ctx, &lock); err != nil {
			return w.at(-1, err)
		}
		if found != int64(rows) {
			break
		}
		write := w.statement(text.write, text.columns)
		write.args = make([]value.Value, 0, len(text.columns))
		for i := range w.Shape.Set {
			for row := from; row < from+rows; row++ {
				write.args = append(write.args, w.Row(row)[len(w.Shape.Set)], w.Row(row)[i])
			}
		}
		write.args = append(write.args, lock.args...)
		if _, err := w.conn.run(ctx, &write); err != nil {
			return w.at(-1, err)
		}
		from += rows
	}
	return w.each(ctx, from, false)
}

type bulkText struct {
	lock, write string
	columns     []*driver.Column // of each argument of write
}

func (w writer) bulkText(rows int) *bulkText {
	if text, ok := w.text.bulk.Load(rows); ok {
		return text.(*bulkText)
	}
	p, s := w.conn.pool, w.Shape
	where := " WHERE " + repeat("("+w.text.where+")", " OR ", rows)
	// Left to choose, the server scans a table of which these are most of the rows, and waits for the locks of the rest.
	// It still does if the index has every column that is read, so the count reads another.
	table := w.text.table + " FORCE INDEX (PRIMARY)"
	text := &bulkText{
		lock: "SELECT count(" + p.qualified(s, s.Set[0].Name) + " IS NULL) FROM " + table + where + " FOR UPDATE",
		write: "UPDATE " + table + " SET " + list(s.Set, func(c driver.Column) string {
			return p.backend.Quote(c.Name) + " = CASE " + p.qualified(s, s.Key[0].Name) + " " + repeat("WHEN ? THEN ?", " ", rows) + " END"
		}) + where,
	}
	for i := range s.Set {
		text.columns = append(text.columns, slices.Repeat([]*driver.Column{&s.Where[0], &s.Set[i]}, rows)...)
	}
	text.columns = append(text.columns, slices.Repeat(w.text.columns[len(s.Set):], rows)...)
	w.text.bulk.Store(rows, text)
	return text
}
