// Package query holds queries as immutable trees and writes them as SQL. It is pure: names are always quoted, values
// always bound, and what differs between databases comes from a [driver.Dialect].
package query

import (
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Node is an expression or a condition about the rows of one entity type. Every Node is comparable.
type Node interface {
	// sql writes it for the row that goes by the name from.
	sql(w *writer, from string) string
}

// Expr is a Node that has a value.
type Expr struct {
	Node     Node
	Kind     value.Kind
	Nullable bool
}

// Of returns a column as an Expr.
func Of(c *mapping.Column) Expr { return Expr{Column{c}, c.Form.Stored(c.Kind), c.Nullable} }

// Column is a column of the row.
type Column struct{ *mapping.Column }

func (c Column) sql(w *writer, from string) string {
	w.mention(c.Column, from)
	return from + "." + w.Quote(c.Name)
}

// Value is a bound parameter.
type Value struct{ value.Value }

func (v Value) sql(w *writer, _ string) string {
	if v.IsNull() {
		return "NULL"
	}
	return w.bind(v.Value)
}

// KeyOf is one part of an entity's key, read when the statement is written, which is after any flush has made it.
type KeyOf struct {
	Type   *mapping.Type
	Entity mapping.Ptr
	Part   int
}

func (k KeyOf) sql(w *writer, _ string) string {
	w.read(k.Type)
	key, _ := k.Type.KeyOf(k.Entity)
	return w.bind(key.Part(k.Part))
}

// Const is a condition that is always true or always false.
type Const bool

func (c Const) sql(*writer, string) string {
	if c {
		return "1 = 1"
	}
	return "1 = 0"
}

// Invalid is a Node that could not be built. It fails the query that uses it.
type Invalid struct{ Err error }

func (i *Invalid) sql(w *writer, _ string) string { return w.fail(i.Err) }

// Compare applies =, <>, <, <=, > or >=.
type Compare struct {
	Left     Expr
	Operator string
	Right    Node
}

// Equal is the condition that a column has a value.
func Equal(c *mapping.Column, v value.Value) Node { return Compare{Of(c), "=", Value{v}} }

func (c Compare) sql(w *writer, from string) string {
	right := w.node(c.Right, from)
	if _, bound := c.Right.(Value); !bound {
		right = w.Comparable(right, c.Left.Kind)
	}
	return w.comparable(c.Left, from) + " " + c.Operator + " " + right
}

// IsNull tests for NULL.
type IsNull struct{ Node Node }

func (n IsNull) sql(w *writer, from string) string { return w.node(n.Node, from) + " IS NULL" }

// In tests for any of some values, none of which is NULL. With no values it is false.
type In struct {
	Expr   Expr
	Values []value.Value
}

func (n *In) sql(w *writer, from string) string {
	if len(n.Values) == 0 {
		return Const(false).sql(w, from)
	}
	values := n.Values
	if values[0].Form.Unit() != 0 {
		values = make([]value.Value, len(values))
		for i, v := range n.Values {
			values[i] = v.Stored()
		}
	}
	for _, v := range n.Values {
		w.check(v)
	}
	return w.In(w.comparable(n.Expr, from), values, w.bind)
}

// KeysIn is the condition that some columns hold one of the keys.
func KeysIn(columns []Expr, keys []value.Value) Node {
	if len(columns) == 1 && len(keys) != 1 {
		return &In{columns[0], keys}
	}
	alternatives := make([]Node, len(keys))
	for i, key := range keys {
		parts := make([]Node, len(columns))
		for j, part := range key.Split() {
			parts[j] = Compare{columns[j], "=", Value{part}}
		}
		alternatives[i] = And(parts...)
	}
	return Or(alternatives...)
}

// Columns returns columns as Exprs.
func Columns(columns []*mapping.Column) []Expr {
	exprs := make([]Expr, len(columns))
	for i, c := range columns {
		exprs[i] = Of(c)
	}
	return exprs
}

// Match is a search for literal text.
type Match struct {
	Node Node
	driver.Match
}

func (m Match) sql(w *writer, from string) string {
	w.check(value.OfText(m.Text))
	return w.Match(w.node(m.Node, from), m.Match, w.bind)
}

// Not negates a condition.
type Not struct{ Node Node }

func (n Not) sql(w *writer, from string) string { return "NOT (" + w.node(n.Node, from) + ")" }

type logic struct {
	operator string
	nodes    []Node
}

// And is true if all the conditions are, and so if there are none.
func And(nodes ...Node) Node { return combine(" AND ", true, nodes) }

// Or is true if any of the conditions is, and so false if there are none.
func Or(nodes ...Node) Node { return combine(" OR ", false, nodes) }

// combine folds constants away, so that a filter that filters nothing can be known for one.
func combine(operator string, neutral Const, nodes []Node) Node {
	var kept []Node
	for _, n := range nodes {
		if n != neutral {
			kept = append(kept, n)
		}
	}
	const widest = 100 // SQLite nests a list as deep as it is long, and limits the depth
	switch half := len(kept) / 2; {
	case len(kept) == 0:
		return neutral
	case len(kept) == 1:
		return kept[0]
	case len(kept) > widest:
		kept = []Node{combine(operator, neutral, kept[:half]), combine(operator, neutral, kept[half:])}
	}
	return &logic{operator, kept}
}

func (l *logic) sql(w *writer, from string) string {
	parts := make([]string, len(l.nodes))
	for i, n := range l.nodes {
		parts[i] = w.node(n, from)
	}
	return "(" + strings.Join(parts, l.operator) + ")"
}

// Constant reports whether a condition has the same outcome for every row by its very form, NULLs aside, and which.
func Constant(n Node) (outcome, constant bool) {
	switch n := n.(type) {
	case Const:
		return bool(n), true
	case *In:
		return false, len(n.Values) == 0
	case Match: // an empty search box
		return true, n.Text == "" && (!n.Prefix || !n.Suffix)
	case Not:
		outcome, constant = Constant(n.Node)
		return !outcome, constant
	case *logic:
		deciding := n.operator == " OR "
		constant = true
		for _, part := range n.nodes {
			partOutcome, partConstant := Constant(part)
			if partConstant && partOutcome == deciding {
				return deciding, true
			}
			constant = constant && partConstant
		}
		return !deciding, constant
	}
	return false, false
}

// Arithmetic applies +, - or *.
type Arithmetic struct {
	Left     Node
	Operator string
	Right    Node
	Kind     value.Kind
}

func (a Arithmetic) sql(w *writer, from string) string {
	return "(" + w.Arithmetic(w.node(a.Left, from), a.Operator, w.node(a.Right, from), a.Kind) + ")"
}

// Coalesce is the value of Node, or of Else where that is NULL.
type Coalesce struct{ Node, Else Node }

func (c Coalesce) sql(w *writer, from string) string {
	return "COALESCE(" + w.node(c.Node, from) + ", " + w.node(c.Else, from) + ")"
}

// Aggregate applies SUM, AVG, MIN, MAX or COUNT. COUNT counts distinct values, or rows if there is no Arg.
type Aggregate struct {
	Function string
	Arg      Expr
}

func (a Aggregate) sql(w *writer, from string) string {
	if !w.mayAggregate || from != w.top {
		return w.fail(errAggregate)
	}
	w.mayAggregate, w.aggregated = false, true
	defer func() { w.mayAggregate = true }()
	switch {
	case a.Arg.Node == nil:
		return "COUNT(*)"
	case a.Function == "COUNT":
		return "COUNT(DISTINCT " + w.comparable(a.Arg, from) + ")"
	case a.Function == "SUM":
		return "COALESCE(" + w.Aggregate(a.Function, w.node(a.Arg.Node, from), a.Arg.Kind) + ", 0)"
	}
	return w.Aggregate(a.Function, w.node(a.Arg.Node, from), a.Arg.Kind)
}

// Aggregates reports whether an expression is taken over many rows.
func Aggregates(n Node) bool {
	return slices.ContainsFunc(operands(n), func(n Node) bool {
		_, ok := n.(Aggregate)
		return ok
	})
}

// PerRow reports whether an expression is known to have a value for each row. Of the user's SQL that is not known.
func PerRow(n Node) bool {
	return slices.ContainsFunc(operands(n), func(n Node) bool {
		switch n.(type) {
		case Column, Via, CountOf:
			return true
		}
		return false
	})
}

// operands returns what an expression is computed from, or the expression itself.
func operands(n Node) []Node {
	switch n := n.(type) {
	case Arithmetic:
		return append(operands(n.Left), operands(n.Right)...)
	case Coalesce:
		return append(operands(n.Node), operands(n.Else)...)
	}
	return []Node{n}
}
