package web

import (
	"net/http"
	"reflect"

	"github.com/steward/steward/internal/http/problem"
)

// ErrorFormat is an API's own form for the body of an error reply, in place of RFC 9457. Give it to [Config].
type ErrorFormat struct {
	body   reflect.Type
	format problem.Format
}

// NewErrorFormat returns the format that sends, as application/json, the Body that format makes of each problem. The
// status and the headers stay the problem's. Its slice and maps may be shared between requests, so format must not change
// them. NewErrorFormat panics if format is nil.
func NewErrorFormat[Body any](format func(r *http.Request, p Problem) Body) *ErrorFormat {
	if format == nil {
		panic("web: NewErrorFormat needs the function that makes the body")
	}
	return &ErrorFormat{reflect.TypeFor[Body](), func(r *http.Request, p Problem) any { return new(format(r, p)) }}
}

// Middleware applies the format to what an [API] does not serve: [Error] in plain handlers and in the router's other
// middleware, [NotFound], [MethodNotAllowed], and failed commits. It works on either side of middleware.Transaction.
func (f *ErrorFormat) Middleware(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		next.ServeHTTP(w, r.WithContext(problem.WithFormat(r.Context(), f.format)))
	})
}
