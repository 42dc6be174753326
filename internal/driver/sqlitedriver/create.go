package sqlitedriver

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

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
	kinds := map[string]value.Kind{}
	for _, c := range t.Columns {
		kinds[c.Name] = c.Form.Stored(c.Kind)
		if c.Auto && c.Kind == value.Int {
			// Only this exact type makes keys, and AUTOINCREMENT keeps a deleted row's key from being given again.
			clauses, hasKey = append(clauses, b.Quote(c.Name)+" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT"), true
		} else {
			clauses = append(clauses, b.column(c))
		}
	}
	if !hasKey {
		clauses = append(clauses, "PRIMARY KEY "+serial.Names(b, t.Key))
	}
	clauses = append(clauses, serial.Constraints(b, t, b.bareTable)...)
	statements := []string{"CREATE TABLE " + driver.QuoteTable(b, t.Name) + " (\n\t" + strings.Join(clauses, ",\n\t") + "\n)"}

	index := func(columns []string, suffix, terms string) {
		name := b.Quote(fmt.Sprintf("%s(%s)%s", t.Name, strings.Join(columns, ","), suffix))
		if schema, _ := serial.SplitTable(t.Name); schema != "" {
			name = b.Quote(schema) + "." + name
		}
		statements = append(statements, "CREATE INDEX IF NOT EXISTS "+name+" ON "+b.bareTable(t.Name)+" "+terms)
	}
	for _, columns := range t.Indexes {
		index(columns, "", serial.Names(b, columns))
	}
	// Queries compare times through an expression, which only an index on that expression serves.
	for _, columns := range slices.Concat(t.Indexes, t.Uniques, [][]string{t.Key}) {
		if !slices.ContainsFunc(columns, func(name string) bool { return kinds[name] == value.Time }) {
			continue
		}
		terms := make([]string, len(columns))
		for i, name := range columns {
			if terms[i] = b.Quote(name); kinds[name] == value.Time {
				terms[i] = b.Comparable(terms[i], value.Time)
			}
		}
		index(columns, " by instant", "("+strings.Join(terms, ", ")+")")
	}
	return statements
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

func (b backend) column(c driver.Column) string {
	parts := []string{b.Quote(c.Name)}
	if c.Type != "" {
		parts = append(parts, c.Type)
	} else if name, ok := columnTypes[c.Form.Stored(c.Kind)]; ok {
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
	seconds := "%f000" // SQLite's clock has milliseconds
	if c.Scale < 3 {
		seconds = "%S.000000"
	}
	return strings.Join(parts, " ") + c.DefaultClause("strftime('%Y-%m-%d %H:%M:"+seconds+"Z', 'now')")
}
