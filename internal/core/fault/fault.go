// Package fault holds the errors that packages below pctx return. pctx exports the sentinels, and documents them.
package fault

import (
	"context"
	"errors"
	"fmt"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// The sentinels.
var (
	ErrDuplicate       = errors.New("pctx: duplicate")
	ErrStale           = errors.New("pctx: stale entity")
	ErrVersionMismatch = errors.New("pctx: version mismatch")
	ErrConstraint      = errors.New("pctx: constraint violated")
	ErrInvalid         = errors.New("pctx: invalid")
	ErrDetached        = errors.New("pctx: entity is detached")
	ErrReadOnly        = errors.New("pctx: read-only")
	ErrRetryable       = errors.New("pctx: transaction can be retried")
	ErrLocked          = errors.New("pctx: locked")
	ErrUnavailable     = errors.New("pctx: database unavailable")
	ErrCommitUnknown   = errors.New("pctx: commit outcome unknown")
	ErrScope           = errors.New("pctx: out of scope")
	ErrUsage           = errors.New("pctx: misuse")
)

// ByClass has the sentinel for each class of a driver's error, and nil for driver.Other.
var ByClass = [...]error{
	driver.Duplicate: ErrDuplicate, driver.Constraint: ErrConstraint, driver.Invalid: ErrInvalid,
	driver.Retryable: ErrRetryable, driver.Locked: Also(ErrLocked, ErrRetryable), driver.ReadOnly: ErrReadOnly,
	driver.Unavailable: ErrUnavailable, driver.CommitUnknown: ErrCommitUnknown,
}

// New returns an error that matches the sentinel and begins with its text.
func New(sentinel error, format string, args ...any) error {
	return fmt.Errorf("%w: %w", sentinel, fmt.Errorf(format, args...))
}

// Also returns err with its text unchanged, matching another error too.
func Also(err, other error) error { return &pair{err, other} }

type pair struct{ shown, other error }

func (e *pair) Error() string   { return e.shown.Error() }
func (e *pair) Unwrap() []error { return []error{e.shown, e.other} }

// Cancelled returns an error if ctx is done.
func Cancelled(ctx context.Context) error {
	if err := ctx.Err(); err != nil {
		return fmt.Errorf("pctx: unit of work cancelled: %w", err)
	}
	return nil
}

// ClassOf returns the class of a driver's error.
func ClassOf(err error) driver.Class {
	if failure, ok := errors.AsType[*driver.Error](err); ok {
		return failure.Class
	}
	return driver.Other
}

// WithSentinel makes a driver's error match the sentinel of its class.
func WithSentinel(err error) error {
	if class := ClassOf(err); class != driver.Other {
		return Also(err, ByClass[class])
	}
	return err
}

// Constraint is a write that a constraint forbids. pctx turns it into a ConstraintError.
type Constraint struct {
	Type    *mapping.Type
	Columns []*mapping.Column
	Err     error
}

func (e *Constraint) Error() string { return e.Err.Error() }

// Field is a value that its column refuses. pctx turns it into a ValidationError.
type Field struct {
	mapping.ColumnError
	Null bool // the value is NULL, and the column is required
}
