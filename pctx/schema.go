package pctx

import (
	"context"
	"errors"
	"strings"

	"github.com/steward/steward/internal/core/schema"
)

// CreateSchema creates the tables that are missing, with their keys, foreign keys and indexes, and join tables. It
// never drops or alters. It suits tests and first versions; after that, use migrations and [Factory.ValidateSchema].
func (f *Factory) CreateSchema(ctx context.Context) error {
	if err := f.primary.CreateTables(ctx, f.model.Tables()); err != nil {
		return translate(ctx, f.primary.Classify(err), "creating the schema")
	}
	return nil
}

// ValidateSchema compares the mappings with the live tables. Its error lists every mismatch, one to a line.
func (f *Factory) ValidateSchema(ctx context.Context) error {
	var mismatches []string
	for _, table := range f.model.Tables() {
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
