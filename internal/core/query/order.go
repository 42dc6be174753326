package query

import (
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Order is one term of a sort.
type Order struct {
	Expr       Expr
	Descending bool
	NullLeast  bool // NULL sorts as less than any value, not as larger

	// These are learnt from the rows of a walk.
	Proxy      driver.Proxy
	StrayNulls bool // the column holds NULL, though its field says that it cannot
}

// IsKey reports whether the term is a column of the entity's key.
func (o Order) IsKey() bool {
	c, plain := o.Expr.Node.(Column)
	return plain && c.IsKey
}

// sorted returns what the database sorts.
func (o Order) sorted(w *writer) string {
	text := w.comparable(o.Expr, w.top)
	if isEnum(o.Expr.Node) && w.Traits().Name == "mysql" {
		text = "CONCAT(" + text + ")" // so that it sorts as conditions compare it, by label
	}
	return w.Proxy(text, o.Proxy)
}

func (o Order) sql(w *writer) string {
	text := o.sorted(w)
	if !o.NullLeast || !o.Expr.Nullable {
		return w.Order(text, o.Descending, o.Expr.Nullable)
	}
	rank := "CASE WHEN " + IsNull{o.Expr.Node}.sql(w, w.top) + " THEN 0 ELSE 1 END"
	return w.Order(rank, o.Descending, false) + ", " + w.Order(text, o.Descending, false)
}

// nullsLast reports where the sort puts NULL. If none is expected, that is left to the database.
func (o Order) nullsLast(w *writer) bool {
	if o.Expr.Nullable {
		return o.Descending == o.NullLeast
	}
	return o.Descending == w.Traits().NullLeast
}

func isEnum(n Node) bool {
	if via, ok := n.(Via); ok {
		return isEnum(via.Node)
	}
	c, ok := n.(Column)
	return ok && strings.HasPrefix(strings.ToLower(c.Type), "enum")
}

// ThenByKey returns order with the type's key appended, which makes it total.
func ThenByKey(order []Order, t *mapping.Type) []Order {
	order = order[:len(order):len(order)]
	for _, c := range t.Key {
		used := false
		for _, o := range order {
			used = used || o.Expr.Node == Column{c}
		}
		if !used {
			order = append(order, Order{Expr: Of(c)})
		}
	}
	return order
}

// Position is a row's place in one term of a sort. It can only be selected.
type Position Order

func (p Position) sql(w *writer, _ string) string {
	return w.SelectPosition(Order(p).sorted(w), p.Expr.Kind)
}

// After is the condition that a row sorts after the one that has these positions in the terms of a total order.
func After(order []Order, last []value.Value) Node { return &after{order, last} }

type after struct {
	order []Order
	last  []value.Value
}

func (a *after) sql(w *writer, from string) string {
	var rest Node = Const(false)
	for i := len(a.order) - 1; i >= 0; i-- {
		o, v := a.order[i], a.last[i]
		null, operator := sortsAsNull{o.Expr.Node}, ">"
		if o.Descending {
			operator = "<"
		}
		mayBeNull := !o.IsKey() && (i > 0 || !trusted(o))
		var same, beyond Node = past{o, "=", v}, past{o, operator, v}
		switch nullsLast := o.nullsLast(w); {
		case v.IsNull() && !nullsLast:
			same, beyond = null, Not{null}
		case v.IsNull():
			same, beyond = null, Const(false)
		case mayBeNull && nullsLast:
			beyond = Or(beyond, null)
		case i == 0 && len(a.order) > 1:
			// This says nothing new, but an index can seek to it.
			return And(past{o, operator + "=", v}, Or(beyond, And(same, rest))).sql(w, from)
		}
		if rest == Const(false) {
			rest = beyond
		} else {
			rest = Or(beyond, And(same, rest))
		}
	}
	return rest.sql(w, from)
}

// trusted reports whether the first term of an order is taken to have no NULL, which lets an index seek to a position.
func trusted(o Order) bool {
	_, plain := o.Expr.Node.(Column)
	return plain && !o.Expr.Nullable && !o.StrayNulls
}

// At is the condition that a row has this position, which is not NULL, in one term of a sort.
func At(o Order, position value.Value) Node { return past{o, "=", position} }

// past compares a term of a sort with a position.
type past struct {
	order    Order
	operator string
	position value.Value
}

func (p past) sql(w *writer, _ string) string {
	return p.order.sorted(w) + " " + p.operator + " " + w.mark(w.Resume(p.position))
}

type sortsAsNull struct{ Node Node }

func (n sortsAsNull) sql(w *writer, from string) string { return w.Null(w.node(n.Node, from)) }

// StrayNulls returns the condition that [After] would pass over rows of s, because the first term of its order has a
// NULL where none is expected. It is nil if that cannot be.
func StrayNulls(s *Select, first Order) Node {
	if first.IsKey() || !trusted(first) {
		return nil
	}
	return &strayNulls{s.From, And(s.Where...), first}
}

type strayNulls struct {
	from  *mapping.Type
	where Node
	first Order
}

func (s *strayNulls) sql(w *writer, from string) string {
	if !s.first.nullsLast(w) {
		return Const(false).sql(w, from)
	}
	return "EXISTS (SELECT 1 FROM " + w.table(s.from) + w.clause(" WHERE ", w.scoped(s.from, And(sortsAsNull{s.first.Expr.Node}, s.where))) + ")"
}
