package problem

import (
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"net/http"
)

// Format makes the body of an error reply in an API's own form.
type Format func(*http.Request, Problem) any

// FormatListener is a [Listener] that answers for a request itself, from outside the route that chose its Format.
type FormatListener interface {
	UseFormat(Format)
}

type formatKey struct{}

// WithFormat returns a context whose requests get their errors in format, and tells the Listener in ctx so.
func WithFormat(ctx context.Context, format Format) context.Context {
	if l, ok := ctx.Value(listenerKey{}).(FormatListener); ok {
		l.UseFormat(format)
	}
	return context.WithValue(ctx, formatKey{}, format)
}

// encode returns the body for p and its media type. If what the application added does not encode, it returns the
// standard members with the error, since the client must still hear of the first failure.
func encode(r *http.Request, p *Problem) (body []byte, mediaType string, err error) {
	if format, ok := r.Context().Value(formatKey{}).(Format); ok {
		if body, err = json.Marshal(format(r, *p)); err == nil {
			return body, "application/json", nil
		}
		err = fmt.Errorf("encoding the API's error format: %w", err)
	}
	body, _ = json.Marshal(p) // strings and numbers always encode
	extensions := maps.Clone(p.Extensions)
	for _, standard := range [...]string{"type", "title", "status", "detail", "errors"} {
		delete(extensions, standard)
	}
	if err != nil || len(extensions) == 0 {
		return body, ContentType, err
	}
	more, err := json.Marshal(extensions)
	if err != nil {
		return body, ContentType, fmt.Errorf("encoding a problem's extensions: %w", err)
	}
	// Both are objects with members, and are joined where one closes and the other opens.
	body[len(body)-1] = ','
	return append(body, more[1:]...), ContentType, nil
}
