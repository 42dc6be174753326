package pctx

import "github.com/steward/steward/internal/core/schema"

// Finding is one thing that [Factory.CheckSchema] has found about a mapping and its table.
type Finding struct {
	Severity Severity
	Kind     FindingKind

	// Table and Column say where it is. Column is the first of several, or empty if it is about the whole table.
	Table, Column string
	// Entity and Field are the Go names of what maps those, if anything does. For a join table they name a collection.
	Entity, Field string

	// Message says what is wrong, and Cure what to do about it. Their wording may change between releases.
	Message, Cure string
	// Tag has the options that cure it, if some do. They go in the field's db tag, or a collection's rel tag, in the
	// place of any of the same names.
	Tag string
	// SQL has the statements that cure it in the database instead, if there are safe ones. They are written for the table
	// as it was checked. Review them, run them in order on one connection, and stop at the first error.
	SQL []string
}

// String returns the severity, the message and the cure on one line.
func (f Finding) String() string { return f.Severity.String() + ": " + f.Message + "; " + f.Cure }

// Severity is how much a [Finding] matters. A greater one matters more.
type Severity int

// The severities.
const (
	// SeverityAdvice is for what works, but could be faster or tidier.
	SeverityAdvice = Severity(schema.Advice)
	// SeverityWarning is for what works until some value or some order of events, and then may go wrong in silence.
	SeverityWarning = Severity(schema.Warning)
	// SeverityError is for what fails or corrupts in ordinary use, and for a promise of the mapping that the database does
	// not keep.
	SeverityError = Severity(schema.Error)
)

// String returns "advice", "warning" or "error".
func (s Severity) String() string {
	switch s {
	case SeverityAdvice:
		return "advice"
	case SeverityWarning:
		return "warning"
	case SeverityError:
		return "error"
	}
	return "unknown"
}

// FindingKind is what a [Finding] is about. Later releases may add kinds.
type FindingKind string

// The kinds.
const (
	FindingMissingTable   = FindingKind(schema.MissingTable)   // a table or view does not exist
	FindingMissingColumn  = FindingKind(schema.MissingColumn)  // a field's column does not exist
	FindingUnmappedColumn = FindingKind(schema.UnmappedColumn) // a column that every insert needs has no field
	FindingType           = FindingKind(schema.Type)           // a column does not hold its field's values
	FindingAlteredValues  = FindingKind(schema.AlteredValues)  // a column rounds, pads or respells them
	FindingForeignForm    = FindingKind(schema.ForeignForm)    // a SQLite column has values in another program's form
	FindingNull           = FindingKind(schema.Null)           // only one of a column and its field can be NULL
	FindingDefault        = FindingKind(schema.Default)        // they disagree on whether the database gives the value
	FindingKey            = FindingKind(schema.Key)            // the key is not unique
	FindingUnique         = FindingKind(schema.Unique)         // a unique index is missing, different or not declared
	FindingIndex          = FindingKind(schema.Index)          // another index is missing or different
	FindingCheck          = FindingKind(schema.Check)          // a check is missing or different
	FindingForeignKey     = FindingKind(schema.ForeignKey)     // a foreign key is missing
	FindingDeleteRule     = FindingKind(schema.DeleteRule)     // an ON DELETE rule and the ondelete option disagree
	FindingTrigger        = FindingKind(schema.Trigger)        // a trigger or an ON UPDATE writes behind the entity
	FindingView           = FindingKind(schema.View)           // a view is mapped as a table
)
