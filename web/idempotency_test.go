package web_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/pb33f/libopenapi"
	oas "github.com/pb33f/libopenapi-validator"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/web"
)

func TestTheDocumentHasTheIdempotencyKeyWhereTheMiddlewareTakesIt(t *testing.T) {
	f := pctxtest.Factory(t, pctxtest.SQLite(t), pctx.Config{}, middleware.IdempotencyTable(""))
	keys := func(opts middleware.Idempotency) func(http.Handler) http.Handler {
		opts.Caller = func(*http.Request) (string, error) { return "ann", nil }
		return middleware.TransactionWith(f, middleware.Options{Idempotency: &opts})
	}
	serve := func(api *web.API, routes ...string) {
		for _, route := range routes {
			web.Handle(api, route, web.Operation{}, func(context.Context, struct{}) (struct{}, error) { return struct{}{}, nil })
		}
	}
	built := 0
	counted := func(next http.Handler) http.Handler { built++; return next }

	api := web.New(chi.NewRouter(), web.Config{})
	optional := api.With(keys(middleware.Idempotency{}))
	serve(api.With(middleware.Transaction(f), counted), "POST /plain")
	serve(optional, "POST /optional", "GET /optional")
	serve(optional.With(keys(middleware.Idempotency{Required: true, Lifetime: 90 * time.Minute})), "POST /required", "DELETE /required")
	serve(optional.With(middleware.TransactionWith(f, middleware.Options{ReadOnly: true})), "POST /search")
	if built != 1 {
		t.Errorf("another middleware was built %d times for one route", built)
	}

	router := chi.NewRouter()
	router.Use(keys(middleware.Idempotency{}))
	whole := web.New(router, web.Config{})
	serve(whole.With(web.MaxBody(9)), "PATCH /anywhere")

	const statuses = " 400 409 413 422 Idempotent-Replayed"
	for _, c := range []struct {
		api                *web.API
		method, path, want string
	}{
		{api, "post", "/plain", ""},
		{api, "get", "/optional", ""},
		{api, "post", "/search", ""},
		{api, "post", "/optional", "required=false For 24h" + statuses},
		{api, "post", "/required", "required=true For 1h30m" + statuses},
		{api, "delete", "/required", "required=false For 1h30m" + statuses},
		{whole, "patch", "/anywhere", "required=false For 24h" + statuses},
	} {
		if got := keyInDocument(t, c.api, c.method, c.path); got != c.want {
			t.Errorf("%s %s: got %q, want %q", c.method, c.path, got, c.want)
		}
	}

	document, err := libopenapi.NewDocument(api.OpenAPI())
	if err != nil {
		t.Fatal(err)
	}
	contract, errs := oas.NewValidator(document)
	if len(errs) > 0 {
		t.Fatal(errs)
	}
	if valid, errs := contract.ValidateDocument(); !valid {
		t.Errorf("the document is not valid: %v", errs)
	}
}

// keyInDocument sums up what the document says of keys on one operation.
func keyInDocument(t *testing.T, api *web.API, method, path string) (summary string) {
	var document struct {
		Paths map[string]map[string]struct {
			Parameters []struct {
				Name, In, Description string
				Required              bool
			}
			Responses map[string]struct{ Headers map[string]any }
		}
	}
	if err := json.Unmarshal(api.OpenAPI(), &document); err != nil {
		t.Fatal(err)
	}
	op, ok := document.Paths[path][method]
	if !ok {
		t.Fatalf("%s %s is not in the document", method, path)
	}
	for _, p := range op.Parameters {
		if p.Name == "Idempotency-Key" && p.In == "header" {
			_, rest, _ := strings.Cut(p.Description, "For ")
			summary += fmt.Sprintf("required=%t For %s", p.Required, strings.Fields(rest)[0])
		}
	}
	for _, status := range []string{"400", "409", "413", "422"} {
		if _, ok := op.Responses[status]; ok {
			summary += " " + status
		}
	}
	for name := range op.Responses["204"].Headers {
		summary += " " + name
	}
	return summary
}
