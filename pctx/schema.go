package pctx

import (
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/schema"
	"github.com/steward/steward/internal/driver"
)

// CreateSchema creates the tables that are missing, with their keys, foreign keys and indexes, and join tables. It
// never drops or alters. It suits tests and first versions; after that, use migrations and [Factory.ValidateSchema].
func (f *Factory) CreateSchema(ctx context.Context) error {
	if err := f.primary.CreateTables(ctx, f.schema()); err != nil {
		return translate(ctx, f.primary.Classify(err), "creating the schema")
	}
	return nil
}

// ValidateSchema compares the mappings with the live tables. Its error lists every mismatch, one to a line.
func (f *Factory) ValidateSchema(ctx context.Context) error {
	var mismatches []string
	for _, table := range f.schema() {
		live, err := f.primary.Describe(ctx, table.Name)
		if err != nil {
			return translate(ctx, f.primary.Classify(err), "reading the definition of "+table.Name)
		}
		mismatches = append(mismatches, schema.Compare(table, live)...)
	}
	if mismatches != nil {
		return errors.New("pctx: the schema does not match the mappings:\n" + strings.Join(mismatches, "\n"))
	}
	return nil
}

func (f *Factory) schema() []driver.Table {
	var tables []driver.Table
	for _, k := range f.types {
		table := driver.Table{Name: k.table, Columns: columnsOf(k.Columns), Key: mapping.Names(k.Key)}
		for _, unique := range k.Uniques {
			if names := mapping.Names(unique); !slices.Equal(names, table.Key) {
				table.Uniques = append(table.Uniques, names)
			}
		}
		for _, a := range k.refs {
			addForeignKey(&table, mapping.Names(a.Columns), f.typeOf(a.Target), false)
		}
		for _, c := range k.Columns {
			if c.Indexed {
				addIndex(&table, []string{c.Name})
			}
		}
		tables = append(tables, table)
	}
	for _, j := range f.joins {
		table := driver.Table{Name: j.name, Columns: slices.Concat(j.columns[:]...)}
		table.Key = columnNames(table.Columns)
		if j.position != "" {
			table.Columns = append(table.Columns, j.positionColumn())
		}
		for side, k := range j.types {
			addForeignKey(&table, columnNames(j.columns[side]), k, true)
		}
		tables = append(tables, table)
	}
	return tables
}

func addForeignKey(table *driver.Table, columns []string, target *entityType, cascade bool) {
	table.ForeignKeys = append(table.ForeignKeys,
		driver.ForeignKey{Columns: columns, Table: target.table, References: mapping.Names(target.Key), Cascade: cascade})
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
