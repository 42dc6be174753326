package pgdriver

import (
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Dependents implements driver.Catalog.
func (d *Driver) Dependents(table string) driver.Query {
	return driver.Query{
		SQL: `SELECT t.relname::text FROM pg_catalog.pg_constraint c JOIN pg_catalog.pg_class t ON t.oid = c.conrelid
			WHERE c.contype = 'f' AND c.confrelid = to_regclass($1::text) AND c.confdeltype IN ('c', 'n', 'd')`,
		Args: []value.Value{value.OfText(driver.QuoteTable(d, table))},
	}
}

// CheckedAtOnce implements driver.Catalog. A key that is only deferrable is taken to have been deferred by SET CONSTRAINTS,
// which no catalog shows.
func (d *Driver) CheckedAtOnce(table string, each func(column string)) driver.Query {
	return driver.Query{
		SQL: `SELECT a.attname::text FROM pg_catalog.pg_constraint c
			JOIN pg_catalog.pg_attribute a ON a.attrelid = c.conrelid AND a.attnum = ANY (c.conkey)
			WHERE c.contype = 'f' AND c.conrelid = to_regclass($1::text) AND NOT c.condeferrable`,
		Args: []value.Value{value.OfText(driver.QuoteTable(d, table))},
		Row: func(row []value.Value) error {
			each(row[0].S)
			return nil
		},
	}
}
