package otelpctx

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/pctx"
)

// errorTypes is searched in order. A statement's error has only the driver's class; those of a flush and a rollback have
// the sentinel too.
var errorTypes = []struct {
	name     string
	sentinel error
	class    driver.Class
}{
	{"commit_unknown", pctx.ErrCommitUnknown, driver.CommitUnknown},
	{"stale", pctx.ErrStale, driver.Other},
	{"duplicate", pctx.ErrDuplicate, driver.Duplicate},
	{"constraint", pctx.ErrConstraint, driver.Constraint},
	{"invalid", pctx.ErrInvalid, driver.Invalid},
	{"locked", pctx.ErrLocked, driver.Locked},
	{"retryable", pctx.ErrRetryable, driver.Retryable},
	{"read_only", pctx.ErrReadOnly, driver.ReadOnly},
	{"cancelled", context.Canceled, driver.Other},
	{"timeout", context.DeadlineExceeded, driver.Other},
	{"unavailable", pctx.ErrUnavailable, driver.Unavailable},
}

// errorType returns one of a few names that are the same on every database.
func errorType(err error) string {
	if _, ok := errors.AsType[*driver.StaleError](err); ok {
		return "stale"
	}
	failure, _ := errors.AsType[*driver.Error](err)
	for _, t := range errorTypes {
		if errors.Is(err, t.sentinel) || failure != nil && t.class != driver.Other && t.class == failure.Class {
			return t.name
		}
	}
	return "_OTHER"
}

// statusCode returns PostgreSQL's SQLSTATE, SQLite's result code or MySQL's error number, or "".
func statusCode(err error) string {
	var postgres interface{ SQLState() string }
	var sqlite interface{ Code() int }
	failure, ok := errors.AsType[*driver.Error](err)
	switch {
	case !ok:
		return ""
	case errors.As(failure, &postgres):
		return postgres.SQLState()
	case errors.As(failure, &sqlite):
		return strconv.Itoa(sqlite.Code())
	}
	// MySQL's error has no method for its number, and importing its type would link the driver.
	var number uint16
	if _, err := fmt.Sscanf(failure.Error(), "Error %d", &number); err == nil {
		return strconv.Itoa(int(number))
	}
	return ""
}
