package web_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/web"
)

type failure struct {
	Code  int    `json:"code"`
	Title string `json:"message"`
	Extra any    `json:"extra,omitempty"`
}

var failureFormat = web.NewErrorFormat(func(_ *http.Request, p web.Problem) failure {
	return failure{p.Status, p.Title, p.Extensions["extra"]}
})

func (a *app) failWith(route string, err error) {
	web.Handle(a.api, route, web.Operation{}, func(context.Context, struct{}) (struct{}, error) { return struct{}{}, err })
}

func (r reply) isText(want string) reply {
	r.t.Helper()
	if r.text != want+"\n" {
		r.t.Errorf("%s: got %s; want %s", r.request, r.text, want)
	}
	return r
}

func TestAProblemCarriesHeadersAndExtensions(t *testing.T) {
	a := sqliteDocsApp(t)
	a.failWith("GET /busy", &web.Problem{
		Status:     503,
		Header:     http.Header{"retry-after": {"60"}, "Link": {"</a>", "</b>"}, "Content-Type": {"text/html"}, "Content-Length": {"1"}},
		Extensions: map[string]any{"status": 200, "detail": "other", "instance": "/busy", "queue": []int{1}},
	})
	a.failWith("GET /odd", &web.Problem{Status: 409, Extensions: map[string]any{"a": make(chan int)}})
	for range 2 { // the problem is shared, and must not wear out
		got := a.serve(request("GET", "/busy", "")).is(503).hasHeader("Content-Type", "application/problem+json").
			isText(`{"title":"Service Unavailable","status":503,"instance":"/busy","queue":[1]}`)
		if h := got.header; len(h["Link"]) != 2 || strings.Join(h["Retry-After"], ",") != "60" || h.Get("Content-Length") == "1" {
			t.Errorf("the headers are %v", h)
		}
	}
	a.do("GET", "/odd", "").is(409).isText(`{"title":"Conflict","status":409}`)
	if !strings.Contains(a.log.String(), "chan int") {
		t.Errorf("the log is %q", a.log)
	}
}

func TestAnAPIsOwnErrorFormatIsSentAndDocumented(t *testing.T) {
	a := newDocsApp(t, testserver.SQLite, web.Config{ErrorFormat: failureFormat})
	refuse := func(http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { web.Error(w, r, web.Errorf(401, "log in")) })
	}
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	web.Mount(a.api.WithAuth(web.Auth{Scheme: "bearer"}, refuse), "/private", docResource{Repo: a.docs})
	a.failWith("GET /own", &web.Problem{Status: 402, Header: http.Header{"X-Price": {"5"}}, Extensions: map[string]any{"extra": 1}})
	a.failWith("GET /odd", &web.Problem{Status: 409, Extensions: map[string]any{"extra": make(chan int)}})
	a.failWith("GET /broken", errors.New("table doc is on fire"))
	a.router.Get("/plain", web.NotFound)

	a.do("POST", "/docs", `{"name":1}`).is(422).hasHeader("Content-Type", "application/json").isText(`{"code":422,"message":"Unprocessable Entity"}`)
	a.do("GET", "/private", "").is(401).hasHeader("WWW-Authenticate", `Bearer realm="API"`).has(`{"code":401}`)
	a.do("GET", "/own", "").is(402).hasHeader("X-Price", "5").has(`{"extra":1}`)
	a.serve(request("GET", "/broken", "")).is(500).isText(`{"code":500,"message":"Internal Server Error"}`)
	a.serve(request("GET", "/odd", "")).is(409).isText(`{"title":"Conflict","status":409}`)
	a.serve(request("GET", "/plain", "")).is(404).hasHeader("Content-Type", "application/problem+json")
	if document := string(a.api.OpenAPI()); strings.Contains(document, "problem+json") || !strings.Contains(document, "schemas/Failure") {
		t.Errorf("the document is %s", document)
	}
	wantPanic(t, "NewErrorFormat", func() { web.New(a.router, web.Config{ErrorFormat: &web.ErrorFormat{}}) })
}

func TestAFailedCommitIsToldInTheAPIsErrorFormat(t *testing.T) {
	a, other := newDocsApp(t, testserver.SQLite, web.Config{ErrorFormat: failureFormat}), sqliteDocsApp(t)
	// spoil makes an invalid change after the handler has answered, so that only the commit can find it.
	spoil := func(in docsApp) func(http.Handler) http.Handler {
		return func(next http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				next.ServeHTTP(w, r)
				row, err := in.rows.FindByID(r.Context(), 1)
				if err != nil {
					t.Fatal(err)
				}
				row.Qty = -1
			})
		}
	}
	inner, ok := middleware.Transaction(other.factory), http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})
	web.Handle(a.api.With(spoil(a)), "GET /outer", web.Operation{}, echo[struct{}])
	web.Handle(a.api.With(inner, spoil(other)), "GET /inner", web.Operation{}, echo[struct{}])
	a.router.With(spoil(a), inner, failureFormat.Middleware).Get("/plain", ok)
	for _, path := range []string{"/outer", "/inner", "/plain"} {
		a.serve(request("GET", path, "")).is(422).isText(`{"code":422,"message":"Unprocessable Entity"}`)
	}
}
