// Package rowbuffer reads a whole result into memory and plays it back as sql.Rows.
//
// A transaction has one connection, which an open result would keep to itself: a loop over raw rows could then load no
// entity, and a result that was never closed would block the commit. sql.Rows can only come from a driver, so this is one.
package rowbuffer

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"reflect"
)

// Result is the columns and rows of a query, or its failure.
type Result struct {
	columns []*sql.ColumnType
	rows    [][]any
	Err     error
}

// Read drains and closes rows.
func Read(rows *sql.Rows) (*Result, error) {
	defer rows.Close() // Err reports the same failure
	columns, err := rows.ColumnTypes()
	if err != nil {
		return nil, err
	}
	result, targets := &Result{columns: columns}, make([]any, len(columns))
	for rows.Next() {
		row := make([]any, len(columns))
		for i := range row {
			targets[i] = &row[i]
		}
		if err := rows.Scan(targets...); err != nil {
			return nil, err
		}
		result.rows = append(result.rows, row)
	}
	return result, rows.Err()
}

// Len returns the number of rows.
func (r *Result) Len() int { return len(r.rows) }

// Open returns a database on which any query gives the result. Closing it leaves rows that it has returned usable.
func (r *Result) Open() *sql.DB { return sql.OpenDB(player{r}) }

// player is the connector, its connection, and the rows of that.
type player struct{ *Result }

var errOnlyQueries = errors.New("rowbuffer: a result can only be queried")

func (p player) Connect(context.Context) (driver.Conn, error) { return p, nil }
func (p player) Open(string) (driver.Conn, error)             { return p, nil }
func (p player) Driver() driver.Driver                        { return p }
func (player) Prepare(string) (driver.Stmt, error)            { return nil, errOnlyQueries }
func (player) Begin() (driver.Tx, error)                      { return nil, errOnlyQueries }
func (player) Close() error                                   { return nil }

func (p player) QueryContext(context.Context, string, []driver.NamedValue) (driver.Rows, error) {
	return p, p.Err
}

func (p player) Columns() []string {
	names := make([]string, len(p.columns))
	for i, c := range p.columns {
		names[i] = c.Name()
	}
	return names
}

func (p player) Next(dest []driver.Value) error {
	if len(p.rows) == 0 {
		return io.EOF
	}
	for i, v := range p.rows[0] {
		dest[i] = v
	}
	p.rows = p.rows[1:]
	return nil
}

func (p player) ColumnTypeDatabaseTypeName(i int) string   { return p.columns[i].DatabaseTypeName() }
func (p player) ColumnTypeScanType(i int) reflect.Type     { return p.columns[i].ScanType() }
func (p player) ColumnTypeNullable(i int) (can, ok bool)   { return p.columns[i].Nullable() }
func (p player) ColumnTypeLength(i int) (n int64, ok bool) { return p.columns[i].Length() }

func (p player) ColumnTypePrecisionScale(i int) (precision, scale int64, ok bool) {
	return p.columns[i].DecimalSize()
}
