// Package schema compares the tables that the mappings want with those that the database has.
package schema

import "github.com/steward/steward/internal/driver"

// Severity is how much a finding matters. Package pctx says what each means.
type Severity uint8

// The severities.
const (
	Advice Severity = iota + 1
	Warning
	Error
)

// Kind is what a finding is about. Package pctx says what each means.
type Kind string

// The kinds.
const (
	MissingTable   Kind = "missing table"
	MissingColumn  Kind = "missing column"
	UnmappedColumn Kind = "unmapped column"
	Type           Kind = "type"
	AlteredValues  Kind = "altered values"
	ForeignForm    Kind = "foreign form"
	Null           Kind = "null"
	Default        Kind = "default"
	Key            Kind = "key"
	Unique         Kind = "unique"
	Index          Kind = "index"
	Check          Kind = "check"
	ForeignKey     Kind = "foreign key"
	DeleteRule     Kind = "delete rule"
	Trigger        Kind = "trigger"
	View           Kind = "view"
)

// Finding is one difference between a mapping and its table.
type Finding struct {
	Severity      Severity
	Kind          Kind
	Table, Column string
	Entity, Field string
	Message, Cure string
	Tag           string         // options that cure it, if some do
	Change        *driver.Change // what cures it in the database, if something does
	SQL           []string       // the statements for Change

	// Invalid says that ValidateSchema reports it. That goes by what earlier releases reported, and not by Severity,
	// since programs refuse to start on its word.
	Invalid bool
}

func (f Finding) String() string { return f.Message + "; " + f.Cure }

func (f *Finding) invalid() *Finding {
	f.Invalid = true
	return f
}

func (f *Finding) tag(options string) *Finding {
	f.Tag = options
	return f
}

func (f *Finding) change(change driver.Change) *Finding {
	f.Change = &change
	return f
}
