package web_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/steward/steward/web"
)

func TestWithAuthGuardsAndDocumentsOnlyItsOwnRoutes(t *testing.T) {
	needs := func(header string) func(http.Handler) http.Handler {
		return func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				if r.Header.Get(header) == "" {
					web.Error(w, r, web.Errorf(401, "sign in"))
					return
				}
				next.ServeHTTP(w, r)
			})
		}
	}
	a := newApp(t, web.Limits{})
	signedIn := a.api.WithAuth(web.Auth{Scheme: "Bearer"}, needs("Authorization"))
	web.Mount(a.api, "/users", userResource{Repo: a.users, Ops: web.List})
	web.Mount(signedIn.With(web.MaxBody(99)), "/users", userResource{Repo: a.users, Ops: web.Create})
	web.Mount(signedIn.WithAuth(web.Auth{Header: "X-Key"}, needs("X-Key")), "/users", userResource{Repo: a.users, Ops: web.Delete})
	web.Mount(a.api.WithAuth(web.Auth{Cookie: "my$id"}, needs("Cookie")), "/users", userResource{Repo: a.users, Ops: web.Get})
	a.do("GET", "/users", "").is(200)
	a.do("POST", "/users", `{"name":"Ada"}`).is(401)
	a.do("POST", "/users", `{"name":"Ada"}`, "Authorization", "Bearer x").is(201)
	a.do("DELETE", "/users/1", "", "Authorization", "Bearer x").is(401)

	var document struct {
		Paths map[string]map[string]struct {
			Security  []map[string][]string
			Responses map[string]any
		}
		Components struct{ SecuritySchemes map[string]map[string]string }
	}
	if err := json.Unmarshal(a.api.OpenAPI(), &document); err != nil {
		t.Fatal(err)
	}
	for route, want := range map[[2]string]string{
		{"/users", "get"}:         "[] false false",
		{"/users", "post"}:        "[map[bearer:[]]] true true",
		{"/users/{id}", "delete"}: "[map[X-Key:[] bearer:[]]] true true",
		{"/users/{id}", "get"}:    "[map[my_id:[]]] true true",
	} {
		op := document.Paths[route[0]][route[1]]
		if got := fmt.Sprint(op.Security, op.Responses["401"] != nil, op.Responses["403"] != nil); got != want {
			t.Errorf("%v: got %s, want %s", route, got, want)
		}
	}
	const want = "map[X-Key:map[in:header name:X-Key type:apiKey] bearer:map[scheme:bearer type:http] my_id:map[in:cookie name:my$id type:apiKey]]"
	if got := fmt.Sprint(document.Components.SecuritySchemes); got != want {
		t.Errorf("got %s, want %s", got, want)
	}
	wantPanic(t, "exactly one", func() { a.api.WithAuth(web.Auth{}, needs("A")) })
	wantPanic(t, "exactly one", func() { a.api.WithAuth(web.Auth{Header: "A", Cookie: "b"}, needs("A")) })
	wantPanic(t, "checks none itself", func() { a.api.WithAuth(web.Auth{Header: "A"}, nil) })
}
