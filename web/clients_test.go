package web_test

import (
	"context"
	"encoding/json"
	"net/http"
	"testing"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

const formType = "application/x-www-form-urlencoded"

func TestAPatchSchemaTellsGeneratorsToLeaveUnsetMembersOut(t *testing.T) {
	var document struct {
		Components struct {
			Schemas map[string]struct{ Properties map[string]map[string]any }
		}
	}
	if err := json.Unmarshal(usersApp(t).api.OpenAPI(), &document); err != nil {
		t.Fatal(err)
	}
	for name, member := range map[string]string{"UserPatch": "born", "BasketPatch": "lines"} {
		if schema := document.Components.Schemas[name].Properties[member]; schema["x-omitempty"] != true {
			t.Errorf("%s.%s is %v", name, member, schema)
		}
	}
}

func TestAnotherSiteCannotPostToARouteWithoutABody(t *testing.T) {
	a, calls := newApp(t, web.Limits{}), 0
	api := a.api.WithAuth(web.Auth{Header: "X-Key"}, func(next http.Handler) http.Handler { return next })
	web.Handle(api, "POST /cancel", web.Operation{}, func(context.Context, struct{}) (struct{}, error) { calls++; return struct{}{}, nil })
	post := func(site string, headers ...string) reply {
		return a.do("POST", "/cancel", "", append([]string{"Content-Type", "", "Sec-Fetch-Site", site}, headers...)...)
	}
	for _, media := range []string{"", formType, "multipart/form-data; boundary=x", "text/plain; a=application/json"} {
		post("cross-site", "Content-Type", media).is(415).says("another origin")
	}
	post("same-site", "Authorization", "Basic YTpi").is(415)
	post("", "Origin", "http://other.example").is(415)
	if calls != 0 {
		t.Errorf("the handler ran %d times", calls)
	}
	post("").is(204)
	post("same-origin", "Content-Type", formType).is(204)
	post("cross-site", "Content-Type", "application/json").is(204)
	post("cross-site", "Authorization", "Bearer x").is(204)
	post("cross-site", "X-Key", "x").is(204)
}

func TestAFormIsToldThatItIsNotRead(t *testing.T) {
	a := usersApp(t)
	a.do("POST", "/users", "name=Ada", "Content-Type", formType).is(400).says("a form is not read")
	a.do("POST", "/users", `{"name":}`, "Content-Type", formType).is(400).says("column 9")
}

func TestAllowIsRightBehindMiddlewareAndSubrouters(t *testing.T) {
	a := usersApp(t)
	inner := a.router
	a.router = chi.NewRouter()
	a.router.Use(chimiddleware.StripSlashes)
	a.router.MethodNotAllowed(web.MethodNotAllowed)
	a.router.Mount("/v1", inner)
	a.router.Get("/plain", http.NotFound)
	a.router.Route("/{tenant}/people", func(r chi.Router) { web.Mount(web.New(r, web.Config{}), "/", userResource{Repo: a.users}) })
	for _, c := range [][3]string{
		{"POST", "/plain/", "GET"},
		{"POST", "/v1/users/1/", "GET, HEAD, PUT, PATCH, DELETE"},
		{"DELETE", "/x/people", "GET, HEAD, POST"},
		{"BREW", "/x/people", "GET, HEAD, POST"},
		{"POST", "/x/people/1", "GET, HEAD, PUT, PATCH, DELETE"},
	} {
		a.serve(request(c[0], c[1], "")).is(405).hasHeader("Allow", c[2])
	}
}

func TestA401NamesItsScheme(t *testing.T) {
	a := newApp(t, web.Limits{})
	pass := func(next http.Handler) http.Handler { return next }
	refuse := func(challenge string) func(http.Handler) http.Handler {
		return func(http.Handler) http.Handler {
			return http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
				if challenge != "" {
					w.Header().Set("WWW-Authenticate", challenge)
				}
				http.Error(w, "log in", http.StatusUnauthorized)
			})
		}
	}
	users := userResource{Repo: a.users, Authorize: func(_ context.Context, op web.Op, _ *user) error {
		if op == web.List {
			return web.Errorf(401, "log in")
		}
		return nil
	}}
	web.Mount(a.api.WithAuth(web.Auth{Scheme: "bearer"}, pass), "/bearer", users)
	web.Mount(a.api.WithAuth(web.Auth{Header: "X-Key"}, refuse("")), "/key", users)
	web.Mount(a.api.WithAuth(web.Auth{Cookie: "session"}, pass), "/cookie", users)
	web.Mount(a.api.WithAuth(web.Auth{Scheme: "basic"}, refuse(`Basic realm="own"`)), "/own", users)
	for path, want := range map[string]string{
		"/bearer": `Bearer realm="API"`, "/key": `APIKey realm="API", header="X-Key"`,
		"/cookie": `Cookie realm="API", cookie-name="session"`, "/own": `Basic realm="own"`,
	} {
		a.serve(request("GET", path, "")).is(401).hasHeader("WWW-Authenticate", want)
	}
	a.serve(request("POST", "/bearer", ada)).is(201).hasHeader("WWW-Authenticate", "")
}

func TestAnEntitysRuleNamesTheOtherFieldAsTheInputDoes(t *testing.T) {
	type (
		period struct {
			ID    int64 `db:"id,pk,auto"`
			First int   `db:"first"`
			Last  int   `db:"last" validate:"gtfield=First"`
		}
		periodData struct {
			First int `json:"startsAt"`
			Last  int `json:"endsAt"`
		}
	)
	a := newApp(t, web.Limits{}, pctx.Entity[period]{})
	web.Mount(a.api, "/periods", web.Resource[period, int64, periodData, periodData]{Repo: repo.MustNew[period, int64](a.factory)})
	a.do("POST", "/periods", `{"startsAt":2,"endsAt":1}`).is(422).
		has(`{"errors":[{"pointer":"/endsAt","code":"gtfield","detail":"must be greater than startsAt"}]}`)
}

func TestNumbersInAJSONColumnComeBackAsTheyWereSent(t *testing.T) {
	a := withAda(t)
	const prefs = `{"a":0.1234567890123456789,"b":9007199254740993.0,"c":0.1}`
	a.do("PATCH", "/users/1", `{"prefs":`+prefs+`}`).is(200)
	a.do("PATCH", "/users/1", `{"age":1}`).is(200)
	var got struct{ Prefs json.RawMessage }
	if a.do("GET", "/users/1", "").decode(&got); string(got.Prefs) != prefs {
		t.Errorf("got %s", got.Prefs)
	}
}
