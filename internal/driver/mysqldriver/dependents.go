package mysqldriver

import (
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Dependents implements driver.Catalog.
func (d *Driver) Dependents(table string) driver.Query {
	schema, name, qualified := strings.Cut(table, ".")
	if !qualified {
		schema, name = "", table
	}
	return driver.Query{
		SQL: `SELECT table_name FROM information_schema.referential_constraints
			WHERE unique_constraint_schema = COALESCE(NULLIF(?, ''), DATABASE()) AND referenced_table_name = ?
			AND delete_rule IN ('CASCADE', 'SET NULL', 'SET DEFAULT')`,
		Args: []value.Value{value.OfText(schema), value.OfText(name)},
	}
}
