package query

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Bulk is an UPDATE of the rows that meet Where, or with nothing to Set, their DELETE.
type Bulk struct {
	From      *mapping.Type
	Set       []Assignment
	Where     []Node
	Returning bool // it returns the keys of those rows
}

// Assignment gives a column a value.
type Assignment struct {
	Column *mapping.Column
	Value  Node
}

// Write returns the statement as SQL.
func (b *Bulk) Write(env Env) (Statement, error) {
	w := newWriter(env)
	table := w.start(b.From)
	text := "DELETE FROM " + table
	if len(b.Set) > 0 {
		terms := make([]string, len(b.Set))
		w.assigning = b.From
		for i, a := range b.Set {
			w.mentioned, w.Secret = []*mapping.Column{a.Column}, w.Secret || a.Column.Secret
			if v, constant := a.Value.(Value); constant && v.Form == value.Unsigned && w.Traits().Name == "sqlite" {
				w.fail(&ValueError{errors.New("is above the largest integer that SQLite holds")}) // it would be rounded to a float
			}
			terms[i] = w.Quote(a.Column.Name) + " = " + w.node(a.Value, w.top)
			// MySQL would read the new value of a column assigned earlier, and the others the old one.
			for _, earlier := range b.Set[:i] {
				if slices.Contains(w.mentioned, earlier.Column) {
					w.fail(fmt.Errorf("%s is used after it is assigned; assign each field once, after those that read it", earlier.Column.Field))
				}
			}
		}
		w.assigning = nil
		text = "UPDATE " + table + " SET " + strings.Join(terms, ", ")
	}
	text += w.clause(" WHERE ", w.scoped(b.From, And(b.Where...)))
	if b.Returning {
		separator := " RETURNING "
		for _, c := range b.From.Key {
			text += separator + w.top + "." + w.Quote(c.Name)
			separator = ", "
		}
	}
	return w.finish(text)
}
