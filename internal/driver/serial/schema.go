package serial

import (
	"context"
	"database/sql"
	"strings"

	"github.com/steward/steward/internal/driver"
)

// Names returns the quoted names in parentheses.
func Names(d driver.Dialect, names []string) string { return "(" + list(names, d.Quote) + ")" }

// Constraints returns the clauses of CREATE TABLE for a table's unique and foreign keys. The function writes the name
// of a table that is referred to.
func Constraints(d driver.Dialect, t driver.Table, target func(string) string) []string {
	var clauses []string
	for _, unique := range t.Uniques {
		clauses = append(clauses, "UNIQUE "+Names(d, unique))
	}
	for _, fk := range t.ForeignKeys {
		clause := "FOREIGN KEY " + Names(d, fk.Columns) + " REFERENCES " + target(fk.Table) + " " + Names(d, fk.References)
		if fk.Cascade {
			clause += " ON DELETE CASCADE"
		}
		clauses = append(clauses, clause)
	}
	return clauses
}

// SplitTable separates a table's name from its schema, which may be empty.
func SplitTable(table string) (schema, name string) {
	if schema, name, ok := strings.Cut(table, "."); ok {
		return schema, name
	}
	return "", table
}

// Querier is a pool or one connection of it.
type Querier interface {
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
}

// Scan runs a query, and calls each after it has scanned a row into dest.
func Scan(ctx context.Context, q Querier, query string, args, dest []any, each func()) error {
	rows, err := q.QueryContext(ctx, query, args...)
	if err != nil {
		return err
	}
	defer func() { _ = rows.Close() }()
	for rows.Next() {
		if err := rows.Scan(dest...); err != nil {
			return err
		}
		each()
	}
	return rows.Err()
}

// AddIndex records an index in t. An empty name among its columns stands for an expression.
func AddIndex(t *driver.LiveTable, columns []string, unique bool) {
	plain := 0
	for plain < len(columns) && columns[plain] != "" {
		plain++
	}
	if plain > 0 {
		t.Indexes = append(t.Indexes, columns[:plain])
	}
	if unique && plain == len(columns) {
		t.Uniques = append(t.Uniques, columns)
	}
}
