package sqlitedriver

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Alter implements [driver.Catalog]. Changing NOT NULL or a check in place takes SQLite 3.53.
func (b backend) Alter(t driver.Table, live *driver.LiveTable, change driver.Change) []string {
	table, c := "ALTER TABLE "+driver.QuoteTable(b, t.Name)+" ", change.Column
	switch change.Action {
	case driver.CreateTable:
		return b.definition(t)
	case driver.AddColumn:
		if c, _ = t.Backfill(c, "0001-01-01 00:00:00.000000Z"); !c.Auto && !c.DefaultsToNow {
			return []string{table + "ADD COLUMN " + b.column(c)}
		}
	case driver.ForbidNull:
		return []string{table + "ALTER COLUMN " + b.Quote(c.Name) + " SET NOT NULL"}
	case driver.AllowNull:
		return []string{table + "ALTER COLUMN " + b.Quote(c.Name) + " DROP NOT NULL"}
	case driver.ConvertValues:
		return b.convert(t, c)
	case driver.AddKey:
		return b.index(t, driver.Index{Terms: driver.IndexOn(t.Key...).Terms, Unique: true})
	case driver.PutIndex:
		if live.Index(change.Index.Name) == nil {
			return b.index(t, change.Index)
		}
		drops := []string{"DROP INDEX " + b.indexName(t, change.Index, ""), "DROP INDEX IF EXISTS " + b.indexName(t, change.Index, instantSuffix)}
		return append(drops, b.index(t, change.Index)...)
	case driver.PutCheck:
		add := table + "ADD " + b.check(t, change.Check)
		if live.Check(change.Check.Name) != nil {
			return []string{table + "DROP CONSTRAINT " + b.Quote(change.Check.Name), add}
		}
		return []string{add}
	default:
	}
	// The statements that a file keeps name no schema, so they would make things in the main one.
	if definition := b.edited(live, change); definition != "" && !strings.Contains(t.Name, ".") {
		return b.rebuild(t.Name, live, definition)
	}
	return nil
}

// edited returns the table's own CREATE TABLE with a change that SQLite cannot make in place, or nothing.
func (b backend) edited(live *driver.LiveTable, change driver.Change) string {
	c, text := change.Column, live.Definition
	table := sqltext.ParseTable(text, sqltext.SQLite)
	if len(table.Clauses) == 0 {
		return ""
	}
	after := func(clause sqltext.Tokens, with string) string {
		end := clause[len(clause)-1].End
		return text[:end] + with + text[end:]
	}
	switch column := table.Column(c.Name); {
	case change.Action == driver.AddForeignKey:
		return after(table.Clauses[len(table.Clauses)-1], ",\n\t"+serial.ForeignKey(b, change.ForeignKey, b.bareTable))
	case change.Action == driver.SetDeleteRule:
		if references := table.References(change.Live.Columns, change.Live.Table); references != nil {
			return references.SetDeleteRule(text, change.ForeignKey.OnDelete.SQL())
		}
	case change.Action == driver.AddColumn && !c.Auto:
		return after(table.Clauses[len(live.Columns)-1], ",\n\t"+b.column(c))
	case column == nil:
	case change.Action == driver.SetType:
		return column.Splice(text, 1, column.TypeEnd(false), typeOf(c))
	case c.Auto && c.Kind == value.Int:
		// A key of exactly this type is the rowid.
		if len(live.Key) == 1 && live.SameName(live.Key[0], c.Name) && sqltext.Scan(text, sqltext.SQLite).Find("without", "rowid") < 0 {
			return column.Splice(text, 1, column.TypeEnd(false), "INTEGER")
		}
	case c.Auto:
		return after(column, " DEFAULT "+randomUUID)
	case defaultClause(c) != "": // the last of two defaults counts
		return after(column, defaultClause(c))
	}
	return ""
}

// rebuild copies a table into a new one with another definition, and makes its indexes and triggers again. The old table
// is dropped only after a guard has passed, and a guard that fails rolls everything back.
func (b backend) rebuild(table string, live *driver.LiveTable, definition string) []string {
	var stored []string
	for _, c := range live.Columns {
		if !c.Computed {
			stored = append(stored, b.Quote(c.Name))
		}
	}
	old, columns := table+" before rebuild", strings.Join(stored, ", ")
	oldName, name := sqltext.Literal(old), sqltext.Literal(table)
	statements := []string{
		"PRAGMA foreign_keys = OFF",
		"PRAGMA legacy_alter_table = ON", // so that views and other tables go on naming the table, and not the old one
		"BEGIN IMMEDIATE",
		"ALTER TABLE " + b.Quote(table) + " RENAME TO " + b.Quote(old),
		definition,
		"INSERT OR ROLLBACK INTO " + b.Quote(table) + " (" + columns + ") SELECT " + columns + " FROM " + b.Quote(old),
		`CREATE TEMP TABLE rebuild_guard (off CONSTRAINT "foreign keys must be off" CHECK (off), ` +
			`same CONSTRAINT "the table has changed since it was checked" CHECK (same), ` +
			`whole CONSTRAINT "a row was not copied, or breaks a foreign key" CHECK (whole))`,
		fmt.Sprintf("INSERT OR ROLLBACK INTO rebuild_guard SELECT NOT foreign_keys, "+
			"(SELECT count(*) FROM pragma_table_xinfo(%[1]s)) = %[2]d AND "+
			"(SELECT count(sql) FROM sqlite_schema WHERE tbl_name = %[1]s AND type <> 'table') = %[3]d, "+
			"(SELECT count(*) FROM %[4]s) = (SELECT count(*) FROM %[5]s) AND NOT EXISTS (SELECT 1 FROM pragma_foreign_key_check(%[6]s)) "+
			"FROM pragma_foreign_keys", oldName, len(live.Columns), len(live.Attached), b.Quote(old), b.Quote(table), name),
		"DROP TABLE rebuild_guard",
	}
	if slices.ContainsFunc(sqltext.Scan(definition, sqltext.SQLite), func(t sqltext.Token) bool { return t.Is("autoincrement") }) {
		statements = append(statements, "INSERT INTO sqlite_sequence SELECT "+name+", 0 WHERE NOT EXISTS (SELECT 1 FROM sqlite_sequence WHERE name = "+name+")",
			"UPDATE sqlite_sequence SET seq = (SELECT max(seq) FROM sqlite_sequence WHERE name IN ("+name+", "+oldName+")) WHERE name = "+name)
	}
	return slices.Concat(statements, []string{"DROP TABLE " + b.Quote(old)}, live.Attached,
		[]string{"COMMIT", "PRAGMA legacy_alter_table = OFF", "PRAGMA foreign_keys = ON"})
}

// convert returns an UPDATE of the values in a foreign form. It leaves any that it cannot be sure of.
func (b backend) convert(t driver.Table, c driver.Column) []string {
	var to, where string
	switch {
	case c.Form == value.UnixSeconds:
		to, where = "unixepoch(@)", "typeof(@) = 'text' AND unixepoch(@) IS NOT NULL"
	case c.Form == value.UnixMillis:
		to, where = "CAST(round(unixepoch(@, 'subsec') * 1000) AS INTEGER)", "typeof(@) = 'text' AND unixepoch(@) IS NOT NULL"
	case c.Kind == value.Time:
		// An integer counts from 1970, and a real is a Julian day unless it is too large for one.
		to = "strftime('%Y-%m-%d %H:%M:%f000Z', iif(abs(@) > " + mostSeconds + ", @ / 1000.0, @), iif(typeof(@) = 'real', 'auto', 'unixepoch'))"
		where = "typeof(@) IN ('integer', 'real') AND " + to + " IS NOT NULL"
	case c.Kind == value.Bool:
		to, where = "lower(@) IN ('t', 'true', '1')", "typeof(@) = 'text' AND lower(@) IN ('t', 'true', '1', 'f', 'false', '0')"
	case c.Kind == value.UUID:
		to = "lower(iif(length(@) = 16, printf('%s-%s-%s-%s-%s', hex(substr(@, 1, 4)), hex(substr(@, 5, 2)), hex(substr(@, 7, 2)), " +
			"hex(substr(@, 9, 2)), hex(substr(@, 11))), @))"
		where = "typeof(@) = 'blob' AND length(@) IN (16, 36) OR typeof(@) = 'text' AND length(@) = 36 AND @ GLOB '*[A-F]*'"
	case c.Kind == value.Text:
		to, where = "CAST(@ AS TEXT)", "typeof(@) = 'blob'"
	default:
		return nil
	}
	return []string{"UPDATE " + driver.QuoteTable(b, t.Name) + strings.ReplaceAll(" SET @ = "+to+" WHERE "+where, "@", b.Quote(c.Name))}
}
