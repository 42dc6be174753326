package query

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Env is what a factory, and the context of one call, add to a query.
type Env interface {
	Dialect() driver.Dialect
	// Table returns the name of a type's table.
	Table(t *mapping.Type) string
	// Scope returns the condition that every row of the type must meet.
	Scope(t *mapping.Type) (Node, error)
}

// Statement is SQL with its arguments.
type Statement struct {
	SQL  string
	Args []value.Value

	Reads  []*mapping.Type // the types whose pending changes could alter its result
	Opaque bool            // it has SQL of the user's, which could read anything
	Nested bool            // it may have a subquery
	Secret bool            // an argument may be compared with a secret column
}

// ValueError is an argument that no column could hold.
type ValueError struct{ Err error }

func (e *ValueError) Error() string { return "a value in the query " + e.Err.Error() }

var (
	errAggregate = errors.New("an aggregate can only be projected, ordered by or used in Having, and cannot hold another")
	errZero      = errors.New("a condition, expression or order is its zero value; build it from a field")
)

type writer struct {
	driver.Dialect
	Statement
	env     Env
	err     error
	values  []value.Value
	aliases int

	top          string          // the name of the outermost row
	selecting    bool            // the entity's own columns are being listed
	mayAggregate bool            // an aggregate would be in its place here
	aggregated   bool            // there has been one
	groups       map[Node]string // the keys of GROUP BY, as they are written
	loose        *mapping.Column // a column used where only keys of GROUP BY would be, if the query is grouped
	mentioned    []*mapping.Column
	assigning    *mapping.Type // the type whose SET clause is being written
}

func newWriter(env Env) *writer { return &writer{Dialect: env.Dialect(), env: env} }

func (w *writer) fail(err error) string {
	if w.err == nil {
		w.err = err
	}
	return ""
}

func (w *writer) node(n Node, from string) string {
	if n == nil {
		return w.fail(errZero)
	}
	if w.groups != nil && w.mayAggregate && from == w.top {
		if text, ok := w.groups[n]; ok {
			return text
		}
	}
	return n.sql(w, from)
}

func (w *writer) comparable(e Expr, from string) string {
	return w.Comparable(w.node(e.Node, from), e.Kind)
}

func (w *writer) mention(c *mapping.Column, from string) {
	w.Secret = w.Secret || c.Secret && !w.selecting
	if from == w.top {
		w.mentioned = append(w.mentioned, c)
		if w.mayAggregate {
			w.loose = c
		}
	}
}

func (w *writer) read(t *mapping.Type) {
	if !slices.Contains(w.Reads, t) {
		w.Reads = append(w.Reads, t)
	}
}

func (w *writer) table(t *mapping.Type) string {
	w.read(t)
	return driver.QuoteTable(w, w.env.Table(t))
}

// start names the outermost row after its table, which is the one name that UPDATE and DELETE allow everywhere.
func (w *writer) start(t *mapping.Type) string {
	name := w.env.Table(t)
	w.top = w.Quote(name[strings.IndexByte(name, '.')+1:])
	return w.table(t)
}

func (w *writer) scoped(t *mapping.Type, where Node) Node {
	scope, err := w.env.Scope(t)
	if err != nil {
		return &Invalid{err}
	}
	return And(where, scope)
}

func (w *writer) clause(keyword string, condition Node) string {
	if condition == Const(true) {
		return ""
	}
	text := w.node(condition, w.top)
	if _, bracketed := condition.(*logic); bracketed {
		text = text[1 : len(text)-1]
	}
	return keyword + text
}

func (w *writer) check(v value.Value) {
	if err := mapping.CheckValue(v); err != nil {
		w.fail(&ValueError{err})
	}
}

// bind is mark for a value of the caller's, which every database must be able to hold.
func (w *writer) bind(v value.Value) string {
	if v.Kind != value.Tuple {
		w.check(v)
	}
	return w.mark(v)
}

// mark returns text that finish replaces with a parameter, so that it may be repeated or reordered until then.
func (w *writer) mark(v value.Value) string {
	w.values = append(w.values, v.Stored())
	return "\x00" + strconv.Itoa(len(w.values)-1) + "\x00"
}

func (w *writer) finish(text string) (Statement, error) {
	if w.err == nil && w.loose != nil && (w.aggregated || w.groups != nil) {
		w.err = fmt.Errorf("%s is neither aggregated nor in GroupBy; add it there", w.loose.Field)
	}
	if w.err != nil {
		return Statement{}, w.err
	}
	// The user's SQL may compare its arguments with any column that is within its reach.
	w.Secret = w.Secret || w.Opaque && slices.ContainsFunc(w.Reads, func(t *mapping.Type) bool {
		return slices.ContainsFunc(t.Columns, func(c *mapping.Column) bool { return c.Secret })
	})
	var out strings.Builder
	numbered, numbers := w.Traits().Numbered, make([]int, len(w.values))
	for {
		before, rest, found := strings.Cut(text, "\x00")
		if out.WriteString(before); !found {
			break
		}
		var mark string
		mark, text, _ = strings.Cut(rest, "\x00")
		i, _ := strconv.Atoi(mark) // bind wrote it, and no name or fragment may hold a NUL
		if numbers[i] == 0 || !numbered {
			w.Args = append(w.Args, w.values[i])
			numbers[i] = len(w.Args)
		}
		out.WriteString(w.Placeholder(numbers[i], w.values[i]))
	}
	w.SQL = out.String()
	return w.Statement, nil
}
