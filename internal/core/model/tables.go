package model

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// Table is the definition of a table, and what else the mapping says of it.
type Table struct {
	driver.Table
	Entity string            // empty for a join table, and for that of the markers
	Fields map[string]string // by column
	View   bool
	// Written are the columns that take their values from the fields, and so are neither the key nor the flush's or the
	// database's to fill.
	Written       []string
	DynamicUpdate bool
	Circular      []string // the first column of each required reference whose target requires this table in turn
	Links         *Links   // of a join table
}

// Links is what the mapping says of a join table.
type Links struct {
	Entity, Field string      // a collection that goes through it; one with ondelete if there is any
	Columns       [2][]string // those that refer to that collection's owner, and to its members
	Stated        [2]driver.DeleteRule
}

// Tables returns the tables and views that the types need, join tables last.
func (m *Model) Tables() []Table {
	var tables []Table
	for _, k := range m.Types {
		tables = append(tables, m.tableOf(k))
	}
	for _, j := range m.joins {
		table := Table{Table: driver.Table{Name: j.Name, Columns: slices.Concat(j.columns[:]...)}, Links: j.links()}
		table.Key = columnNames(table.Columns)
		if j.position != "" {
			table.Columns = append(table.Columns, j.positionColumn())
		}
		for side, k := range j.Types {
			table.addForeignKey(columnNames(j.columns[side]), k, cmp.Or(j.OnDelete[side], driver.Cascade))
		}
		tables = append(tables, table)
	}
	if m.Markers != nil {
		tables = append(tables, Table{Table: m.Markers.Table})
	}
	return tables
}

// Definitions returns the tables to create, which leaves out the views.
func (m *Model) Definitions() []driver.Table {
	var tables []driver.Table
	for _, t := range m.Tables() {
		if !t.View {
			tables = append(tables, t.Table)
		}
	}
	return tables
}

func (m *Model) tableOf(k *Type) Table {
	table := Table{
		Table:  driver.Table{Name: k.Table, Columns: columnsOf(k.Columns), Key: mapping.Names(k.Key), Indexes: slices.Clone(k.indexes), Checks: k.checks},
		Entity: k.Name, Fields: map[string]string{}, View: k.View, DynamicUpdate: k.DynamicUpdate,
	}
	for _, c := range k.Columns {
		if table.Fields[c.Name] = c.Field; !c.IsKey && !k.ServerManaged(c) {
			table.Written = append(table.Written, c.Name)
		}
	}
	if k.View {
		return table
	}
	for _, unique := range k.Uniques {
		if names := mapping.Names(unique); !slices.Equal(names, table.Key) {
			table.Uniques = append(table.Uniques, names)
		}
	}
	for _, a := range k.Refs {
		table.addForeignKey(mapping.Names(a.Columns), m.TypeOf(a.Target), a.OnDelete)
		if m.TypeOf(a.Target).View || !a.Required || a.Target == a.Owner || !m.requires(m.TypeOf(a.Target), k) {
			continue
		}
		table.Circular = append(table.Circular, a.Columns[0].Name)
		table.ForeignKeys[len(table.ForeignKeys)-1].Deferred = m.dialect.Traits().DefersKeys
	}
	for _, c := range k.Columns {
		if c.Indexed {
			table.addIndex([]string{c.Name}, false)
		}
	}
	return table
}

// requires reports whether a chain of required references leads from one type to the other.
func (m *Model) requires(from, to *Type) bool {
	reached := []*Type{from}
	for i := 0; i < len(reached); i++ {
		for _, a := range reached[i].Refs {
			if target := m.TypeOf(a.Target); a.Required && !slices.Contains(reached, target) {
				reached = append(reached, target)
			}
		}
	}
	return slices.Contains(reached, to)
}

func (j *Join) links() *Links {
	side, a := 0, j.assocs[0][0]
	for other, assocs := range j.assocs {
		for _, stating := range assocs {
			if stating.Through.OnDelete != [2]driver.DeleteRule{} {
				side, a = other, stating
			}
		}
	}
	return &Links{
		Entity: a.Owner.Name, Field: a.Field, Columns: [2][]string{columnNames(j.columns[side]), columnNames(j.columns[1-side])},
		Stated: [2]driver.DeleteRule{j.OnDelete[side], j.OnDelete[1-side]},
	}
}

// addForeignKey adds only the index if the target is a view, to which no constraint can refer.
func (t *Table) addForeignKey(columns []string, target *Type, rule driver.DeleteRule) {
	if !target.View {
		t.ForeignKeys = append(t.ForeignKeys, driver.ForeignKey{Columns: columns, Table: target.Table, References: mapping.Names(target.Key), OnDelete: rule})
	}
	t.addIndex(columns, true)
}

// addIndex adds an index unless one of every row that begins with these columns is there.
func (t *Table) addIndex(columns []string, forKey bool) {
	leads := func(index []string) bool {
		return len(index) >= len(columns) && slices.Equal(index[:len(columns)], columns)
	}
	if leads(t.Key) || slices.ContainsFunc(t.Uniques, leads) {
		return
	}
	for i, index := range t.Indexes {
		if index.Where == "" && leads(index.Leading()) {
			t.Indexes[i].ForKey = index.ForKey && forKey
			return
		}
	}
	index := driver.IndexOn(columns...)
	index.ForKey = forKey
	t.Indexes = append(t.Indexes, index)
}
