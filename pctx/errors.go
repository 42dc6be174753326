package pctx

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/driver"
)

// The errors to test for with [errors.Is]. The database driver's own error stays reachable with [errors.As].
var (
	// ErrNotFound means that no row has the key, or none that the context's scopes allow.
	ErrNotFound = errors.New("pctx: not found")
	// ErrDuplicate means that a key or unique value is taken. See [ConstraintError].
	ErrDuplicate = errors.New("pctx: duplicate")
	// ErrStale means that a row changed or vanished after it was read.
	ErrStale = errors.New("pctx: stale entity")
	// ErrVersionMismatch accompanies ErrStale when the version is one that the caller supplied, so a retry cannot help.
	ErrVersionMismatch = errors.New("pctx: version mismatch")
	// ErrConstraint means that a foreign key, NOT NULL or CHECK constraint forbids the change. See [ConstraintError].
	ErrConstraint = errors.New("pctx: constraint violated")
	// ErrInvalid means that a value breaks a validate tag or cannot be stored. See [ValidationError].
	ErrInvalid = errors.New("pctx: invalid")
	// ErrNoID means that an entity whose key the application assigns has none.
	ErrNoID = errors.New("pctx: no key")
	// ErrNotManaged means that the operation needs an entity that this Manager manages.
	ErrNotManaged = errors.New("pctx: entity is not managed")
	// ErrTransientRef means that an entity refers to one that is neither managed nor stored.
	ErrTransientRef = errors.New("pctx: reference to a transient entity")
	// ErrDetached means that an association cannot be loaded, or an entity persisted, because the entity is detached.
	ErrDetached = errors.New("pctx: entity is detached")
	// ErrClosed means that the Manager has been closed.
	ErrClosed = errors.New("pctx: manager is closed")
	// ErrNoManager means that the context carries no Manager of this Factory.
	ErrNoManager = errors.New("pctx: no manager")
	// ErrNoTransaction means that a write came before Begin, or after Commit or Rollback.
	ErrNoTransaction = errors.New("pctx: no transaction")
	// ErrReadOnly means that the unit of work or the database takes no writes.
	ErrReadOnly = errors.New("pctx: read-only")
	// ErrRetryable means a deadlock, a serialization failure or an expired wait. Nothing was committed, and the whole
	// unit of work may succeed if it runs again.
	ErrRetryable = errors.New("pctx: transaction can be retried")
	// ErrLocked accompanies ErrRetryable when a lock asked for with [NoWait] is held by another transaction.
	ErrLocked = errors.New("pctx: locked")
	// ErrUnavailable means that the database could not be reached, or the connection was lost before any commit was sent.
	ErrUnavailable = errors.New("pctx: database unavailable")
	// ErrCommitUnknown means that the answer to a commit was lost. It may or may not have happened, so do not retry.
	ErrCommitUnknown = errors.New("pctx: commit outcome unknown")
	// ErrRollbackOnly means that an earlier failure, which the error wraps, has doomed the transaction.
	ErrRollbackOnly = errors.New("pctx: transaction can only roll back")
	// ErrScope means that the context has no tenant, or that a value belongs to another tenant.
	ErrScope = errors.New("pctx: out of scope")
	// ErrUsage means a mistake in the calling code, such as a nil or unmapped entity, a key of the wrong type or a bad tag.
	ErrUsage = errors.New("pctx: misuse")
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

// fault returns an error that matches the sentinel and begins with its text.
func fault(sentinel error, format string, args ...any) error {
	return fmt.Errorf("%w: %w", sentinel, fmt.Errorf(format, args...))
}

// also returns err with its text unchanged, matching another error too.
func also(err, other error) error { return &twofold{err, other} }

type twofold struct{ shown, other error }

func (e *twofold) Error() string   { return e.shown.Error() }
func (e *twofold) Unwrap() []error { return []error{e.shown, e.other} }

// misuse reports an error from the mapping or a query, which is the caller's mistake unless it is about a value.
func misuse(err error) error {
	if column, ok := errors.AsType[*mapping.ColumnError](err); ok {
		return also(invalidField(column.Type, column.Column.Field, "value", column.Err.Error()), column.Err)
	}
	if errors.Is(err, ErrScope) || errors.Is(err, ErrUsage) {
		return err
	}
	return fault(ErrUsage, "%w", err)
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

func cancelled(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("pctx: unit of work cancelled: %w", err)
	}
	return nil
}

var sentinels = [...]error{
	driver.Duplicate: ErrDuplicate, driver.Constraint: ErrConstraint, driver.Invalid: ErrInvalid,
	driver.Retryable: ErrRetryable, driver.Locked: also(ErrLocked, ErrRetryable), driver.ReadOnly: ErrReadOnly,
	driver.Unavailable: ErrUnavailable, driver.CommitUnknown: ErrCommitUnknown,
}

func classOf(err error) driver.Class {
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		return failure.Class
	}
	return driver.Other
}

// translate gives a database's failure its sentinel. However a cancellation showed itself, it has one form.
func translate(ctx context.Context, err error, doing string) error {
	class := classOf(err)
	if stop := cancelled(ctx); stop != nil && (class == driver.Other || class == driver.Unavailable) {
		return stop
	}
	if class == driver.Other {
		return fmt.Errorf("pctx: %s: %w", doing, err)
	}
	return fault(sentinels[class], "%s: %w", doing, err)
}
