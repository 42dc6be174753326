package driver

import (
	"context"
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// Catalog creates tables and reads their definitions.
type Catalog interface {
	// CreateTables creates the tables that are missing, with their keys and indexes, and touches no table that exists.
	// Foreign keys may form cycles. Several processes may call it at once.
	CreateTables(ctx context.Context, tables []Table) error
	// Describe reads a live table's definition. It returns nil if there is no such table.
	Describe(ctx context.Context, table string) (*LiveTable, error)
	// Dependents returns a query for the names, with no schema, of the tables whose rows the database changes or deletes
	// when a row of this one is deleted.
	Dependents(table string) Query
}

// Column is a column as the mapping wants it.
type Column struct {
	Name     string
	Kind     value.Kind // Null for a Scanner/Valuer type whose stored kind cannot be told
	Form     value.Form // of its values; also Address for a Text that is an address or a network
	Element  *Column    // of a List
	Nullable bool
	Auto     bool // a key that the database makes: an integer, or a UUID

	// Bits is the width that the Go type needs of an Int (16, 32 or 64; signed) or a Float (32 or 64).
	Bits int
	// Size is the most characters of a Text or the most digits of a Decimal; zero means no limit was declared.
	Size int
	// Scale is the digits after the point: of a Decimal that has a Size, or of the seconds of a Time or a Duration (0 to 6).
	Scale int
	// Type, if not empty, is the SQL type to create the column with, as the user wrote it.
	Type string
	// Date and Width are what Type promises: that a Time has no time of day, or that a Text has just so many characters.
	Date  bool
	Width int

	Custom    bool // a Scanner/Valuer or TextMarshaler type: the live column may be of any type, an array or JSON among them
	Composite bool // a List, or Custom and a Go slice, array or map, so the live column may well be an array
	Generated bool // the database fills it; it is never written
	Secret    bool // its values are never shown

	HasDefault    bool        // an insert may leave it out
	Default       value.Value // unless NULL, the default to create it with; it has no backslash
	DefaultsToNow bool        // it is created with the time of the insert as its default
}

// DefaultClause returns the column's DEFAULT, after a space, given the database's expression for the present time.
func (c Column) DefaultClause(now string) string {
	// MySQL wants the parentheses for a TEXT column, and SQLite for an expression.
	switch kind := c.Default.Kind; {
	case c.DefaultsToNow:
		return " DEFAULT (" + now + ")"
	case kind == value.Null:
		return ""
	case kind == value.Bool || kind == value.Int || kind == value.Float:
		return " DEFAULT " + c.Default.String()
	}
	return " DEFAULT ('" + strings.ReplaceAll(c.Default.S, "'", "''") + "')"
}

// Table is a table as the mapping wants it.
type Table struct {
	Name        string
	Columns     []Column
	Key         []string
	Uniques     [][]string
	ForeignKeys []ForeignKey
	Indexes     [][]string // besides those of Key and Uniques; they include one for each foreign key that needs it
}

// ForeignKey is a reference from some of a table's columns to the key of a table.
type ForeignKey struct {
	Columns    []string
	Table      string
	References []string
	Cascade    bool // ON DELETE CASCADE
}

// DeleteRule is what the database does to a row when the row that it refers to is deleted.
type DeleteRule uint8

// The rules.
const (
	NoRule DeleteRule = iota // none is stated, so the database refuses the delete
	Restrict
	Cascade
	SetNull
)

// LiveTable is a table as the database has it.
type LiveTable struct {
	Columns     []LiveColumn
	Key         []string
	Uniques     [][]string // of unique constraints and unique indexes on plain columns, partial ones included
	ForeignKeys []ForeignKey
	Indexes     [][]string // the plain columns of every index, in order, those of Key and Uniques included
	View        bool       // it has no keys, constraints or defaults to check
	FoldsCase   bool       // column names that differ only in case are the same name

	// FoldedUniques are the columns of unique indexes that take some of them in lower or upper case.
	FoldedUniques [][]string
	// Partitioned tables must have the columns that they are partitioned by in every unique key. Their ForeignKeys and
	// Indexes include those that each partition has for itself.
	Partitioned bool
	MakesUUIDs  bool // the driver makes an auto key that is a UUID, so the table need not
}

// LiveColumn is a column as the database has it.
type LiveColumn struct {
	Name     string
	Type     string       // as the database spells it, for messages
	Holds    []value.Kind // the kinds that it stores and returns unharmed
	Forms    []value.Form // the forms that it holds, though it does not hold their kinds
	Element  *LiveColumn  // of an array
	Nullable bool
	Filled   bool // an insert may leave it out: it has a default, is an identity or computed column, or a trigger assigns it
	// Scale is the digits that a time or decimal column keeps after the point, or -1 if it keeps all it is given.
	Scale int

	// Stores are the kinds of value found in a sample of its rows, where a column can have any whatever its type.
	Stores []value.Kind

	Date   bool // it drops the time of day
	Single bool // it rounds a float to 32 bits
	Padded int  // it returns shorter text padded to this many characters
}
