package query

import (
	"math"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Select is a query. Each row of its result has the entity's columns, if Entities is set, and then Exprs.
type Select struct {
	From     *mapping.Type
	Through  *mapping.Assoc // a collection of From whose join table is joined
	Entities bool
	Exprs    []Expr
	Where    []Node
	Group    []Expr
	Having   []Node
	Order    []Order
	Limited  bool
	Limit    int
	Offset   int
	Lock     *driver.Lock
}

// Order is one term of a sort.
type Order struct {
	Expr       Expr
	Descending bool
	NullLeast  bool // NULL sorts as less than any value, not as larger
}

func (o Order) sql(w *writer) string {
	text := w.comparable(o.Expr, w.top)
	if isEnum(o.Expr.Node) && w.Traits().Name == "mysql" {
		text = "CONCAT(" + text + ")" // it would sort by position but compare as text, and keyset pages would lose rows
	}
	if !o.NullLeast || !o.Expr.Nullable {
		return w.Order(text, o.Descending, o.Expr.Nullable)
	}
	rank := "CASE WHEN " + IsNull{o.Expr.Node}.sql(w, w.top) + " THEN 0 ELSE 1 END"
	return w.Order(rank, o.Descending, false) + ", " + w.Order(text, o.Descending, false)
}

func isEnum(n Node) bool {
	if via, ok := n.(Via); ok {
		return isEnum(via.Node)
	}
	c, ok := n.(Column)
	return ok && strings.HasPrefix(strings.ToLower(c.Type), "enum")
}

// Path is an association to load, and those to load from the entities it leads to.
type Path struct {
	Assoc *mapping.Assoc
	Then  []Path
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

// After is the condition that a row sorts after the one that has these values for the terms of a total order.
func After(order []Order, last []value.Value) Node {
	var rest Node = Const(false)
	for i := len(order) - 1; i >= 0; i-- {
		o, v := order[i], last[i]
		null, operator := IsNull{o.Expr.Node}, ">"
		if o.Descending {
			operator = "<"
		}
		var same, beyond Node = Compare{o.Expr, "=", Value{v}}, Compare{o.Expr, operator, Value{v}}
		switch nullsLast := o.Descending == o.NullLeast; {
		case v.IsNull() && !nullsLast:
			same, beyond = null, Not{null}
		case v.IsNull():
			same, beyond = null, Const(false)
		case o.Expr.Nullable && nullsLast:
			beyond = Or(beyond, null)
		case i == 0 && len(order) > 1:
			// This says nothing new, but an index can seek to it.
			return And(Compare{o.Expr, operator + "=", Value{v}}, Or(beyond, And(same, rest)))
		}
		if rest == Const(false) {
			rest = beyond
		} else {
			rest = Or(beyond, And(same, rest))
		}
	}
	return rest
}

// Write returns the query as SQL.
func (s *Select) Write(env Env) (Statement, error) {
	w := newWriter(env)
	source := w.start(s.From)
	if s.Through != nil {
		source += w.join(s.Through, w.top, w.Quote(throughAlias))
	}
	source += w.clause(" WHERE ", w.scoped(s.From, And(s.Where...)))
	source = s.group(w, source)

	w.mayAggregate = !s.Entities
	var list []string
	if w.selecting = true; s.Entities {
		for _, c := range s.From.Columns {
			list = append(list, w.node(Column{c}, w.top))
		}
	}
	w.selecting = false
	for _, e := range s.Exprs {
		list = append(list, w.node(e.Node, w.top))
	}
	if list == nil {
		list = []string{"1"}
	}
	text := "SELECT " + strings.Join(list, ", ") + " FROM " + source + w.clause(" HAVING ", And(s.Having...))
	separator := " ORDER BY "
	for _, o := range s.Order {
		text += separator + o.sql(w)
		separator = ", "
	}
	if s.Limited {
		text += " LIMIT " + w.bind(value.OfInt(int64(s.Limit)))
	} else if s.Offset > 0 {
		text += " LIMIT " + strconv.FormatInt(math.MaxInt64, 10)
	}
	if s.Offset > 0 {
		text += " OFFSET " + w.bind(value.OfInt(int64(s.Offset)))
	}
	if s.Lock != nil {
		text = strings.TrimSpace(text + " " + strings.TrimSpace(w.Lock(*s.Lock)))
	}
	return w.finish(text)
}

// group adds GROUP BY. A key that is not a plain column becomes one in a derived table, because databases do not agree
// on when an expression in the select list is the same as one in GROUP BY.
func (s *Select) group(w *writer, source string) string {
	if len(s.Group) == 0 {
		return source
	}
	groups, keys, derived := map[Node]string{}, make([]string, len(s.Group)), ""
	for i, e := range s.Group {
		text := w.node(e.Node, w.top)
		if _, plain := e.Node.(Column); !plain {
			name := w.Quote("steward_group_" + strconv.Itoa(i))
			derived, text = derived+", "+text+" AS "+name, w.top+"."+name
		}
		groups[e.Node], keys[i] = text, w.Comparable(text, e.Kind)
	}
	if w.groups = groups; derived != "" {
		source = "(SELECT " + w.top + ".*" + derived + " FROM " + source + ") " + w.top
	}
	return source + " GROUP BY " + strings.Join(keys, ", ")
}
