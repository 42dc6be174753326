package mysqldriver

import (
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Alter implements [driver.Catalog].
func (b backend) Alter(t driver.Table, live *driver.LiveTable, change driver.Change) []string {
	if change.Action == driver.CreateTable {
		if statement, err := b.definition(t); err == nil {
			return []string{statement}
		}
		return nil
	}
	var statements []string
	for _, clauses := range b.alterations(t, live, change) {
		statements = append(statements, "ALTER TABLE "+b.quoteTable(t.Name)+" "+clauses)
	}
	if change.Action == driver.FillColumn && change.Column.Auto && statements != nil {
		// Without this mode, a row whose key is 0 would be given another.
		return []string{"SET @steward_mode = @@sql_mode, sql_mode = CONCAT(@@sql_mode, ',NO_AUTO_VALUE_ON_ZERO')", statements[0], "SET sql_mode = @steward_mode"}
	}
	return statements
}

// alterations returns what follows ALTER TABLE in each statement.
func (b backend) alterations(t driver.Table, live *driver.LiveTable, change driver.Change) []string {
	definition := sqltext.ParseTable(live.Definition, sqltext.MySQL)
	switch c := change.Column; change.Action {
	case driver.AddColumn:
		filled, needed := t.Backfill(c, "0001-01-01")
		add := "ADD COLUMN " + b.column(filled, indexedLengths(t)[c.Name])
		switch {
		case c.Auto:
			return []string{add + " UNIQUE"}
		case needed:
			return []string{add, "ALTER COLUMN " + b.Quote(c.Name) + " DROP DEFAULT"}
		}
		return []string{add}
	case driver.SetType, driver.ForbidNull, driver.AllowNull, driver.FillColumn:
		return b.modify(t, live, definition, change)
	case driver.AddKey:
		return []string{"ADD PRIMARY KEY " + serial.Names(b, t.Key)}
	case driver.PutIndex:
		// With a name, only one of two processes that add it at once succeeds.
		change.Index.Name = change.Index.NameIn(t.Name)
		return b.putIndex(live, definition, change.Index)
	case driver.PutCheck:
		clause, err := b.check(change.Check)
		switch {
		case err != nil:
			return nil
		case live.Check(change.Check.Name) != nil:
			return []string{"DROP CONSTRAINT " + b.Quote(change.Check.Name) + ", ADD " + clause}
		}
		return []string{"ADD " + clause}
	case driver.AddForeignKey:
		if !live.Partitioned { // such a table can have none
			return []string{"ADD " + serial.ForeignKey(b, change.ForeignKey, b.quoteTable)}
		}
	case driver.SetDeleteRule:
		_, target := serial.SplitTable(change.Live.Table)
		if references := definition.References(change.Live.Columns, target).In(live.Definition); references != "" {
			// One statement cannot drop a name and give it again, and two would leave a time with no foreign key.
			return []string{"DROP FOREIGN KEY " + b.Quote(change.Live.Name) + ", ADD FOREIGN KEY " + serial.Names(b, change.Live.Columns) + " " +
				sqltext.Scan(references, sqltext.MySQL).SetDeleteRule(references, change.ForeignKey.OnDelete.SQL())}
		}
	default:
	}
	return nil
}

// modify edits the column's own clause, since MODIFY drops whatever it is not told again.
func (b backend) modify(t driver.Table, live *driver.LiveTable, definition sqltext.Table, change driver.Change) []string {
	c := change.Column
	text := definition.Column(c.Name).In(definition.Text)
	if text == "" || live.Column(c.Name).Computed {
		return nil
	}
	drop := func(run ...string) {
		if clause := sqltext.Scan(text, sqltext.MySQL); clause.Find(run...) > 0 {
			text = clause.Splice(text, clause.Find(run...), clause.Find(run...)+len(run), "")
		}
	}
	afterType := func(with string) {
		clause := sqltext.Scan(text, sqltext.MySQL)
		text = clause.Splice(text, clause.TypeEnd(true), clause.TypeEnd(true), with)
	}
	switch {
	case change.Action == driver.SetType:
		clause := sqltext.Scan(text, sqltext.MySQL)
		staysText := c.Kind == value.Text && slices.Contains(live.Column(c.Name).Holds, value.Text)
		text = clause.Splice(text, 1, clause.TypeEnd(!staysText), typeOf(c, indexedLengths(t)[c.Name]))
		if c.Kind == value.Time { // the clock must have the column's precision
			text = strings.ReplaceAll(text, " current_timestamp()", " current_timestamp("+strconv.Itoa(c.Scale)+")")
		}
	case change.Action == driver.AllowNull:
		drop("not", "null")
		afterType("NULL")
	case change.Action == driver.ForbidNull:
		drop("default", "null")
		drop("null")
		afterType("NOT NULL")
	case c.Auto && c.Kind == value.Int:
		drop("default", "null")
		afterType("AUTO_INCREMENT")
	case defaultClause(c) != "":
		return []string{"ALTER COLUMN " + b.Quote(c.Name) + " SET" + defaultClause(c)}
	default:
		return nil
	}
	return []string{"MODIFY " + text}
}

func (b backend) putIndex(live *driver.LiveTable, definition sqltext.Table, index driver.Index) []string {
	added, err := b.index(definition, index)
	if err != nil {
		return nil
	}
	var clauses []string
	if old := live.Index(index.Name); old != nil {
		clauses = append(clauses, "DROP INDEX "+b.Quote(old.Name))
	}
	// Dropping an index by hand leaves its hidden columns behind.
	for i := 0; i <= len(live.Columns); i++ {
		name := hiddenName(index, "where")
		if i > 0 {
			name = hiddenName(index, strconv.Itoa(i))
		}
		if c := live.Column(name); c != nil && c.Computed {
			clauses = append(clauses, "DROP COLUMN "+b.Quote(name))
		}
	}
	for _, clause := range added {
		clauses = append(clauses, "ADD "+clause)
	}
	return []string{strings.Join(clauses, ", ")}
}
