package serial

import (
	"context"
	"errors"
	"fmt"
	"math/bits"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// exactRows is the most rows that get a statement of exactly their number. More go in powers of two, so that a shape
// has few texts to keep prepared.
const exactRows = 16

// writer sends one Write.
type writer struct {
	*driver.Write
	conn *Conn
	text *shapeText
}

// write sends w. If it is lone, its only statement is the whole transaction.
func (c *Conn) write(ctx context.Context, write *driver.Write, lone bool) error {
	w := writer{Write: write, conn: c, text: c.pool.textOf(write.Shape)}
	if vet := c.pool.rules.Vet; vet != nil && !w.text.vetted.Load() {
		if err := vet(ctx, c, w.Shape); err != nil {
			return w.at(-1, err)
		}
		w.text.vetted.Store(true)
	}
	err := w.vetUnsigned(ctx)
	switch {
	case err != nil:
	case lone:
		err = w.each(ctx, 0, true)
		c.batch.Committed = err == nil
	case makesKeys(w.Shape):
		err = w.insertMakingKeys(ctx)
	case w.Shape.Op == driver.Insert && w.Shape.Width() > 0:
		err = w.insertSeveral(ctx, 0, false)
	case w.suitsBulk():
		err = w.bulk(ctx)
	default:
		err = w.each(ctx, 0, false)
	}
	if err != nil || len(w.Shape.Returning) == 0 {
		return err
	}
	return w.readBack(ctx)
}

func (w writer) vetUnsigned(ctx context.Context) error {
	vet, width := w.conn.pool.rules.VetUnsigned, w.Shape.Width()
	for i := 0; vet != nil && i < len(w.Args); i++ {
		if w.Args[i].Form != value.Unsigned || i%width >= len(w.Shape.Set) {
			continue
		}
		column := w.Shape.Set[i%width].Name
		if _, passed := w.text.unsigned.Load(column); !passed {
			if err := vet(ctx, w.conn, w.Shape.Table, column); err != nil {
				return w.at(i/width, err)
			}
			w.text.unsigned.Store(column, true)
		}
	}
	return nil
}

func (w writer) statement(text string, columns []*driver.Column) statement {
	// Outside a transaction a write may have to wait for the lock.
	return statement{text: w.conn.commented(text), columns: columns, shape: w.Shape, brief: w.conn.open}
}

// at says in err which row failed.
func (w writer) at(row int, err error) error {
	if classified, ok := errors.AsType[*driver.Error](err); ok {
		classified.Write, classified.Row = w.Write, row
	}
	return err
}

// each sends a statement for each row from the given one on.
func (w writer) each(ctx context.Context, from int, commits bool) error {
	s := w.statement(w.text.one, w.text.columns)
	s.commits = commits
	for row := from; row < w.Rows; row++ {
		s.args = w.Row(row)
		rows, err := w.runByKey(ctx, &s, w.text.byValue)
		if err != nil {
			return w.at(row, err)
		}
		if rows == 0 && w.Shape.Op != driver.Insert && !w.Shape.Lenient {
			return &driver.StaleError{Write: w.Write, Row: row}
		}
	}
	return nil
}

// runByKey runs a statement, and if that meets no row, its other text if it has one. It returns the rows met.
func (w writer) runByKey(ctx context.Context, s *statement, byValue string) (int64, error) {
	res, err := w.conn.run(ctx, s)
	if err == nil && res.rows == 0 && byValue != "" {
		s.stmt = nil // preparing another may evict it
		again := *s
		again.text, again.brief = w.conn.commented(byValue), false
		res, err = w.conn.run(ctx, &again)
	}
	return res.rows, err
}

// fit returns how many rows, from the given one on, go in the next statement.
func (w writer) fit(from, argsPerRow int) int {
	rules := &w.conn.pool.rules
	most := min(w.Rows-from, rules.MaxRows, max(1, rules.MaxArgs/argsPerRow))
	rows := 0
	for size := 0; rows < most; rows++ {
		for _, arg := range w.Row(from + rows) {
			size += 16 + len(arg.S)
		}
		if size > rules.MaxBytes && rows > 0 {
			break
		}
	}
	if rows <= exactRows {
		return rows
	}
	return 1 << (bits.Len(uint(rows)) - 1)
}

// insertSeveral inserts the rows from the given one on, several to a statement. With withKey, each is given the key
// that is already in its slot.
func (w writer) insertSeveral(ctx context.Context, from int, withKey bool) error {
	width, columns := w.Shape.Width(), w.text.columns
	if withKey {
		columns = w.text.withKey
	}
	var buffer []value.Value
	for from < w.Rows {
		rows := w.fit(from, len(columns))
		s := w.statement(w.conn.pool.textOfSeveral(w.Shape, w.text, severalKey{rows, withKey}), columns)
		s.args = w.Args[from*width : (from+rows)*width]
		if withKey {
			buffer = buffer[:0]
			for row := from; row < from+rows; row++ {
				buffer = append(append(buffer, w.Row(row)...), *w.key(row))
			}
			s.args = buffer
		}
		res, err := w.conn.run(ctx, &s)
		if err == nil && withKey && res.rows != int64(rows) && !w.Shape.Lenient {
			err = w.skipped()
		}
		if err != nil && rows == 1 {
			return w.at(from, err)
		} else if err != nil {
			return w.at(-1, err)
		}
		from += rows
	}
	return nil
}

// readBack selects the Returning columns. SQLite's RETURNING would miss what a trigger fills in, and MySQL has none.
func (w writer) readBack(ctx context.Context) error {
	width := len(w.Shape.Returning)
	w.Returned = make([]value.Value, w.Rows*width)
	s := w.statement(w.text.readBack, w.text.keyColumns)
	s.args = make([]value.Value, len(w.text.keyArgs))
	row := 0
	s.row = func(values []value.Value) error {
		copy(w.Returned[row*width:(row+1)*width], values)
		return nil
	}
	for ; row < w.Rows; row++ {
		for i, at := range w.text.keyArgs {
			if at < 0 {
				s.args[i] = *w.key(row)
			} else {
				s.args[i] = w.Row(row)[at]
			}
		}
		rows, err := w.runByKey(ctx, &s, w.text.readBackByValue)
		if err == nil && rows == 0 && !w.Shape.Lenient {
			err = failure(driver.Other, fmt.Errorf("a row just written to %s cannot be read back by its key", w.Shape.Table))
		}
		if err != nil {
			return w.at(row, err)
		}
	}
	return nil
}
