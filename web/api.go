package web

import (
	"cmp"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/internal/http/openapi"
)

// Config describes an [API]. The zero value works.
type Config struct {
	Title       string // of the OpenAPI document; empty means "API"
	Version     string // empty means "0"
	Description string
	BasePath    string // the path at which the router is mounted, if not the root; only the document needs it
	Limits      Limits

	// ErrorFormat is the form of the errors of the API's routes, their failed commits included. Nil means RFC 9457.
	ErrorFormat *ErrorFormat
}

// API adds routes to a router and keeps their OpenAPI document.
// Add every route before serving any, as with the router itself.
type API struct {
	root    chi.Router // the one given to New, whose middlewares the routers derived from it do not list
	router  chi.Router
	limits  Limits
	catalog *catalog

	// first is middleware that has yet to be added to router. New cannot add it, since chi takes no Use after a With.
	first []func(http.Handler) http.Handler

	security []openapi.Security // what WithAuth has declared
}

// catalog is shared by an API and those that With derives from it.
type catalog struct {
	mu       sync.Mutex
	document openapi.Document
	encoded  []byte
}

// New returns an API that adds its routes to r. It panics if cfg is invalid.
func New(r chi.Router, cfg Config) *API {
	if r == nil {
		panic("web: New needs a router; pass chi.NewRouter()")
	}
	limits, err := cfg.Limits.withDefaults()
	if err != nil {
		panic("web: " + err.Error())
	}
	api := &API{root: r, router: r, limits: limits, catalog: &catalog{document: openapi.Document{
		Title:       cmp.Or(cfg.Title, "API"),
		Version:     cmp.Or(cfg.Version, "0"),
		Description: cfg.Description,
		Server:      strings.TrimSuffix(cfg.BasePath, "/"),
		Problem:     reflect.TypeFor[Problem](),
	}}}
	if format := cfg.ErrorFormat; format != nil {
		if format.body == nil {
			panic("web: the ErrorFormat is its zero value; make one with NewErrorFormat")
		}
		api.first = append(api.first, format.Middleware)
		api.catalog.document.Problem, api.catalog.document.ProblemMediaType = format.body, "application/json"
	}
	return api
}

// With returns an API whose routes also pass through middlewares. They appear in a's document.
func (a *API) With(middlewares ...func(http.Handler) http.Handler) *API {
	derived := *a
	derived.router, derived.first = a.router.With(slices.Concat(a.first, middlewares)...), nil
	return &derived
}

// OpenAPI returns the OpenAPI 3.1 document of the routes added so far, as JSON.
func (a *API) OpenAPI() []byte {
	c := a.catalog
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.encoded == nil {
		c.encoded = c.document.JSON()
	}
	return slices.Clone(c.encoded)
}

// ServeOpenAPI is a handler that answers with [API.OpenAPI].
func (a *API) ServeOpenAPI(w http.ResponseWriter, _ *http.Request) {
	send(w, http.StatusOK, a.OpenAPI())
}

// handler writes a reply, or writes nothing and returns the error that should be the reply.
type handler func(http.ResponseWriter, *http.Request) error

func (h handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if err := h(w, r); err != nil {
		Error(w, r, err)
	}
}

// add serves op, whose Path is a chi pattern, and documents it. The aliases are served but not documented.
func (a *API) add(op openapi.Operation, h handler, aliases ...string) {
	pattern := op.Path
	var names []string
	op.Path, names = splitPattern(pattern)
	for _, name := range names {
		if !slices.ContainsFunc(op.Parameters, func(p openapi.Parameter) bool { return p.In == inPath && p.Name == name }) {
			op.Parameters = append(op.Parameters, openapi.Parameter{Name: name, In: inPath, Type: reflect.TypeFor[string]()})
		}
	}
	if op.Security = a.security; op.Security != nil {
		op.Errors = append(op.Errors, http.StatusUnauthorized, http.StatusForbidden)
	}
	a.describeIdempotency(&op)
	if err := a.catalog.add(op); err != nil {
		panic("web: " + err.Error())
	}
	router := a.router
	if a.first != nil {
		router = router.With(a.first...)
	}
	for _, pattern := range append(aliases, pattern) {
		router.Method(op.Method, pattern, h)
		if op.Method == http.MethodGet {
			router.Method(http.MethodHead, pattern, h)
		}
	}
}

func (c *catalog) add(op openapi.Operation) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, other := range c.document.Operations {
		switch {
		case anonymous(other.Path) != anonymous(op.Path):
		case other.Method == op.Method:
			return fmt.Errorf("%s %s is served twice; to take over a route of a Resource, leave it out of Ops", op.Method, op.Path)
		case other.Path != op.Path:
			return fmt.Errorf("%s and %s are one path to OpenAPI; give their parameters the same names", other.Path, op.Path)
		}
	}
	c.document.Operations = append(c.document.Operations, op)
	c.encoded = nil
	return nil
}
