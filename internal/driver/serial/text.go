package serial

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// shapeText is the SQL of a shape.
type shapeText struct {
	table   string
	columns []*driver.Column // of a row's arguments
	one     string           // writes one row
	where   string           // finds one row, for an update or a delete

	// byValue and readBackByValue are for a row that = has missed, and are empty if it cannot have. They come second
	// because the key's own index does not serve them.
	byValue, readBackByValue string

	withKey   []*driver.Column // columns, then the generated key
	returning string           // one, returning the generated key

	readBack   string // selects the Returning columns by key
	keyColumns []*driver.Column
	keyArgs    []int // for each key column, its place among a row's arguments, or -1 if it is generated

	several sync.Map // severalKey to the text that inserts several rows
	bulk    sync.Map // a number of rows to its *bulkText

	byPrimaryKey atomic.Pointer[bool] // whether the shape's key is the table's; nil until the server is asked
	vetted       atomic.Bool
	unsigned     sync.Map // the names of the columns that have passed VetUnsigned
}

type severalKey struct {
	rows    int
	withKey bool
}

func makesKeys(s *driver.Shape) bool { return s.Op == driver.Insert && s.Generated != nil }

func (p *Pool) textOf(s *driver.Shape) *shapeText {
	if t, ok := s.Cache.Load().(*shapeText); ok {
		return t
	}
	t := &shapeText{table: driver.QuoteTable(p.backend, s.Table), where: p.equals(s, s.Where)}
	t.columns = append(pointers(s.Set), pointers(s.Where)...)
	switch s.Op {
	case driver.Insert:
		t.one = p.insert(s, t.table, t.columns, 1)
	case driver.Update:
		t.one = "UPDATE " + t.table + " SET " + list(s.Set, func(c driver.Column) string {
			return p.backend.Quote(c.Name) + " = ?"
		}) + " WHERE " + t.where
	case driver.Delete:
		t.one = "DELETE FROM " + t.table + " WHERE " + t.where
	}
	if where := p.equalsByValue(s, s.Where); where != "" {
		t.byValue = strings.TrimSuffix(t.one, t.where) + where
	}
	if makesKeys(s) {
		t.withKey = append(slices.Clip(t.columns), s.Generated)
		t.returning = t.one + " RETURNING " + p.qualified(s, s.Generated.Name)
	}
	if len(s.Returning) > 0 {
		head := "SELECT " + list(s.Returning, func(c driver.Column) string { return p.qualified(s, c.Name) }) + " FROM " + t.table + " WHERE "
		t.readBack = head + p.equals(s, s.Key)
		if where := p.equalsByValue(s, s.Key); where != "" {
			t.readBackByValue = head + where
		}
		t.keyColumns = pointers(s.Key)
		for _, key := range s.Key {
			t.keyArgs = append(t.keyArgs, slices.IndexFunc(t.columns, func(c *driver.Column) bool { return c.Name == key.Name }))
		}
	}
	s.Cache.Store(t)
	return t
}

// textOfSeveral returns the statement that writes this many rows.
func (p *Pool) textOfSeveral(s *driver.Shape, t *shapeText, key severalKey) string {
	if text, ok := t.several.Load(key); ok {
		return text.(string)
	}
	columns := t.columns
	if key.withKey {
		columns = t.withKey
	}
	text := p.insert(s, t.table, columns, key.rows)
	t.several.Store(key, text)
	return text
}

func (p *Pool) insert(s *driver.Shape, table string, columns []*driver.Column, rows int) string {
	if len(columns) == 0 {
		return "INSERT INTO " + table + " " + p.rules.NoColumns
	}
	text := "INSERT INTO " + table + " (" + list(columns, func(c *driver.Column) string { return p.backend.Quote(c.Name) }) +
		") VALUES " + repeat("("+repeat("?", ", ", len(columns))+")", ", ", rows)
	if s.Lenient {
		text += " " + p.rules.IgnoreDuplicate(p.backend.Quote(columns[0].Name))
	}
	return text
}

// qualified names a column with its table, because SQLite may take an unknown name in double quotes for a string.
func (p *Pool) qualified(s *driver.Shape, column string) string {
	table := s.Table
	if _, name, ok := strings.Cut(table, "."); ok {
		table = name
	}
	return p.backend.Quote(table) + "." + p.backend.Quote(column)
}

func (p *Pool) equals(s *driver.Shape, columns []driver.Column) string {
	terms := make([]string, len(columns))
	for i, c := range columns {
		parameter := "?"
		if c.Kind == value.Decimal {
			parameter = p.rules.DecimalParameter
		}
		terms[i] = p.qualified(s, c.Name) + " = " + parameter
	}
	return strings.Join(terms, " AND ")
}

// equalsByValue compares as a query does. It returns nothing if that is how equals compares too.
func (p *Pool) equalsByValue(s *driver.Shape, columns []driver.Column) string {
	if !p.rules.ManySpellings {
		return ""
	}
	terms := make([]string, len(columns))
	for i, c := range columns {
		terms[i] = p.backend.Comparable(p.qualified(s, c.Name), c.Form.Stored(c.Kind)) + " = ?"
	}
	if where := strings.Join(terms, " AND "); where != p.equals(s, columns) {
		return where
	}
	return ""
}

func pointers(columns []driver.Column) []*driver.Column {
	out := make([]*driver.Column, len(columns))
	for i := range columns {
		out[i] = &columns[i]
	}
	return out
}

func list[T any](items []T, text func(T) string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = text(item)
	}
	return strings.Join(texts, ", ")
}

func repeat(text, separator string, n int) string {
	return text + strings.Repeat(separator+text, n-1)
}

// InList tests expr against a list of parameters. It repeats the last up to a power of two, so that lists of all
// lengths share a few prepared statements.
func InList(expr string, values []value.Value, bind driver.Bind) string {
	padded := 1
	for padded < len(values) {
		padded *= 2
	}
	parameters := make([]string, padded)
	for i := range parameters {
		parameters[i] = bind(values[min(i, len(values)-1)])
	}
	return expr + " IN (" + strings.Join(parameters, ", ") + ")"
}

// JSONArray writes a list as one parameter. It escapes only what JSON must, so text keeps its bytes.
func JSONArray(values []value.Value, element func(value.Value) (text string, quoted bool)) value.Value {
	const hex = "0123456789abcdef"
	out := []byte{'['}
	for i, v := range values {
		if i > 0 {
			out = append(out, ',')
		}
		text, quoted := element(v)
		if !quoted {
			out = append(out, text...)
			continue
		}
		out = append(out, '"')
		for _, b := range []byte(text) {
			if b < ' ' || b == '"' || b == '\\' {
				out = append(out, '\\', 'u', '0', '0', hex[b>>4], hex[b&15])
			} else {
				out = append(out, b)
			}
		}
		out = append(out, '"')
	}
	return value.OfText(string(append(out, ']')))
}
