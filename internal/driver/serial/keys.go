package serial

import (
	"context"
	"fmt"
	"strings"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func (w writer) key(row int) *value.Value { return &w.conn.batch.Keys[w.Slots[row]] }

// insertMakingKeys inserts rows whose keys are generated. Each key is either reported by the statement of its own row
// or sent with that row; none is inferred from its place in a result.
func (w writer) insertMakingKeys(ctx context.Context) error {
	if w.Rows == 0 {
		return nil
	}
	source, err := w.conn.pool.backend.KeySource(ctx, w.conn, w.Write)
	if err != nil {
		return w.at(-1, err)
	}
	switch {
	case source == RandomUUID:
		for row := range w.Rows {
			id, err := uuid.NewV7()
			if err != nil {
				return fmt.Errorf("making a key for %s: %w", w.Shape.Table, err)
			}
			*w.key(row) = value.Value{Kind: value.UUID, S: id.String()}
		}
		return w.insertSeveral(ctx, 0, true)
	case source == Consecutive && w.conn.open:
		// The database picks the first key, so that it can keep from reusing those of deleted rows.
		if err := w.insertEach(ctx, 1, LastInsertID); err != nil {
			return err
		}
		for row := 1; row < w.Rows; row++ {
			*w.key(row) = value.OfInt(w.key(0).N + int64(row))
		}
		return w.insertSeveral(ctx, 1, true)
	}
	return w.insertEach(ctx, w.Rows, source)
}

// insertEach inserts the first so many rows, each by a statement that reports its key.
func (w writer) insertEach(ctx context.Context, rows int, source KeySource) error {
	var key value.Value
	s := w.statement(w.text.one, w.text.columns)
	if source == Returning {
		s = w.statement(w.text.returning, w.text.columns)
		s.row = func(values []value.Value) error {
			key = values[0]
			return nil
		}
	}
	for row := range rows {
		s.args, key = w.Row(row), value.Value{}
		res, err := w.conn.run(ctx, &s)
		if source != Returning && res.lastID != 0 {
			key = value.OfInt(res.lastID)
		}
		switch {
		case err != nil:
			return w.at(row, err)
		case res.rows == 0:
			return w.at(row, w.skipped())
		case key.IsNull():
			return w.at(row, failure(driver.Other, fmt.Errorf(
				"the database made no key for %s.%s; declare the column so that it does (INTEGER PRIMARY KEY in SQLite, AUTO_INCREMENT in MySQL)",
				w.Shape.Table, w.Shape.Generated.Name)))
		case key.Kind == value.Text && w.Shape.Generated.Kind == value.UUID && key.S == strings.ToLower(key.S) && len(key.S) == 36:
			key.Kind = value.UUID
		}
		*w.key(row) = key
	}
	return nil
}

func (w writer) skipped() error {
	return failure(driver.Constraint, fmt.Errorf("a trigger or conflict clause of %s skipped an insert, so its row has no key", w.Shape.Table))
}
