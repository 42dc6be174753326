package model

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// Tables returns the tables that the types need, join tables last.
func (m *Model) Tables() []driver.Table {
	var tables []driver.Table
	for _, k := range m.Types {
		table := driver.Table{Name: k.Table, Columns: columnsOf(k.Columns), Key: mapping.Names(k.Key)}
		for _, unique := range k.Uniques {
			if names := mapping.Names(unique); !slices.Equal(names, table.Key) {
				table.Uniques = append(table.Uniques, names)
			}
		}
		for _, a := range k.Refs {
			addForeignKey(&table, mapping.Names(a.Columns), m.TypeOf(a.Target), false)
		}
		for _, c := range k.Columns {
			if c.Indexed {
				addIndex(&table, []string{c.Name})
			}
		}
		tables = append(tables, table)
	}
	for _, j := range m.joins {
		table := driver.Table{Name: j.Name, Columns: slices.Concat(j.columns[:]...)}
		table.Key = columnNames(table.Columns)
		if j.position != "" {
			table.Columns = append(table.Columns, j.positionColumn())
		}
		for side, k := range j.Types {
			addForeignKey(&table, columnNames(j.columns[side]), k, true)
		}
		tables = append(tables, table)
	}
	return tables
}

func addForeignKey(table *driver.Table, columns []string, target *Type, cascade bool) {
	table.ForeignKeys = append(table.ForeignKeys,
		driver.ForeignKey{Columns: columns, Table: target.Table, References: mapping.Names(target.Key), Cascade: cascade})
	addIndex(table, columns)
}

// addIndex adds an index unless one that begins with these columns is there.
func addIndex(table *driver.Table, columns []string) {
	for _, index := range slices.Concat([][]string{table.Key}, table.Uniques, table.Indexes) {
		if len(index) >= len(columns) && slices.Equal(index[:len(columns)], columns) {
			return
		}
	}
	table.Indexes = append(table.Indexes, columns)
}
