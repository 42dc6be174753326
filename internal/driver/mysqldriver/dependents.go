package mysqldriver

import (
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Dependents implements driver.Catalog.
func (d *Driver) Dependents(table string) driver.Query {
	schema, name := serial.SplitTable(table)
	return driver.Query{
		SQL: `SELECT table_name FROM information_schema.referential_constraints
			WHERE unique_constraint_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND referenced_table_name = ?
			AND delete_rule IN ('CASCADE', 'SET NULL', 'SET DEFAULT')`,
		Args: []value.Value{value.OfText(schema), value.OfText(name)},
	}
}

// CheckedAtOnce implements driver.Catalog.
func (d *Driver) CheckedAtOnce(table string, each func(column string)) driver.Query {
	schema, name := serial.SplitTable(table)
	return driver.Query{
		SQL: `SELECT column_name FROM information_schema.key_column_usage
			WHERE table_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND table_name = ?
			AND referenced_table_name IS NOT NULL AND @@foreign_key_checks`,
		Args: []value.Value{value.OfText(schema), value.OfText(name)},
		Row: func(row []value.Value) error {
			each(row[0].S)
			return nil
		},
	}
}
