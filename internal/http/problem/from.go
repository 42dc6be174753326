package problem

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// TypeCommitUnknown is the Type of the one failure after which the request may have taken effect.
const TypeCommitUnknown = "urn:steward:problem:commit-unknown"

// known is searched in order, since one error can match several rows.
var known = []struct {
	err    error
	status int
	detail string
}{
	{pctx.ErrUsage, http.StatusInternalServerError, ""},
	{pctx.ErrScope, http.StatusForbidden, "The request reaches outside the data that you may use."},
	{pctx.ErrVersionMismatch, http.StatusConflict, "The resource has changed since the version you sent. Fetch it again and reapply your change."},
	{pctx.ErrStale, http.StatusConflict, "Another request changed or deleted the resource meanwhile. Fetch it again and reapply your change."},
	{pctx.ErrDuplicate, http.StatusConflict, "Another resource already has one of these values."},
	{pctx.ErrConstraint, http.StatusConflict, "The change conflicts with other data: something still refers to this resource, it refers to something that does not exist, or it breaks a rule."},
	{pctx.ErrInvalid, http.StatusUnprocessableEntity, "A value is not valid."},
	{pctx.ErrNoID, http.StatusUnprocessableEntity, "The resource needs an identifier."},
	{pctx.ErrNotFound, http.StatusNotFound, "The resource does not exist."},
	{repo.ErrCursor, http.StatusBadRequest, "The cursor does not belong to this list. Start again from the first page."},
	{pctx.ErrRetryable, http.StatusServiceUnavailable, "The request collided with another one. Try again."},
	{pctx.ErrUnavailable, http.StatusServiceUnavailable, "The service is unavailable for the moment. Try again."},
	{context.DeadlineExceeded, http.StatusServiceUnavailable, "The request ran out of time."},
	{context.Canceled, http.StatusServiceUnavailable, "The request was cancelled."},
}

// writeFailures are the ways in which a write fails that a client can act on.
var writeFailures = []error{
	pctx.ErrStale, pctx.ErrDuplicate, pctx.ErrConstraint, pctx.ErrInvalid, pctx.ErrNoID, pctx.ErrScope,
	pctx.ErrRetryable, pctx.ErrUnavailable, context.DeadlineExceeded, context.Canceled,
}

// From returns what a client may be told about err. A *Problem in err's chain passes through, and an
// error that is not known here is a bare 500. The result is never nil and must not be changed.
func From(err error) *Problem {
	// This comes first because a lost answer also looks like a timeout or an outage, which invite a retry.
	if errors.Is(err, pctx.ErrCommitUnknown) {
		return &Problem{
			Type:   TypeCommitUnknown,
			Title:  "Outcome Unknown",
			Status: http.StatusInternalServerError,
			Detail: "The change may or may not have been saved, and may yet be. It is safe to send again only if it had an Idempotency-Key.",
		}
	}
	// The handler went on after the error that doomed its transaction, so that error is not its answer. A 404 for a
	// look-up that it had dealt with would blame the client for lost work, and leave no trace in the log.
	if errors.Is(err, pctx.ErrRollbackOnly) && !slices.ContainsFunc(writeFailures, func(w error) bool { return errors.Is(err, w) }) {
		return newProblem(http.StatusInternalServerError, "")
	}
	if p, ok := errors.AsType[*Problem](err); ok {
		return p.complete()
	}
	if invalid, ok := errors.AsType[*pctx.ValidationError](err); ok {
		return fromValidation(invalid)
	}
	if tooLarge, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return newProblem(http.StatusRequestEntityTooLarge, fmt.Sprintf("The body is larger than %d bytes.", tooLarge.Limit))
	}
	for _, k := range known {
		if errors.Is(err, k.err) {
			p := newProblem(k.status, k.detail)
			p.Errors = conflicts(err)
			return p
		}
	}
	return newProblem(http.StatusInternalServerError, "")
}

func fromValidation(invalid *pctx.ValidationError) *Problem {
	p := newProblem(http.StatusUnprocessableEntity, "Some fields are not valid.")
	for _, f := range invalid.Fields {
		p.Errors = append(p.Errors, FieldError{Pointer: f.Pointer, Detail: f.Message, Code: f.Rule})
	}
	p.Errors = Brief(p.Errors)
	return p
}

// conflicts names the fields of a broken constraint, where the database tells them.
func conflicts(err error) (fields []FieldError) {
	broken, ok := errors.AsType[*pctx.ConstraintError](err)
	if !ok {
		return nil
	}
	detail, code := "conflicts with other data", "conflict"
	if errors.Is(broken, pctx.ErrDuplicate) {
		detail, code = "is already taken", "unique"
	}
	for _, pointer := range broken.Pointers {
		fields = append(fields, FieldError{Pointer: pointer, Detail: detail, Code: code})
	}
	return fields
}

func newProblem(status int, detail string) *Problem {
	return &Problem{Title: http.StatusText(status), Status: status, Detail: detail}
}
