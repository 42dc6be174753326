package model

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Join is the table of a many-to-many association, which either side or both may declare.
type Join struct {
	Name  string
	Index int // for the planner, after every entity's table
	Types [2]*Type
	// OnDelete has the rule that the mapping states for each side's foreign key. CreateSchema takes NoRule for Cascade.
	OnDelete [2]driver.DeleteRule

	Link, Place, Unlink *Shape    // Place is Link with a position
	Purge               [2]*Shape // deletes all the rows of one entity

	columns  [2][]driver.Column
	assocs   [2][]*mapping.Assoc // by the side that owns them
	position string
}

// Side is one of a join table's two sides.
type Side struct {
	*Join
	Side int
}

func (m *Model) addJoin(a *mapping.Assoc) error {
	through := a.Through
	names := slices.Concat(through.From, through.To)
	if through.Position != "" {
		names = append(names, through.Position)
	}
	for _, name := range names {
		if err := mapping.CheckName(name); err != nil {
			return fmt.Errorf("a join column of %s %w", a, err)
		}
	}
	if i := slices.IndexFunc(m.Types, func(k *Type) bool { return strings.EqualFold(k.Table, through.Table) }); i >= 0 {
		return fmt.Errorf("%s goes through %q, which is also the table of %s; use one or the other", a, through.Table, m.Types[i].Name)
	}
	i := slices.IndexFunc(m.joins, func(j *Join) bool { return j.Name == through.Table })
	if i < 0 {
		i, m.joins = len(m.joins), append(m.joins, m.newJoin(a))
	}
	j := m.joins[i]
	for side := range 2 {
		if j.Types[side].Type == a.Owner && j.Types[1-side].Type == a.Target &&
			slices.Equal(columnNames(j.columns[side]), through.From) && slices.Equal(columnNames(j.columns[1-side]), through.To) &&
			(through.Position == "" || j.position == "") {
			j.assocs[side] = append(j.assocs[side], a)
			for end, rule := range through.OnDelete {
				stated := &j.OnDelete[(side+end)%2]
				if *stated = cmp.Or(*stated, rule); rule != driver.NoRule && rule != *stated {
					return fmt.Errorf("%s and %s give the join table %q different ondelete rules; state them on one side", a, j.assocs[0][0], j.Name)
				}
			}
			if through.Position != "" {
				j.position = through.Position
				j.Place = j.newShape(driver.Insert, append(slices.Concat(j.columns[:]...), j.positionColumn()))
			}
			return CheckTableName(a.String(), through.Table)
		}
	}
	return fmt.Errorf("%s and %s disagree about the join table %q; mirror their columns, and give only one an index", a, j.assocs[0][0], j.Name)
}

func (m *Model) newJoin(a *mapping.Assoc) *Join {
	j := &Join{Name: a.Through.Table, Index: len(m.Types) + len(m.joins), Types: [2]*Type{m.TypeOf(a.Owner), m.TypeOf(a.Target)}}
	for side, names := range [2][]string{a.Through.From, a.Through.To} {
		k := j.Types[side]
		for i, name := range names {
			j.columns[side] = append(j.columns[side], k.Key[i].Referring(name, false))
		}
		j.Purge[side], k.Joins = j.newShape(driver.Delete, j.columns[side]), append(k.Joins, Side{j, side})
	}
	both := slices.Concat(j.columns[:]...)
	j.Link, j.Unlink = j.newShape(driver.Insert, both), j.newShape(driver.Delete, both)
	return j
}

// positionColumn is nullable because the other side, which has no order, may add rows too.
func (j *Join) positionColumn() driver.Column {
	return driver.Column{Name: j.position, Kind: value.Int, Bits: 32, Nullable: true}
}

// newShape is lenient because a collection is changed without being loaded, so a row may already be as it is to be.
func (j *Join) newShape(op driver.Op, columns []driver.Column) *Shape {
	s := &Shape{ID: int(shapeIDs.Add(1))}
	s.Op, s.Table, s.Lenient, s.Key = op, j.Name, true, slices.Concat(j.columns[:]...)
	if op == driver.Insert {
		s.Set = columns
	} else {
		s.Where = columns
	}
	return s
}

// SideOf returns the side of its join table that one of the type's collections is on.
func (k *Type) SideOf(a *mapping.Assoc) Side {
	return k.Joins[slices.IndexFunc(k.Joins, func(s Side) bool { return slices.Contains(s.assocs[s.Side], a) })]
}

func columnNames(columns []driver.Column) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}
