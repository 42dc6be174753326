package model

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// Unique is a unique constraint or index. A flush frees each of its values before another row takes it.
type Unique struct {
	Columns []*mapping.Column // those that its value depends on
	Spare   *mapping.Column   // the one that can be set to NULL to free a row's value, or nil
}

func plainUnique(columns []*mapping.Column) *Unique {
	u := &Unique{Columns: columns}
	if i := slices.IndexFunc(columns, func(c *mapping.Column) bool { return c.Nullable && !c.Generated }); i >= 0 {
		u.Spare = columns[i]
	}
	return u
}

// Value returns what a row has in the index, which is NULL if no other row can clash with it.
func (u *Unique) Value(get func(*mapping.Column) value.Value) value.Value {
	return Combine(u.Columns, get)
}
