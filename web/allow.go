package web

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"
)

var methods = []string{
	http.MethodGet, http.MethodHead, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete, http.MethodOptions,
}

// allowedMethods returns the methods that the request's path takes. It reports false if chi does not show them, as for a
// router that is mounted inside a plain handler.
func allowedMethods(r *http.Request) (allowed []string, known bool) {
	route := chi.RouteContext(r.Context())
	if route == nil || route.Routes == nil {
		return nil, false
	}
	router := route.Routes
	for _, passed := range route.RoutePatterns {
		if router = mountedAt(router, passed); router == nil {
			return nil, false
		}
	}
	// RoutePath is what the innermost router has matched on, after middleware such as StripSlashes.
	path := cmp.Or(route.RoutePath, r.URL.RawPath, r.URL.Path, "/")
	return slices.DeleteFunc(slices.Clone(methods), func(method string) bool { return !takes(router, method, path) }), true
}

func takes(router chi.Routes, method, path string) bool {
	pattern := router.Find(chi.NewRouteContext(), method, path)
	if pattern == "" {
		return false
	}
	// chi sends every method for the very path of a mount on to the router that is mounted there.
	if inner := mountedAt(router, pattern); inner != nil && !strings.HasSuffix(pattern, "*") {
		return takes(inner, method, "/")
	}
	return true
}

func mountedAt(router chi.Routes, pattern string) chi.Routes {
	pattern = strings.TrimSuffix(strings.TrimSuffix(pattern, "*"), "/") + "/*"
	for _, route := range router.Routes() {
		if route.Pattern == pattern {
			return route.SubRoutes
		}
	}
	return nil
}
