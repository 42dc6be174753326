package web

import (
	"context"
	"net/http"
	"strings"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/http/jsonin"
)

// Decode reads the request's JSON body into a T and checks its validate tags, with the Factory's validator
// if the request has a unit of work. The error is a *[Problem], ready for [Error].
// The default [Limits] apply; see [MaxBody].
func Decode[T any](r *http.Request) (T, error) {
	var value, zero T
	node, err := readBody(r, defaultLimits, false)
	if err != nil {
		return zero, err
	}
	faults := jsonin.Bind(node, &value, nil, defaultLimits.entitiesOf(r))
	if err := refuseBody(faults, invalidFields(r.Context(), &value)); err != nil {
		return zero, err
	}
	return value, nil
}

var defaultValidator = validate.New(nil)

func validatorIn(ctx context.Context) *validate.Validator {
	if unit := bridge.Current(ctx); unit != nil {
		return unit.Factory().Validator()
	}
	return defaultValidator
}

// invalidFields validates a body of any type: in a struct, even a slice or a map has its elements checked.
func invalidFields[T any](ctx context.Context, body *T) []FieldError {
	var invalid []FieldError
	for _, e := range validatorIn(ctx).Struct(ctx, &struct{ Body *T }{body}) {
		invalid = append(invalid, FieldError{Pointer: withinBody(e.Pointer), Code: e.Rule, Detail: e.Message})
	}
	return invalid
}

// withinBody drops the first step of a pointer.
func withinBody(pointer string) string {
	if _, rest, ok := strings.Cut(strings.TrimPrefix(pointer, "/"), "/"); ok {
		return "/" + rest
	}
	return ""
}
