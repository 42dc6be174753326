package driver

import (
	"strings"

	"github.com/steward/steward/internal/core/value"
)

// LiveTable is a table as the database has it.
type LiveTable struct {
	Columns     []LiveColumn
	Key         []string
	ForeignKeys []LiveForeignKey
	Indexes     []Index // those of the key and of unique constraints included
	Checks      []Check
	Triggers    []Trigger

	View      bool // it has no keys, constraints or defaults to check
	Foreign   bool // it is a View that stands for a table elsewhere, and may take writes
	FoldsCase bool // column names that differ only in case are the same name
	// Partitioned tables must have the columns that they are partitioned by in every unique key. Their ForeignKeys and
	// Indexes include those that each partition has for itself, with no name.
	Partitioned bool
	MakesUUIDs  bool // the driver makes an auto key that is a UUID, so the table need not

	// Definition is its CREATE TABLE and Attached creates its indexes and triggers, where Alter needs them.
	Definition string
	Attached   []string
}

// SameName reports whether two names are of one column.
func (t *LiveTable) SameName(a, b string) bool {
	return a == b || t.FoldsCase && strings.EqualFold(a, b)
}

// Column returns the column with this name, or nil.
func (t *LiveTable) Column(name string) *LiveColumn {
	for i := range t.Columns {
		if t.SameName(t.Columns[i].Name, name) {
			return &t.Columns[i]
		}
	}
	return nil
}

// Index returns the index with this name, or nil.
func (t *LiveTable) Index(name string) *Index {
	for i := range t.Indexes {
		if name != "" && t.SameName(t.Indexes[i].Name, name) {
			return &t.Indexes[i]
		}
	}
	return nil
}

// Check returns the check with this name, or nil.
func (t *LiveTable) Check(name string) *Check {
	for i := range t.Checks {
		if t.SameName(t.Checks[i].Name, name) {
			return &t.Checks[i]
		}
	}
	return nil
}

// LiveForeignKey is a foreign key as the database has it. MariaDB gives Restrict for one that states no rule.
type LiveForeignKey struct {
	ForeignKey
	Name       string // empty on SQLite
	Definition string // on PostgreSQL, its clause
}

// Trigger is a trigger on a table's inserts or updates, or one on any table that updates this one. What it does is
// told from its text.
type Trigger struct {
	Name    string
	Sets    []string // the columns of this table that it assigns to
	Watches []string // the columns that fire it if an UPDATE so much as names them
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
	Computed bool // no statement may give it a value
	OnUpdate bool // it has MySQL's ON UPDATE
	// Scale is the digits that a time or number column keeps after the point, or -1 if it keeps all it is given.
	Scale  int
	Digits int // of a decimal column that has a Scale, in all

	Number   Number
	Date     bool // it drops the time of day
	Single   bool // it rounds a float to 32 bits
	Padded   int  // it returns shorter text padded to this many characters
	Zeroed   int  // it returns fewer bytes padded with zeros to this many
	Trimmed  bool // it drops the spaces at the end of text
	Respells bool // it reads text as a value of its type, and returns that in its own spelling

	// Stores are the kinds of value found in a sample of its rows, where a column can have any whatever its type. UUID
	// stands for one that is not in lower case.
	Stores []value.Kind
	Millis bool // the sample has a number too large to be a time in seconds
}

// Number is how a column keeps the numbers that it is given.
type Number uint8

// The ways.
const (
	NotNumber Number = iota
	Whole
	Year     // as Whole, but one below 100 gets a century
	Exact    // to its Scale
	Floating // to about 15 digits, or fewer if it is Single
)
