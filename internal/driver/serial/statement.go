package serial

import (
	"cmp"
	"context"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// statement is one exchange with the database.
type statement struct {
	text    string
	args    []value.Value
	columns []*driver.Column // of the arguments of one row of a Write
	shape   *driver.Shape

	names func([]string) error
	row   func([]value.Value) error

	direct  bool // not prepared; it has no arguments and no rows
	brief   bool // it cannot wait or run long in an embedded database
	commits bool
	quiet   bool // a question of the driver's own, which is not traced

	stmt prepared // kept between runs that no other statement separates
}

type result struct {
	rows   int64 // returned or affected
	lastID int64
}

// callerError is the error of a callback, which says nothing of the connection.
type callerError struct{ error }

// Control runs a traced statement that has no arguments and no rows.
func (c *Conn) Control(ctx context.Context, text string) error {
	_, err := c.run(ctx, &statement{text: text, direct: !c.pool.rules.Embedded})
	return err
}

// Exec runs a statement unprepared and untraced, and returns its error unclassified.
func (c *Conn) Exec(ctx context.Context, text string) error {
	_, err := c.session.ExecContext(ctx, text, nil)
	return err
}

// Ask runs an untraced query, and returns its rows' values in one slice.
func (c *Conn) Ask(ctx context.Context, text string, args ...value.Value) ([]value.Value, error) {
	var values []value.Value
	_, err := c.run(ctx, &statement{text: text, args: args, brief: true, quiet: true, row: func(row []value.Value) error {
		values = append(values, row...)
		return nil
	}})
	return values, err
}

func (c *Conn) query(ctx context.Context, q *driver.Query) error {
	hasRows := q.Row != nil || q.Columns != nil
	res, err := c.run(ctx, &statement{
		text: c.commented(q.SQL), args: q.Args, names: q.Columns, row: q.Row, brief: q.Brief,
		direct: len(q.Args) == 0 && !hasRows, // MySQL cannot prepare some of these, SAVEPOINT among them
	})
	if !hasRows {
		q.Affected = res.rows
	}
	return err
}

func (c *Conn) commented(text string) string {
	if c.batch.Comment == "" {
		return text
	}
	return "/* " + c.batch.Comment + " */ " + text
}

// run sends the statement, traces it and classifies its failure.
func (c *Conn) run(ctx context.Context, s *statement) (result, error) {
	if err := ctx.Err(); err != nil {
		return result{}, err
	}
	if err := c.bind(s); err != nil {
		return result{}, err
	}
	traced := !s.quiet && c.batch != nil && c.batch.Trace != nil
	var start time.Time
	if traced {
		start = time.Now()
	}
	res, err := c.exchange(ctx, s)
	clear(c.session.args) // a pooled connection must not keep large values alive
	if traced {
		c.trace(s, start, res, err)
	}
	return res, err
}

func (c *Conn) trace(s *statement, start time.Time, res result, err error) {
	t := driver.Trace{SQL: s.text, Rows: res.rows, NewTrip: true, Start: start, Duration: time.Since(start), Err: err}
	if c.pool.rules.Embedded && (s.commits || strings.HasPrefix(s.text, "BEGIN")) {
		t.Rows = 0 // SQLite repeats the count of the last write
	}
	t.Args = slices.Clone(s.args)
	for i, arg := range t.Args {
		if arg.Kind == value.Pending {
			t.Args[i] = c.batch.Keys[arg.N]
		}
	}
	if len(s.columns) > 0 {
		t.Columns = slices.Repeat(s.columns, len(s.args)/len(s.columns))
	}
	c.batch.Trace(t)
}

// bind converts the arguments into the session's buffer.
func (c *Conn) bind(s *statement) error {
	args, backend := slices.Grow(c.session.args[:0], len(s.args))[:len(s.args)], c.pool.backend
	var columns []*driver.Column // those that are left of the current row
	for i, v := range s.args {
		var column *driver.Column
		if len(columns) == 0 {
			columns = s.columns
		}
		if len(columns) > 0 {
			column, columns = columns[0], columns[1:]
		}
		if v.Kind == value.Pending {
			if v.N < 0 || v.N >= int64(len(c.batch.Keys)) || c.batch.Keys[v.N].IsNull() {
				return fmt.Errorf("an argument stands for key %d of the batch, which no insert has made", v.N)
			}
			v = c.batch.Keys[v.N]
		}
		if v.Form != value.Plain {
			v = v.Stored()
		}
		bound, err := backend.Bind(v, column)
		if err != nil {
			refusal := failure(driver.Invalid, err)
			if column != nil {
				refusal.Columns, refusal.Err = []string{column.Name}, fmt.Errorf("column %s: %w", column.Name, err)
			}
			return refusal
		}
		args[i].Ordinal, args[i].Value = i+1, bound
	}
	c.session.args = args
	return nil
}

func (c *Conn) exchange(ctx context.Context, s *statement) (res result, err error) {
	watched := ctx
	if c.pool.rules.Embedded && (s.brief || s.commits) {
		// modernc reports a cancellation even if the statement has succeeded, which a commit must never do.
		watched = context.Background()
	}
	if !s.direct && s.stmt == nil {
		if s.stmt, err = c.session.prepare(watched, s.text); err != nil {
			return res, c.diagnose(ctx, err, s.text, s.shape)
		}
	}
	if s.commits {
		if err := ctx.Err(); err != nil {
			return res, err
		}
		ctx = context.WithoutCancel(ctx)
		if !c.pool.rules.Embedded {
			var cancel context.CancelFunc
			watched, cancel = context.WithTimeout(ctx, cmp.Or(c.batch.CommitTimeout, defaultCommitTimeout))
			defer cancel()
			ctx = watched
		}
	}

	if s.row != nil || s.names != nil {
		res.rows, err = c.read(ctx, watched, s)
	} else {
		res, err = c.exec(watched, s)
	}
	if err == nil {
		return res, nil
	}
	if caller, ok := errors.AsType[callerError](err); ok {
		return res, caller.error
	}
	if s.commits && c.pool.backend.Undecided(err) {
		c.dirty = true
		if ctx.Err() != nil {
			// Not wrapped: a caller takes an error of a context to mean that nothing was committed.
			err = errors.New("the server did not answer the commit in time")
		}
		return res, failure(driver.CommitUnknown, err)
	}
	return res, c.diagnose(ctx, err, s.text, s.shape)
}

func (c *Conn) diagnose(ctx context.Context, err error, text string, shape *driver.Shape) error {
	if ctx.Err() != nil {
		err = ctx.Err()
	} else {
		err = c.pool.backend.Diagnose(ctx, c, err, text, shape)
	}
	if classified, ok := errors.AsType[*driver.Error](err); ok {
		switch classified.Class {
		case driver.Unavailable:
			c.dirty = true
		case driver.Other:
			c.session.forget(text) // the schema may have changed under it
		default:
		}
	}
	if c.open && c.suspect == nil {
		c.suspect = err
	}
	return err
}

func (c *Conn) exec(ctx context.Context, s *statement) (res result, err error) {
	var answer sqldriver.Result
	if s.direct {
		answer, err = c.session.ExecContext(ctx, s.text, nil)
	} else {
		answer, err = s.stmt.ExecContext(ctx, c.session.args)
	}
	if err != nil || answer == nil { // modernc gives no result for a text with no statement in it
		return res, err
	}
	// Neither driver's result can fail.
	res.rows, _ = answer.RowsAffected()
	res.lastID, _ = answer.LastInsertId()
	return res, nil
}

func (c *Conn) read(ctx, watched context.Context, s *statement) (count int64, err error) {
	rows, err := s.stmt.QueryContext(watched, c.session.args)
	if err != nil {
		return 0, err
	}
	defer func() {
		if closeErr := rows.Close(); err == nil {
			err = closeErr
		}
	}()
	names := rows.Columns()
	if s.names != nil {
		if err := s.names(names); err != nil {
			return 0, callerError{err}
		}
	}
	c.session.fields = slices.Grow(c.session.fields[:0], len(names))[:len(names)]
	fields, row := c.session.fields, make([]value.Value, len(names))
	defer clear(fields)
	positions := c.positionTypes(rows, names)
	for ; ; count++ {
		if err := rows.Next(fields); err == io.EOF { //nolint:errorlint // a wrapped EOF would be a lost connection
			return count, nil
		} else if err != nil {
			return count, err
		}
		if err := ctx.Err(); err != nil {
			return count, err
		}
		if s.row == nil {
			continue
		}
		for i, field := range fields {
			var ok bool
			if n, isInt := field.(int64); isInt {
				row[i] = value.OfInt(n)
			} else if row[i], ok = value.From(field); !ok {
				if row[i], ok = fromMySQL(field); !ok {
					return count, fmt.Errorf("column %s has a value of type %T", names[i], field)
				}
			}
		}
		for i, sqlType := range positions {
			if sqlType != "" {
				row[i] = c.pool.rules.ReadPosition(sqlType, row[i])
			}
		}
		if err := s.row(row); err != nil {
			return count, callerError{err}
		}
	}
}

// positionTypes returns the SQL type of each column of a result that holds a position, or nil if none does.
func (c *Conn) positionTypes(rows sqldriver.Rows, names []string) []string {
	rules := &c.pool.rules
	typed, ok := rows.(sqldriver.RowsColumnTypeDatabaseTypeName)
	if !ok || rules.ReadPosition == nil || !slices.Contains(names, rules.PositionName) {
		return nil
	}
	types := make([]string, len(names))
	for i, name := range names {
		if name == rules.PositionName {
			types[i] = typed.ColumnTypeDatabaseTypeName(i)
		}
	}
	return types
}

// fromMySQL converts the types that go-sql-driver returns beyond those of database/sql/driver.
func fromMySQL(field any) (value.Value, bool) {
	switch field := field.(type) {
	case float32:
		return value.OfFloat(float64(field)), true
	case uint64:
		return value.OfText(strconv.FormatUint(field, 10)), true
	}
	return value.Value{}, false
}
