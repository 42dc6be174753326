package pctx

import (
	"context"
	"errors"
	"strings"

	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/schema"
	"github.com/steward/steward/internal/driver"
)

// CreateSchema creates the tables that are missing, with their keys, foreign keys, indexes and checks, and join tables.
// To a table that exists it adds only the indexes that the mapping asks for and that are not unique. It leaves views
// out, and never drops or alters. It suits tests and first versions; after that, use migrations and [Factory.CheckSchema].
func (f *Factory) CreateSchema(ctx context.Context) error {
	if err := f.primary.CreateTables(ctx, f.model.Definitions()); err != nil {
		return translate(ctx, f.primary.Classify(err), "creating the schema")
	}
	for _, table := range f.model.Tables() {
		if err := f.addIndexes(ctx, table); err != nil {
			return translate(ctx, f.primary.Classify(err), "adding an index to "+table.Name)
		}
	}
	return nil
}

func (f *Factory) addIndexes(ctx context.Context, table model.Table) (err error) {
	pair := schema.Pair{Want: table}
	for _, index := range schema.Addable(table, f.primary.Traits()) {
		if pair.Live == nil {
			if pair.Live, err = f.primary.Describe(ctx, table.Name); err != nil {
				return err
			}
		}
		if !schema.Lacks(pair, index) {
			continue
		}
		for _, statement := range f.primary.Alter(table.Table, pair.Live, driver.Change{Action: driver.PutIndex, Index: index}) {
			if _, err = f.primary.DB().ExecContext(ctx, statement); err != nil {
				break
			}
		}
		// A program that may not change the table works without the index, and CheckSchema reports it.
		if failure, ok := errors.AsType[*driver.Error](f.primary.Classify(err)); ok && (failure.Denied || failure.Class == driver.ReadOnly) {
			return nil
		}
		// It is no failure if another process has just added it.
		if pair.Live, _ = f.primary.Describe(ctx, table.Name); err != nil && (pair.Live == nil || schema.Lacks(pair, index)) {
			return err
		}
	}
	return nil
}

// CheckSchema compares the mappings with the live tables, and returns what it finds, table by table. It changes nothing.
// Its error is only for a failure to read the database.
func (f *Factory) CheckSchema(ctx context.Context) ([]Finding, error) {
	found, err := f.compareSchema(ctx)
	var findings []Finding
	for _, x := range found {
		findings = append(findings, Finding{
			Severity: Severity(x.Severity), Kind: FindingKind(x.Kind), Table: x.Table, Column: x.Column, Entity: x.Entity, Field: x.Field,
			Message: x.Message, Cure: x.Cure, Tag: x.Tag, SQL: x.SQL,
		})
	}
	return findings, err
}

// ValidateSchema compares the mappings with the live tables. Its error lists every mismatch, one to a line: what the
// mapping declares and the database lacks, a foreign key's index included, and the columns that do not suit their fields.
// [Factory.CheckSchema] finds more, and says how much each matters.
func (f *Factory) ValidateSchema(ctx context.Context) error {
	found, err := f.compareSchema(ctx)
	var mismatches []string
	for _, finding := range found {
		if finding.Invalid {
			mismatches = append(mismatches, finding.String())
		}
	}
	if mismatches != nil {
		return errors.New("pctx: the schema does not match the mappings:\n" + strings.Join(mismatches, "\n"))
	}
	return err
}

func (f *Factory) compareSchema(ctx context.Context) ([]schema.Finding, error) {
	var pairs []schema.Pair
	for _, table := range f.model.Tables() {
		live, err := f.primary.Describe(ctx, table.Name)
		if err != nil {
			return nil, translate(ctx, f.primary.Classify(err), "reading the definition of "+table.Name)
		}
		pairs = append(pairs, schema.Pair{Want: table, Live: live})
	}
	return schema.Compare(pairs, f.primary.Alter), nil
}
