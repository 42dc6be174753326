package driver

import "github.com/steward/steward/internal/core/value"

// Bind adds an argument to the statement being written and returns text that stands for it. That text, like any
// expression given to a Dialect, may be used any number of times and in any order.
type Bind func(value.Value) string

// Dialect writes the parts of a query that differ between databases. Its results behave the same on each.
type Dialect interface {
	Positions

	Traits() Traits
	// Quote quotes one identifier.
	Quote(name string) string
	// Placeholder returns the text of the n-th parameter of a query, counted from 1, which has a value of v's kind and form.
	Placeholder(n int, v value.Value) string
	// In tests expr against one or more values of one codec, none of them NULL, however many there are.
	In(expr string, values []value.Value, bind Bind) string
	// Match tests whether expr holds the text, in which no character is a wildcard.
	Match(expr string, m Match, bind Bind) string
	// Comparable returns expr in a form that compares, sorts and groups by the value of this kind.
	Comparable(expr string, kind value.Kind) string
	// Order returns ORDER BY terms for expr. If it is nullable, NULL sorts as larger than any value.
	Order(expr string, descending, nullable bool) string
	// Aggregate applies SUM, AVG, MIN or MAX to expr. SUM is exact for decimals, and AVG gives a full-precision float.
	Aggregate(function, expr string, kind value.Kind) string
	// Arithmetic applies +, - or * to two expressions of this kind, exactly for decimals.
	Arithmetic(left, operator, right string, kind value.Kind) string
	// Lock returns the clause that ends a locking SELECT, or nothing where a transaction locks the whole database.
	Lock(l Lock) string
}

// Traits are the facts about a database that its callers must act on.
type Traits struct {
	Name         string // "postgresql", "sqlite" or "mysql"
	Numbered     bool   // a placeholder names its parameter, so it can appear twice
	Returning    bool   // UPDATE and DELETE take RETURNING
	NullLeast    bool   // left to itself, it sorts NULL as less than any value
	SingleWriter bool   // a transaction that may write excludes all others that may
	DefersKeys   bool   // a foreign key can be checked at the commit
}

// Match is a search for literal text.
type Match struct {
	Text           string
	Prefix, Suffix bool // it must begin, or end, the value; with both it must be the whole value
	Fold           bool // ignore case; otherwise case matters, whatever the column's collation
}

// Lock is a pessimistic lock on the rows that a query reads.
type Lock struct {
	Share      bool // else exclusive
	NoWait     bool
	SkipLocked bool
}

// QuoteTable quotes a table's name, in which a dot separates the schema.
func QuoteTable(d Dialect, name string) string {
	for i := range len(name) {
		if name[i] == '.' {
			return d.Quote(name[:i]) + "." + d.Quote(name[i+1:])
		}
	}
	return d.Quote(name)
}
