package query

import (
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// Associations are reached by correlated subqueries rather than joins, so that a row is never repeated, a limit counts
// the rows asked for, and a lock or a bulk write touches one table.

// Via is the value of an expression for the row that a to-one association leads to, or NULL if there is none.
type Via struct {
	Assoc *mapping.Assoc
	Node  Node
}

func (v Via) sql(w *writer, from string) string {
	alias, source := w.related(v.Assoc, from, Const(true))
	return "(SELECT " + w.node(v.Node, alias) + source + ")"
}

// Exists is the condition that an association leads to a row that meets Where.
type Exists struct {
	Assoc *mapping.Assoc
	Where Node
}

func (e Exists) sql(w *writer, from string) string {
	_, source := w.related(e.Assoc, from, e.Where)
	return "EXISTS (SELECT 1" + source + ")"
}

// CountOf is the number of rows that an association leads to and that meet Where.
type CountOf Exists

func (c CountOf) sql(w *writer, from string) string {
	_, source := w.related(c.Assoc, from, c.Where)
	return "(SELECT COUNT(*)" + source + ")"
}

// related writes the FROM and WHERE of a subquery over the rows, in scope, that an association leads to.
func (w *writer) related(a *mapping.Assoc, from string, where Node) (alias, source string) {
	w.aliases++
	w.Nested = true
	alias = w.Quote("steward_" + strconv.Itoa(w.aliases))
	table := w.table(a.Target)
	if a.Target == w.assigning && w.Traits().Name == "mysql" {
		// MySQL reads the table that it is updating only from a copy, and the LIMIT makes it take one.
		table = "(SELECT * FROM " + table + " LIMIT 18446744073709551615)"
	}
	source = " FROM " + table + " " + alias
	var link string
	switch {
	case a.IsRef():
		w.mention(a.Columns[0], from)
		link = w.pairs(alias, mapping.Names(a.Target.Key), from, mapping.Names(a.Columns))
	case a.Back != nil:
		w.mention(a.Owner.Key[0], from)
		link = w.pairs(alias, mapping.Names(a.Back.Columns), from, mapping.Names(a.Owner.Key))
	default:
		w.mention(a.Owner.Key[0], from)
		through := w.Quote("steward_through_" + strconv.Itoa(w.aliases))
		source += w.join(a, alias, through)
		link = w.pairs(through, a.Through.From, from, mapping.Names(a.Owner.Key))
	}
	source += " WHERE " + link
	if rest := w.scoped(a.Target, where); rest != Const(true) {
		source += " AND " + w.node(rest, alias)
	}
	return alias, source
}

func (w *writer) join(a *mapping.Assoc, target, through string) string {
	return " JOIN " + driver.QuoteTable(w, a.Through.Table) + " " + through + " ON " +
		w.pairs(through, a.Through.To, target, mapping.Names(a.Target.Key))
}

func (w *writer) pairs(left string, leftColumns []string, right string, rightColumns []string) string {
	parts := make([]string, len(leftColumns))
	for i := range parts {
		parts[i] = left + "." + w.Quote(leftColumns[i]) + " = " + right + "." + w.Quote(rightColumns[i])
	}
	return strings.Join(parts, " AND ")
}

// JoinColumn is a column of the join table of a Select that has Through.
type JoinColumn string

const throughAlias = "steward_through"

func (c JoinColumn) sql(w *writer, _ string) string {
	return w.Quote(throughAlias) + "." + w.Quote(string(c))
}
