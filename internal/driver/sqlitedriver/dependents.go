package sqlitedriver

import (
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Dependents implements driver.Catalog.
func (d *Driver) Dependents(table string) driver.Query {
	return driver.Query{
		SQL: `SELECT t.name FROM sqlite_schema t, pragma_foreign_key_list(t.name) f
			WHERE t.type = 'table' AND f."table" = ?1 COLLATE NOCASE AND f.on_delete IN ('CASCADE', 'SET NULL', 'SET DEFAULT')`,
		Args: []value.Value{value.OfText(table[strings.IndexByte(table, '.')+1:])},
	}
}
