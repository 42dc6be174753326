package pctx

import (
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// joinTable is the table of a many-to-many association, which either side or both may declare.
type joinTable struct {
	name     string
	index    int // for the planner, after every entity's table
	types    [2]*entityType
	columns  [2][]driver.Column
	assocs   [2][]*mapping.Assoc // by the side that owns them
	position string

	link, place, unlink *shape    // place is link with a position
	purge               [2]*shape // deletes all the rows of one entity
}

// joinSide is one of a join table's two sides.
type joinSide struct {
	table *joinTable
	side  int
}

func (f *Factory) addJoin(a *mapping.Assoc) error {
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
	if i := slices.IndexFunc(f.types, func(k *entityType) bool { return strings.EqualFold(k.table, through.Table) }); i >= 0 {
		return fmt.Errorf("%s goes through %q, which is also the table of %s; use one or the other", a, through.Table, f.types[i].Name)
	}
	i := slices.IndexFunc(f.joins, func(j *joinTable) bool { return j.name == through.Table })
	if i < 0 {
		i, f.joins = len(f.joins), append(f.joins, f.newJoin(a))
	}
	j := f.joins[i]
	for side := range 2 {
		if j.types[side].Type == a.Owner && j.types[1-side].Type == a.Target &&
			slices.Equal(columnNames(j.columns[side]), through.From) && slices.Equal(columnNames(j.columns[1-side]), through.To) &&
			(through.Position == "" || j.position == "") {
			j.assocs[side] = append(j.assocs[side], a)
			if through.Position != "" {
				j.position = through.Position
				j.place = j.newShape(driver.Insert, append(slices.Concat(j.columns[:]...), j.positionColumn()))
			}
			return checkTableName(a.String(), through.Table)
		}
	}
	return fmt.Errorf("%s and %s disagree about the join table %q; mirror their columns, and give only one an index", a, j.assocs[0][0], j.name)
}

func (f *Factory) newJoin(a *mapping.Assoc) *joinTable {
	j := &joinTable{name: a.Through.Table, index: len(f.types) + len(f.joins), types: [2]*entityType{f.typeOf(a.Owner), f.typeOf(a.Target)}}
	for side, names := range [2][]string{a.Through.From, a.Through.To} {
		k := j.types[side]
		for i, name := range names {
			j.columns[side] = append(j.columns[side], k.Key[i].Referring(name, false))
		}
		j.purge[side], k.joins = j.newShape(driver.Delete, j.columns[side]), append(k.joins, joinSide{j, side})
	}
	both := slices.Concat(j.columns[:]...)
	j.link, j.unlink = j.newShape(driver.Insert, both), j.newShape(driver.Delete, both)
	return j
}

// positionColumn is nullable because the other side, which has no order, may add rows too.
func (j *joinTable) positionColumn() driver.Column {
	return driver.Column{Name: j.position, Kind: value.Int, Bits: 32, Nullable: true}
}

// newShape is lenient because a collection is changed without being loaded, so a row may already be as it is to be.
func (j *joinTable) newShape(op driver.Op, columns []driver.Column) *shape {
	s := &shape{id: int(shapeIDs.Add(1))}
	s.Op, s.Table, s.Lenient, s.Key = op, j.name, true, slices.Concat(j.columns[:]...)
	if op == driver.Insert {
		s.Set = columns
	} else {
		s.Where = columns
	}
	return s
}

func (k *entityType) sideOf(a *mapping.Assoc) joinSide {
	return k.joins[slices.IndexFunc(k.joins, func(s joinSide) bool { return slices.Contains(s.table.assocs[s.side], a) })]
}

func columnNames(columns []driver.Column) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}
