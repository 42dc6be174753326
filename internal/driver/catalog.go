package driver

import (
	"context"
	"slices"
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
	// Alter returns the statements that make a change, to be run in order on one connection, or none if it has no
	// safe ones. The live table is nil for CreateTable.
	Alter(want Table, live *LiveTable, change Change) []string
	// Dependents returns a query for the names, with no schema, of the tables whose rows the database changes or deletes
	// when a row of this one is deleted.
	Dependents(table string) Query
	// CheckedAtOnce returns a query that calls each with the columns of this table whose foreign keys are checked after
	// every statement of the connection that runs it, and so are neither deferred nor turned off.
	CheckedAtOnce(table string, each func(column string)) Query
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
	// Date and Width are what Type promises: that a Time has no time of day, or that a Text or Bytes has just that length.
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
	Indexes     []Index // besides those of Key and Uniques; they include one for each foreign key that needs it
	Checks      []Check
}

// Column returns the column that a name in SQL stands for, or false.
func (t Table) Column(name string) (Column, bool) {
	i := slices.IndexFunc(t.Columns, func(c Column) bool { return strings.EqualFold(c.Name, name) })
	if i < 0 {
		return Column{}, false
	}
	return t.Columns[i], true
}

// Index is an index, wanted or live. Its SQL, like that of a Check, has standard quotes on every database.
type Index struct {
	Name   string // empty leaves it to the database
	Terms  []Term
	Unique bool
	Where  string // the condition of a partial index

	ForKey     bool // it is wanted for a foreign key, and nobody asked for it
	Constraint bool // it is live, and belongs to a key or a unique constraint
}

// Term is a column or an expression in an index. A live one has both if the column is computed or given a collation.
type Term struct {
	Column     string
	Expression string
	Descending bool
}

// IndexOn returns an index on plain columns.
func IndexOn(columns ...string) Index {
	var index Index
	for _, name := range columns {
		index.Terms = append(index.Terms, Term{Column: name})
	}
	return index
}

// Leading returns the columns before the first expression.
func (i Index) Leading() (columns []string) {
	for _, term := range i.Terms {
		if term.Column == "" {
			break
		}
		columns = append(columns, term.Column)
	}
	return columns
}

// Plain reports whether every term is a column.
func (i Index) Plain() bool { return len(i.Leading()) == len(i.Terms) }

// Check is a check constraint, wanted or live.
type Check struct{ Name, Condition string }

// ForeignKey is a reference from some of a table's columns to the key of a table.
type ForeignKey struct {
	Columns    []string
	Table      string
	References []string
	OnDelete   DeleteRule
	Deferred   bool // it is wanted checked at the commit, where the database can, as no row could be inserted otherwise
}

// Deferral returns the clause that defers the key, after a space, or nothing.
func (k ForeignKey) Deferral() string {
	if k.Deferred {
		return " DEFERRABLE INITIALLY DEFERRED"
	}
	return ""
}

// DeleteRule is what the database does to a row when the row that it refers to is deleted.
type DeleteRule uint8

// The rules.
const (
	NoRule DeleteRule = iota // none is stated, so the database refuses the delete
	Restrict
	Cascade
	SetNull
	SetDefault // no mapping states it
)

var deleteRules = [...]string{"NO ACTION", "RESTRICT", "CASCADE", "SET NULL", "SET DEFAULT"}

// DeleteRuleOf reads a rule as SQL spells it.
func DeleteRuleOf(action string) DeleteRule {
	return DeleteRule(max(0, slices.Index(deleteRules[:], action)))
}

// SQL returns the rule's clause.
func (r DeleteRule) SQL() string { return "ON DELETE " + deleteRules[r] }

// Clause returns the rule's clause after a space, or nothing for NoRule.
func (r DeleteRule) Clause() string {
	if r == NoRule {
		return ""
	}
	return " " + r.SQL()
}
