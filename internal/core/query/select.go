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

// Path is an association to load, and those to load from the entities it leads to.
type Path struct {
	Assoc *mapping.Assoc
	Then  []Path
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
