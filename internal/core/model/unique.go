package model

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/sqltext"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Unique is a unique constraint or index. A flush frees each of its values before another row takes it.
type Unique struct {
	Columns []*mapping.Column // those that its value depends on
	Spare   *mapping.Column   // the one that can be set to NULL to free a row's value, or nil

	computed *computed // nil for a constraint on plain columns
}

// computed is an index that is partial or on expressions.
type computed struct {
	owner  *Type
	terms  []*sqltext.Expr
	inputs [][]*mapping.Column // by term
	where  *sqltext.Expr
}

func plainUnique(columns []*mapping.Column) *Unique {
	u := &Unique{Columns: columns}
	if i := slices.IndexFunc(columns, func(c *mapping.Column) bool { return c.Nullable && !c.Generated }); i >= 0 {
		u.Spare = columns[i]
	}
	return u
}

func (k *Type) declaredUnique(index driver.Index) *Unique {
	terms := termsOf(index)
	if index.Plain() && index.Where == "" {
		return plainUnique(k.columnsIn(terms...))
	}
	c := &computed{owner: k}
	for _, term := range terms {
		c.terms, c.inputs = append(c.terms, sqltext.Parse(term)), append(c.inputs, k.columnsIn(term))
	}
	if index.Where != "" {
		c.where = sqltext.Parse(index.Where)
	}
	u := &Unique{Columns: k.columnsIn(append(terms, index.Where)...), computed: c}
	// A row that is only taken to be in the index gets its place in the order, but no statement that it may not need.
	if i := slices.IndexFunc(u.Columns, c.freedBy); i >= 0 && c.decides() {
		u.Spare = u.Columns[i]
	}
	return u
}

// freedBy reports whether NULL in a column makes some term NULL, whatever the other columns hold.
func (c *computed) freedBy(column *mapping.Column) bool {
	row := sqltext.Row{Get: func(name string) (value.Value, bool) { return value.Value{}, c.owner.columnNamed(name) == column }}
	return column.Nullable && !column.Generated && slices.ContainsFunc(c.terms, func(term *sqltext.Expr) bool {
		v, known := row.Eval(term)
		return known && v.IsNull()
	})
}

// decides reports whether the condition can be evaluated for any row.
func (c *computed) decides() bool {
	return c.where == nil || sqltext.Evaluable(c.where, func(name string) (value.Value, bool) {
		column := c.owner.columnNamed(name)
		if column == nil {
			return value.Value{}, false
		}
		return value.Value{Kind: column.Kind, Form: column.Form, S: "0"}, !column.Generated && column.Kind != value.Null
	})
}

// Value returns what a row has in the index, which is NULL if no other row can clash with it.
func (u *Unique) Value(get func(*mapping.Column) value.Value) value.Value {
	if u.computed == nil {
		return Combine(u.Columns, get)
	}
	// The values are copied out, or get would escape to the heap for plain constraints too.
	values := make([]value.Value, len(u.Columns))
	for i, c := range u.Columns {
		values[i] = get(c)
	}
	return u.computed.value(u.Columns, values)
}

// value takes a row to be in the index unless it is sure not to be. For a term that it cannot evaluate it takes the
// columns that go into it, since the same ones give the same result.
func (c *computed) value(columns []*mapping.Column, values []value.Value) value.Value {
	row := sqltext.Row{ASCII: c.owner.foldsASCII, Get: func(name string) (value.Value, bool) {
		i := slices.Index(columns, c.owner.columnNamed(name))
		if i < 0 {
			return value.Value{}, false
		}
		return stored(columns[i], values[i])
	}}
	if c.where != nil {
		if holds, known := row.Holds(c.where); known && !holds {
			return value.Value{}
		}
	}
	var parts []value.Value
	for i, term := range c.terms {
		v, known := row.Key(term)
		if known {
			parts = append(parts, v)
		} else {
			for _, input := range c.inputs[i] {
				parts = append(parts, values[slices.Index(columns, input)])
				if last := parts[len(parts)-1]; !last.IsNull() {
					known, v = true, last
				}
			}
		}
		if !known || v.IsNull() {
			return value.Value{}
		}
	}
	return value.Join(parts)
}

// stored returns what the database will hold for a value that a flush has for a column, or false if only it can tell.
// An insert has NULL for a column that it leaves to its default.
func stored(column *mapping.Column, v value.Value) (value.Value, bool) {
	switch {
	case column.Generated:
		return v, false
	case !v.IsNull() || !column.HasDefault:
		return v, true
	case column.StatesDefault && !column.DefaultsToNow:
		return column.Default, true
	}
	return v, column.Nullable
}
