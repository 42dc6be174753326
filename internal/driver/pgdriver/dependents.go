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
