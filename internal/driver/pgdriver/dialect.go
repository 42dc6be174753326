package pgdriver

import (
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// maxInList is the most values that In binds one by one, when it cannot use an array.
const maxInList = 1000

type dialect struct {
	foldCollation string // one that knows the case of every letter
}

func quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func quoteTable(name string) string { return driver.QuoteTable(dialect{}, name) }

func (dialect) Traits() driver.Traits {
	return driver.Traits{Name: "postgresql", Numbered: true, Returning: true, DefersKeys: true}
}

func (dialect) Quote(name string) string { return quote(name) }

// Placeholder leaves types to the server, except that an integer too large for its column must match nothing, not fail.
func (dialect) Placeholder(n int, v value.Value) string { return "$" + strconv.Itoa(n) + castOf(v) }

func castOf(v value.Value) string {
	switch {
	case v.Form == value.Unsigned:
		return "::numeric"
	case v.Kind == value.Int && v.Form == value.Plain:
		return "::int8"
	}
	return ""
}

func (dialect) In(expr string, values []value.Value, bind driver.Bind) string {
	switch {
	case slices.ContainsFunc(values, isUnsigned):
		return expr + " = ANY(" + bind(value.Join(values)) + "::numeric[])"
	case castOf(values[0]) != "":
		return expr + " = ANY(" + bind(value.Join(values)) + "::int8[])"
	case values[0].Kind == value.List, len(values) <= maxInList && slices.ContainsFunc(values, looksComposite): // there are no arrays of arrays
		return expr + " IN (" + join(0, len(values), ", ", func(i int) string { return bind(values[i]) }) + ")"
	}
	return expr + " = ANY(" + bind(value.Join(values)) + ")"
}

func isUnsigned(v value.Value) bool { return v.Form == value.Unsigned }

// fitCasts corrects a query by key, whose text may have been written once for all keys, as if each were a plain int64.
func fitCasts(sql string, args []value.Value) string {
	for i, v := range args {
		if v.Form != value.Plain {
			sql = strings.ReplaceAll(sql, parameter(i)+"::int8", parameter(i)+castOf(v))
		}
	}
	return sql
}

var likeEscaper = strings.NewReplacer(`\`, `\\`, `%`, `\%`, `_`, `\_`)

// Match casts and collates, so that citext, enums and case-blind collations behave as text does.
func (d dialect) Match(expr string, m driver.Match, bind driver.Bind) string {
	pattern := likeEscaper.Replace(m.Text)
	if !m.Prefix {
		pattern = "%" + pattern
	}
	if !m.Suffix {
		pattern += "%"
	}
	collation, operator := "default", " LIKE "
	if m.Fold {
		collation, operator = d.foldCollation, " ILIKE "
	}
	return "(" + expr + ")::text COLLATE " + quote(collation) + operator + bind(value.OfText(pattern))
}

func (dialect) Comparable(expr string, kind value.Kind) string {
	if kind == value.JSON { // json has no operators
		return "(" + expr + ")::jsonb"
	}
	return expr
}

func (dialect) Order(expr string, descending, _ bool) string {
	if descending {
		return expr + " DESC"
	}
	return expr
}

func (dialect) Aggregate(function, expr string, kind value.Kind) string {
	switch {
	case function == "AVG":
		return "AVG(" + expr + ")::float8"
	case function == "SUM" && kind == value.Float: // a sum of reals is only a real
		return "SUM((" + expr + ")::float8)"
	case kind == value.Decimal:
		return function + "((" + expr + ")::numeric)"
	case function == "SUM":
	// These types sort, but have no MIN or MAX.
	case kind == value.Bool:
		return function + "((" + expr + ")::int)::boolean"
	case kind == value.UUID:
		return function + "((" + expr + `)::text COLLATE "C")`
	case kind == value.Bytes:
		return "decode(" + function + "(encode(" + expr + `, 'hex') COLLATE "C"), 'hex')`
	}
	return function + "(" + expr + ")"
}

func (dialect) Arithmetic(left, operator, right string, kind value.Kind) string {
	cast := ""
	switch kind {
	case value.Int:
		cast = "::int8"
	case value.Float:
		cast = "::float8"
	case value.Decimal:
		cast = "::numeric"
	}
	return "((" + left + ")" + cast + " " + operator + " (" + right + ")" + cast + ")"
}

func (dialect) Lock(l driver.Lock) string {
	clause := "FOR UPDATE"
	if l.Share {
		clause = "FOR SHARE"
	}
	switch {
	case l.SkipLocked:
		return clause + " SKIP LOCKED"
	case l.NoWait:
		return clause + " NOWAIT"
	}
	return clause
}

func (dialect) SelectPosition(expr string, _ value.Kind) string { return expr }

// Resume gives the server text, which it reads as whatever type the expression has.
func (dialect) Resume(position value.Value) value.Value {
	if position.Kind == value.Int || position.Kind == value.Time {
		return value.OfText(string(appendText(nil, position, 0)))
	}
	return position
}

func (dialect) Proxy(expr string, _ driver.Proxy) string { return expr }

func (dialect) Null(expr string) string { return expr + " IS NULL" }
