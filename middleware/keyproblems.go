package middleware

import (
	"net/http"

	"github.com/steward/steward/internal/http/idempotency"
	"github.com/steward/steward/internal/http/problem"
)

// Clients tell these from a handler's own 409 and 422 by their types, which therefore never change.
var (
	errKeyInUse = &problem.Problem{
		Type:   "urn:steward:problem:idempotency-key-in-use",
		Title:  "Idempotency-Key In Use",
		Status: http.StatusConflict,
		Detail: "A request with this Idempotency-Key seems to be under way. Send this one again, with the same key.",
		Header: http.Header{"Retry-After": {"1"}},
	}
	errKeyReused = &problem.Problem{
		Type:   "urn:steward:problem:idempotency-key-reused",
		Title:  "Idempotency-Key Reused",
		Status: http.StatusUnprocessableEntity,
		Detail: "This Idempotency-Key was used with another method, target or body. Give each new request a new key.",
	}
	errResponseMissing = &problem.Problem{
		Type:   "urn:steward:problem:idempotency-response-missing",
		Title:  "Already Carried Out",
		Status: http.StatusConflict,
		Detail: "The request with this Idempotency-Key has taken effect, but no response is stored for it. Do not send it under a new key.",
	}
)

// badKey returns the problem with a header that breaks a rule.
func badKey(code, detail string) error {
	return &problem.Problem{
		Status: http.StatusBadRequest,
		Detail: "The " + idempotency.KeyHeader + " header " + detail + ".",
		Errors: []problem.FieldError{{Parameter: idempotency.KeyHeader, Code: code, Detail: detail}},
	}
}
