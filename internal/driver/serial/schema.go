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
		clauses = append(clauses, ForeignKey(d, fk, target))
	}
	return clauses
}

// ForeignKey returns the clause of one foreign key.
func ForeignKey(d driver.Dialect, fk driver.ForeignKey, target func(string) string) string {
	return "FOREIGN KEY " + Names(d, fk.Columns) + " REFERENCES " + target(fk.Table) + " " + Names(d, fk.References) + fk.OnDelete.Clause() + fk.Deferral()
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
