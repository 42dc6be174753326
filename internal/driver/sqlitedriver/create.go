package sqlitedriver

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// sizeCheck begins the name of the constraint that stands for a declared size, which SQLite would not enforce.
const sizeCheck = "size of "

// randomUUID is a version 4 UUID.
const randomUUID = `(lower(hex(randomblob(4)) || '-' || hex(randomblob(2)) || '-4' || substr(hex(randomblob(2)), 2) || '-' || ` +
	`substr('89ab', 1 + (random() & 3), 1) || substr(hex(randomblob(2)), 2) || '-' || hex(randomblob(6))))`

// CreateTables implements [driver.Catalog].
func (d *Driver) CreateTables(ctx context.Context, tables []driver.Table) error {
	// With nothing to do it takes no lock, and so works on a read-only file.
	missing, err := d.missing(ctx, d.DB(), tables)
	if err != nil || len(missing) == 0 {
		return err
	}
	conn, err := d.Acquire(ctx, driver.Lease{Write: true, Wait: time.Minute})
	if err != nil {
		return err
	}
	defer conn.Release()
	if err := conn.Send(ctx, &driver.Batch{Begin: &driver.Tx{}}); err != nil {
		return err
	}
	if missing, err = d.missing(ctx, conn.SQL(), missing); err != nil {
		return err
	}
	for _, t := range missing {
		for _, statement := range d.definition(t) {
			if _, err := conn.SQL().ExecContext(ctx, statement); err != nil {
				return fmt.Errorf("creating %s: %w", t.Name, d.Classify(err))
			}
		}
	}
	return conn.Send(ctx, &driver.Batch{Commit: true})
}

func (d *Driver) missing(ctx context.Context, q serial.Querier, tables []driver.Table) ([]driver.Table, error) {
	var missing []driver.Table
	for _, t := range tables {
		var columns int
		err := serial.Scan(ctx, q, "SELECT count(*) FROM pragma_table_xinfo(?1, ?2)", pragmaArgs(t.Name), []any{&columns}, func() {})
		if err != nil {
			return nil, fmt.Errorf("looking for %s: %w", t.Name, d.Classify(err))
		}
		if columns == 0 {
			missing = append(missing, t)
		}
	}
	return missing, nil
}

// definition returns the statements that create t. SQLite resolves foreign keys late, so cycles need no care.
func (b backend) definition(t driver.Table) []string {
	var clauses []string
	hasKey := len(t.Key) == 0
	for _, c := range t.Columns {
		if c.Auto && c.Kind == value.Int {
			// Only this exact type makes keys, and AUTOINCREMENT keeps a deleted row's key from being given again.
			clauses, hasKey = append(clauses, b.Quote(c.Name)+" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT"), true
		} else {
			clauses = append(clauses, b.column(c))
		}
	}
	if !hasKey {
		clauses = append(clauses, "PRIMARY KEY "+serial.Names(b, t.Key))
	} else if len(t.Key) > 1 { // the generated part is the primary key, but foreign keys refer to the whole
		clauses = append(clauses, "UNIQUE "+serial.Names(b, t.Key))
	}
	clauses = append(clauses, serial.Constraints(b, t, b.bareTable)...)
	for _, check := range t.Checks {
		clauses = append(clauses, b.check(t, check))
	}
	statements := []string{"CREATE TABLE " + driver.QuoteTable(b, t.Name) + " (\n\t" + strings.Join(clauses, ",\n\t") + "\n)"}
	for _, index := range t.Indexes {
		statements = append(statements, b.index(t, index)...)
	}
	for _, columns := range slices.Concat(t.Uniques, [][]string{t.Key}) {
		statements = append(statements, b.byInstant(t, driver.IndexOn(columns...))...)
	}
	return statements
}

func (b backend) check(t driver.Table, check driver.Check) string {
	return "CONSTRAINT " + b.Quote(check.Name) + " CHECK (" + b.expression(t, check.Condition) + ")"
}

// expression casts decimals, which are stored as text, where 20 is more than 100.
func (b backend) expression(t driver.Table, sql string) string {
	return sqltext.Rewrite(driver.Requote(b, sql), func(name sqltext.Token) string {
		if c, ok := t.Column(name.Text); ok && c.Kind == value.Decimal {
			return "CAST(" + b.Quote(c.Name) + " AS NUMERIC)"
		}
		return ""
	})
}

const instantSuffix = " by instant"

// indexName returns an index's quoted name, with the schema of its table.
func (b backend) indexName(t driver.Table, index driver.Index, suffix string) string {
	name := index.Name
	if name == "" {
		name = fmt.Sprintf("%s(%s)", t.Name, strings.Join(index.Leading(), ","))
	}
	if schema, _ := serial.SplitTable(t.Name); schema != "" {
		return b.Quote(schema) + "." + b.Quote(name+suffix)
	}
	return b.Quote(name + suffix)
}

func (b backend) index(t driver.Table, index driver.Index) []string {
	// A name that someone chose must not be passed over because another table's index has it.
	verb, suffix := "CREATE INDEX ", ""
	switch {
	case index.Unique && index.Name == "":
		verb, suffix = "CREATE UNIQUE INDEX ", " unique"
	case index.Unique:
		verb = "CREATE UNIQUE INDEX "
	case index.Name == "":
		verb += "IF NOT EXISTS "
	}
	terms := driver.TermList(b, index.Terms, func(sql string) string { return b.expression(t, sql) })
	return append([]string{verb + b.indexName(t, index, suffix) + " ON " + b.bareTable(t.Name) + " " + terms + b.where(t, index)}, b.byInstant(t, index)...)
}

func (b backend) where(t driver.Table, index driver.Index) string {
	if index.Where == "" {
		return ""
	}
	return " WHERE " + b.expression(t, index.Where)
}

// byInstant returns the twin of an index that has a time. Queries compare times through an expression, which only an
// index on that expression serves.
func (b backend) byInstant(t driver.Table, index driver.Index) []string {
	terms, hasTime := slices.Clone(index.Terms), false
	for i, term := range terms {
		if c, _ := t.Column(term.Column); c.Form.Stored(c.Kind) == value.Time {
			terms[i].Column, terms[i].Expression, hasTime = "", b.Comparable(b.Quote(c.Name), value.Time), true
		}
	}
	if !hasTime {
		return nil
	}
	list := driver.TermList(b, terms, func(sql string) string { return b.expression(t, sql) })
	return []string{"CREATE INDEX IF NOT EXISTS " + b.indexName(t, index, instantSuffix) + " ON " + b.bareTable(t.Name) + " " + list + b.where(t, index)}
}

// bareTable leaves out the schema, which an index or a foreign key may not name.
func (b backend) bareTable(table string) string {
	_, name := serial.SplitTable(table)
	return b.Quote(name)
}

// columnTypes has no type for an unknown kind, so that the column converts nothing.
var columnTypes = map[value.Kind]string{
	value.Bool: "BOOLEAN", value.Int: "INTEGER", value.Float: "REAL", value.Bytes: "BLOB", value.Time: "DATETIME",
	value.Text: "TEXT", value.UUID: "TEXT", value.Decimal: "TEXT", value.JSON: "TEXT", value.List: "TEXT",
}

func typeOf(c driver.Column) string { return cmp.Or(c.Type, columnTypes[c.Form.Stored(c.Kind)]) }

func (b backend) column(c driver.Column) string {
	parts := []string{b.Quote(c.Name)}
	if name := typeOf(c); name != "" {
		parts = append(parts, name)
	}
	// An insert leaves a generated column out, and only a type as the user wrote it can say what fills it.
	if !c.Nullable && (!c.Generated || c.Type != "") {
		parts = append(parts, "NOT NULL")
	}
	if c.Auto && !strings.Contains(strings.ToUpper(c.Type), "DEFAULT") {
		parts = append(parts, "DEFAULT "+randomUUID)
	}
	if c.Kind == value.Text && c.Size > 0 {
		parts = append(parts, fmt.Sprintf("CONSTRAINT %s CHECK (length(%s) <= %d)", b.Quote(sizeCheck+c.Name), b.Quote(c.Name), c.Size))
	}
	return strings.Join(parts, " ") + defaultClause(c)
}

func defaultClause(c driver.Column) string {
	seconds := "%f000" // SQLite's clock has milliseconds
	if c.Scale < 3 {
		seconds = "%S.000000"
	}
	return c.DefaultClause("strftime('%Y-%m-%d %H:%M:" + seconds + "Z', 'now')")
}
