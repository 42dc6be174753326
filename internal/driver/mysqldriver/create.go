package mysqldriver

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

const (
	// indexChars is what fits in InnoDB's 3,072 bytes for an index, with room for columns that are not text.
	indexChars = 720
	// maxVarchar keeps several columns within the 65,535 bytes of a row.
	maxVarchar = 1024
)

// CreateTables implements [driver.Catalog].
func (d *Driver) CreateTables(ctx context.Context, tables []driver.Table) error {
	conn, err := d.DB().Conn(ctx)
	if err != nil {
		return d.Classify(err)
	}
	// Closing the connection frees the lock and forgets the setting, however this ends.
	defer serial.Destroy(conn)

	var locked sql.NullBool
	err = conn.QueryRowContext(ctx, "SELECT GET_LOCK(CONCAT('steward:', LEFT(DATABASE(), 56)), 60)").Scan(&locked)
	switch {
	case number(err) == erNotSupportedYet: // Galera, which puts all schema changes in one order itself
	case err != nil:
		return d.Classify(err)
	case !locked.Bool:
		return &driver.Error{Class: driver.Retryable, Row: -1, Err: errors.New("another process has been creating tables for a minute")}
	}
	// A foreign key may now name a table that comes later. So each table is made whole by one statement, and a crash
	// leaves nothing that the next call would not finish.
	if _, err := conn.ExecContext(ctx, "SET SESSION foreign_key_checks = 0"); err != nil {
		return d.Classify(err)
	}
	// Every statement is written before any is run, since what cannot be created must not leave half a schema.
	var missing, statements []string
	for _, t := range tables {
		var (
			exists    bool
			statement string
		)
		err := conn.QueryRowContext(ctx, "SELECT count(*) > 0 FROM information_schema.tables WHERE "+ofTable, tableArgs(t.Name)...).Scan(&exists)
		if err == nil && !exists {
			statement, err = d.definition(t)
			missing, statements = append(missing, t.Name), append(statements, statement)
		}
		if err != nil {
			return fmt.Errorf("creating %s: %w", t.Name, d.Classify(err))
		}
	}
	for i, statement := range statements {
		if _, err := conn.ExecContext(ctx, statement); err != nil {
			return fmt.Errorf("creating %s: %w", missing[i], d.Classify(err))
		}
	}
	return nil
}

func (b backend) definition(t driver.Table) (string, error) {
	lengths := indexedLengths(t)
	var clauses []string
	for _, c := range t.Columns {
		clauses = append(clauses, b.column(c, lengths[c.Name]))
	}
	if len(t.Key) > 0 {
		clauses = append(clauses, "PRIMARY KEY "+serial.Names(b, t.Key))
	}
	for _, c := range t.Columns {
		if c.Auto && c.Name != t.Key[0] { // AUTO_INCREMENT needs an index that begins with its column
			clauses = append(clauses, "KEY "+serial.Names(b, []string{c.Name}))
		}
	}
	columns := sqltext.ParseTable("("+strings.Join(clauses, ", ")+")", sqltext.MySQL)
	t = b.digestLongUniques(t, columns)
	for _, index := range t.Indexes {
		more, err := b.index(columns, index)
		if err != nil {
			return "", err
		}
		clauses = append(clauses, more...)
	}
	clauses = append(clauses, serial.Constraints(b, t, b.quoteTable)...)
	for _, check := range t.Checks {
		clause, err := b.check(check)
		if err != nil {
			return "", err
		}
		clauses = append(clauses, clause)
	}
	return "CREATE TABLE IF NOT EXISTS " + b.quoteTable(t.Name) + " (\n\t" + strings.Join(clauses, ",\n\t") +
		"\n) ENGINE = InnoDB CHARACTER SET utf8mb4 COLLATE " + b.binary(), nil
}

func (b backend) quoteTable(table string) string { return driver.QuoteTable(b, table) }

func columnOf(t driver.Table, name string) driver.Column {
	c, _ := t.Column(name)
	return c
}

func isString(c driver.Column) bool {
	return c.Kind == value.Text || c.Kind == value.JSON || c.Kind == value.List || c.Kind == value.Bytes || c.Kind == value.Null
}

// indexedLengths returns, for each string column in an index, the length that it may have if it declares none.
func indexedLengths(t driver.Table) map[string]int {
	indexes := slices.Concat([][]string{t.Key}, t.Uniques)
	for _, index := range t.Indexes {
		var columns []string
		for _, term := range index.Terms {
			source, _ := sourceOf(term)
			columns = append(columns, columnOf(t, source).Name)
		}
		indexes = append(indexes, columns)
	}
	for _, fk := range t.ForeignKeys {
		indexes = append(indexes, fk.Columns)
	}
	lengths := map[string]int{}
	for _, index := range indexes {
		names := slices.DeleteFunc(slices.Clone(index), func(name string) bool { return !isString(columnOf(t, name)) })
		for _, name := range names {
			lengths[name] = min(cmp.Or(lengths[name], 255), indexChars/len(names))
		}
	}
	return lengths
}

// typeOf returns the type in a column's tag, or else the one that suits it.
func typeOf(c driver.Column, indexedLength int) string {
	if (c.Form == value.Clock || c.Form == value.Interval) && strings.EqualFold(c.Type, "time") {
		return fmt.Sprintf("TIME(%d)", c.Scale) // alone it would drop the fraction, which it keeps on PostgreSQL
	}
	return cmp.Or(c.Type, columnType(c, indexedLength))
}

func defaultClause(c driver.Column) string {
	return c.DefaultClause(fmt.Sprintf("UTC_TIMESTAMP(%d)", c.Scale))
}

func (b backend) column(c driver.Column, indexedLength int) string {
	text := b.Quote(c.Name) + " " + typeOf(c, indexedLength)
	// An insert leaves a generated column out, so it must be able to be NULL; MariaDB's computed ones always are.
	if !c.Nullable && !c.Generated {
		text += " NOT NULL"
	}
	text += defaultClause(c)
	switch declared := strings.ToUpper(c.Type); {
	case c.Auto && c.Kind == value.Int && !strings.Contains(declared, "AUTO_INCREMENT"):
		text += " AUTO_INCREMENT"
	case c.Auto && c.Form == value.Packed && !strings.Contains(declared, "DEFAULT"):
		text += " DEFAULT (UNHEX(REPLACE(UUID(), '-', '')))"
	case c.Auto && c.Kind != value.Int && !strings.Contains(declared, "DEFAULT"):
		text += " DEFAULT (UUID())"
	case c.Kind == value.Text && c.Type == "" && c.Size > maxVarchar && indexedLength == 0:
		text += fmt.Sprintf(" CHECK (CHAR_LENGTH(%s) <= %d)", b.Quote(c.Name), c.Size)
	}
	return text
}

func columnType(c driver.Column, indexedLength int) string {
	switch c.Form.Stored(c.Kind) {
	case value.Bool:
		return "BOOLEAN"
	case value.Int:
		return cmp.Or(map[int]string{16: "SMALLINT", 32: "INT"}[c.Bits], "BIGINT")
	case value.Float:
		return "DOUBLE" // a FLOAT would not equal the parameter that it was stored from
	case value.Time:
		return fmt.Sprintf("DATETIME(%d)", c.Scale)
	case value.UUID:
		return "CHAR(36)"
	case value.Decimal:
		if c.Size == 0 {
			return fmt.Sprintf("DECIMAL(%d,%d)", maxDigits, maxScale)
		}
		return fmt.Sprintf("DECIMAL(%d,%d)", c.Size, c.Scale)
	case value.Text, value.JSON, value.List:
		// Not JSON: MySQL's rounds long numbers, and MariaDB's refuses more than 32 levels.
		if indexedLength > 0 || c.Size > 0 && c.Size <= maxVarchar {
			return fmt.Sprintf("VARCHAR(%d)", cmp.Or(c.Size, indexedLength))
		}
		return "LONGTEXT"
	default:
		if indexedLength > 0 {
			return fmt.Sprintf("VARBINARY(%d)", cmp.Or(c.Size, indexedLength))
		}
		return "LONGBLOB"
	}
}
