package pctx

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

// The errors to test for with [errors.Is]. The database driver's own error stays reachable with [errors.As].
var (
	// ErrNotFound means that no row has the key, or none that the context's scopes allow.
	ErrNotFound = errors.New("pctx: not found")
	// ErrDuplicate means that a key or unique value is taken. See [ConstraintError].
	ErrDuplicate = fault.ErrDuplicate
	// ErrStale means that a row changed or vanished after it was read.
	ErrStale = fault.ErrStale
	// ErrVersionMismatch accompanies ErrStale when the version is one that the caller supplied, so a retry cannot help.
	ErrVersionMismatch = fault.ErrVersionMismatch
	// ErrConstraint means that a foreign key, NOT NULL or CHECK constraint forbids the change. See [ConstraintError].
	ErrConstraint = fault.ErrConstraint
	// ErrInvalid means that a value breaks a validate tag or cannot be stored. See [ValidationError].
	ErrInvalid = fault.ErrInvalid
	// ErrNoID means that an entity whose key the application assigns has none.
	ErrNoID = errors.New("pctx: no key")
	// ErrNotManaged means that the operation needs an entity that this Manager manages.
	ErrNotManaged = errors.New("pctx: entity is not managed")
	// ErrTransientRef means that an entity refers to one that is neither managed nor stored.
	ErrTransientRef = errors.New("pctx: reference to a transient entity")
	// ErrDetached means that an association cannot be loaded, or an entity persisted, because the entity is detached.
	ErrDetached = fault.ErrDetached
	// ErrClosed means that the Manager has been closed.
	ErrClosed = errors.New("pctx: manager is closed")
	// ErrNoManager means that the context carries no Manager of this Factory.
	ErrNoManager = errors.New("pctx: no manager")
	// ErrNoTransaction means that a write came before Begin, or after Commit or Rollback.
	ErrNoTransaction = errors.New("pctx: no transaction")
	// ErrReadOnly means that the unit of work or the database takes no writes.
	ErrReadOnly = fault.ErrReadOnly
	// ErrRetryable means a deadlock, a serialization failure or an expired wait. Nothing was committed, and the whole
	// unit of work may succeed if it runs again.
	ErrRetryable = fault.ErrRetryable
	// ErrLocked accompanies ErrRetryable when a lock asked for with [NoWait] is held by another transaction.
	ErrLocked = fault.ErrLocked
	// ErrUnavailable means that the database could not be reached, or the connection was lost before any commit was sent.
	ErrUnavailable = fault.ErrUnavailable
	// ErrCommitUnknown means that the answer to a commit was lost. It may have happened, or may yet, so do not retry.
	// See Config.SettleTimeout.
	ErrCommitUnknown = fault.ErrCommitUnknown
	// ErrRollbackOnly means that an earlier failure, which the error wraps, has doomed the transaction.
	ErrRollbackOnly = errors.New("pctx: transaction can only roll back")
	// ErrScope means that the context has no tenant, or that a value belongs to another tenant.
	ErrScope = fault.ErrScope
	// ErrUsage means a mistake in the calling code, such as a nil or unmapped entity, a key of the wrong type or a bad tag.
	ErrUsage = fault.ErrUsage
)

// ValidationError lists what is wrong with one entity or DTO. It matches [ErrInvalid].
type ValidationError struct {
	Entity string
	Fields []FieldError
}

// FieldError is one rule that one field breaks.
type FieldError struct {
	Field   string // the Go path, as in Lines[1].Quantity
	Pointer string // the JSON pointer, as in /lines/1/quantity
	Rule    string // the validate tag, such as "max"
	Param   string // its parameter
	Message string // what follows the field's name in a sentence, such as "is required"
}

func (e *ValidationError) Error() string {
	parts := make([]string, len(e.Fields))
	for i, f := range e.Fields {
		parts[i] = f.Field + " " + f.Message
	}
	return fmt.Sprintf("%v %s: %s", ErrInvalid, e.Entity, strings.Join(parts, "; "))
}

// Unwrap returns [ErrInvalid].
func (*ValidationError) Unwrap() error { return ErrInvalid }

// ConstraintError is a write that a constraint forbids. It matches [ErrDuplicate] or [ErrConstraint].
type ConstraintError struct {
	Entity string
	Fields []string // Go names; empty if the database does not say
	// Pointers are the JSON pointers of those of Fields that JSON shows.
	Pointers []string
	// Constraint is the Name of the entity's [Index] or [Check] that was violated. It is empty for any other constraint.
	Constraint string

	err error
}

func constraintError(t *mapping.Type, columns []*mapping.Column, err error) *ConstraintError {
	failure := &ConstraintError{Entity: t.Name, err: err}
	for _, c := range columns {
		if c != nil && c.Part == 0 {
			if failure.Fields = append(failure.Fields, c.Field); c.Tag.Get("json") != "-" {
				failure.Pointers = append(failure.Pointers, validate.Pointer(t.GoType, c.Field))
			}
		}
	}
	return failure
}

func (e *ConstraintError) Error() string { return e.err.Error() }

// Unwrap returns an error that wraps the sentinel and the database driver's error.
func (e *ConstraintError) Unwrap() error { return e.err }

// public puts an error from a lower package in its exported form.
func public(err error) error {
	switch e := err.(type) { //nolint:errorlint // the lower packages return these as they are
	case *fault.Constraint:
		return constraintError(e.Type, e.Columns, e.Err)
	case *fault.Field:
		if e.Null {
			return fault.Also(invalidField(e.Type, e.Column.Field, "required", e.Err.Error()), ErrConstraint)
		}
		return invalidField(e.Type, e.Column.Field, "value", e.Err.Error())
	case *mapping.ColumnError:
		return misuse(err)
	}
	return err
}

// misuse reports an error from the mapping or a query, which is the caller's mistake unless it is about a value.
func misuse(err error) error {
	if column, ok := errors.AsType[*mapping.ColumnError](err); ok {
		return fault.Also(invalidField(column.Type, column.Column.Field, "value", column.Err.Error()), column.Err)
	}
	if errors.Is(err, ErrScope) || errors.Is(err, ErrUsage) {
		return err
	}
	return fault.New(ErrUsage, "%w", err)
}

func invalidField(t *mapping.Type, field, rule, message string) *ValidationError {
	return &ValidationError{t.Name, []FieldError{{Field: field, Pointer: validate.Pointer(t.GoType, field), Rule: rule, Message: message}}}
}

func invalid(entity string, found []validate.FieldError) *ValidationError {
	err := &ValidationError{Entity: entity}
	for _, f := range found {
		err.Fields = append(err.Fields, FieldError(f))
	}
	return err
}

// translate gives a database's failure its sentinel. However a cancellation showed itself, it has one form.
func translate(ctx context.Context, err error, doing string) error {
	class := fault.ClassOf(err)
	if stop := fault.Cancelled(ctx); stop != nil && (class == driver.Other || class == driver.Unavailable) {
		return stop
	}
	if class == driver.Other {
		return fmt.Errorf("pctx: %s: %w", doing, err)
	}
	return fault.New(fault.ByClass[class], "%s: %w", doing, err)
}

// asConstraint wraps a violated constraint in a ConstraintError, with what is known of where it was. A number
// that its column has turned out not to hold becomes a ValidationError.
func asConstraint(k *model.Type, err error) error {
	failure, ok := errors.AsType[*driver.Error](err)
	switch {
	case ok && k != nil && errors.Is(err, driver.ErrUnsigned) && len(failure.Columns) == 1 && k.Column(failure.Columns[0]) != nil:
		return invalidField(k.Type, k.Column(failure.Columns[0]).Field, "value", driver.ErrUnsigned.Error())
	case !ok || failure.Class != driver.Duplicate && failure.Class != driver.Constraint:
		return err
	case k == nil:
		return &ConstraintError{err: err}
	}
	name, columns := k.Violated(failure)
	if name != "" {
		declared := constraintError(k.Type, columns, err)
		declared.Constraint = name
		return declared
	}
	for _, name := range failure.Columns {
		// A violated foreign key names the referring table's columns when this one's row is deleted.
		if failure.Write == nil || failure.Write.Shape.Op != driver.Delete {
			columns = append(columns, k.Column(name))
		}
	}
	return constraintError(k.Type, columns, err)
}
