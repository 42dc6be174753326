package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/internal/http/idempotency"
	"github.com/steward/steward/internal/http/openapi"
)

var replayedHeader = textHeader(idempotency.ReplayedHeader, "Is true if this is the stored response to an earlier request with the same key.")

// describeIdempotency documents the Idempotency-Key header, if the API's middleware takes one on this operation.
func (a *API) describeIdempotency(op *openapi.Operation) {
	policy := idempotency.PolicyOf(slices.Concat(a.root.Middlewares(), a.router.Middlewares()))
	if policy == nil || !idempotency.Covers(op.Method) {
		return
	}
	key := textHeader(idempotency.KeyHeader, fmt.Sprintf(
		"Makes the request safe to repeat: a new random value, such as a UUID, of up to %d ASCII characters, quoted or not. "+
			"For %s after a success, the same request with the same key gets the same response and changes nothing. "+
			"While the first is under way a repeat waits, or gets 409 with Retry-After. Another request with that key gets 422.",
		idempotency.MaxKeyLength, spellDuration(policy.Lifetime)))
	if policy.Demands(op.Method) {
		key.Tag = `validate:"required"`
	}
	// The input may have a field of its own for the header.
	if !slices.ContainsFunc(op.Parameters, func(p openapi.Parameter) bool { return p.In == inHeader && strings.EqualFold(p.Name, key.Name) }) {
		op.Parameters = append(slices.Clip(op.Parameters), key)
	}
	op.Errors = append(op.Errors, http.StatusBadRequest, http.StatusConflict, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity)
	for i := range op.Responses {
		op.Responses[i].Headers = append(slices.Clip(op.Responses[i].Headers), replayedHeader)
	}
}

// spellDuration writes 24h for 24h0m0s.
func spellDuration(d time.Duration) string {
	switch {
	case d%time.Hour == 0:
		return fmt.Sprintf("%dh", d/time.Hour)
	case d%time.Minute == 0:
		return strings.TrimSuffix(d.String(), "0s")
	}
	return d.String()
}
