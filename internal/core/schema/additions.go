package schema

import (
	"slices"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/driver"
)

// Addable returns the indexes that CreateSchema gives a table that exists: those that the mapping asks for and that
// change nothing but speed. On MySQL, one on an expression would take a new column.
func Addable(t model.Table, traits driver.Traits) []driver.Index {
	return slices.DeleteFunc(slices.Clone(t.Indexes), func(index driver.Index) bool {
		return index.Unique || index.ForKey || !index.Plain() && traits.Name == "mysql"
	})
}

// Lacks reports whether a table has the columns for an index, but neither the index nor another of its name.
func Lacks(pair Pair, index driver.Index) bool {
	if pair.Live == nil || pair.Live.View {
		return false
	}
	c := comparison{want: pair.Want, live: pair.Live}
	c.want.Indexes = []driver.Index{index}
	c.indexes()
	return c.findings != nil && pair.Live.Index(index.Name) == nil
}
