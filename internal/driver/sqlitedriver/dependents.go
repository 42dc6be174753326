package sqlitedriver

import (
	"regexp"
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

// CheckedAtOnce implements driver.Catalog. Only the text of a table's definition says which of its keys are deferred.
func (d *Driver) CheckedAtOnce(table string, each func(column string)) driver.Query {
	return driver.Query{
		SQL: `SELECT f."from", t.sql FROM sqlite_schema t, pragma_foreign_key_list(t.name) f, pragma_defer_foreign_keys p
			WHERE t.type = 'table' AND t.name = ?1 COLLATE NOCASE AND NOT p.defer_foreign_keys`,
		Args: []value.Value{value.OfText(table[strings.IndexByte(table, '.')+1:])},
		Row: func(row []value.Value) error {
			if !defers(row[1].S, row[0].S) {
				each(row[0].S)
			}
			return nil
		},
	}
}

// defers reports whether a table's definition defers the foreign key on a column, in that column's clause or in a
// FOREIGN KEY clause that lists it.
func defers(definition, column string) bool {
	name := `["'\x60\[]?\b` + regexp.QuoteMeta(column) + `\b["'\x60\]]?`
	const comments, inClause = `(?:\s|--[^\n]*|/\*.*?\*/)*`, `(?:[^,()]|\((?:[^()]|\([^()]*\))*\))*`
	start := `(?:[(,]` + comments + name + `\s|\bforeign\s+key\s*\([^)]*` + name + `[^)]*\))`
	pattern, err := regexp.Compile(`(?is)` + start + inClause + `?(\bnot\s+)?\bdeferrable\s+initially\s+deferred\b`)
	if err != nil {
		return false
	}
	match := pattern.FindStringSubmatch(definition)
	return match != nil && match[1] == ""
}
