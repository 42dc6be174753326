package web_test

import (
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"reflect"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	"github.com/pb33f/libopenapi"
	oas "github.com/pb33f/libopenapi-validator"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type user struct {
	ID        int64          `db:"id,pk,auto"`
	Name      string         `db:"name" validate:"required,max=40"`
	Email     *string        `db:"email,unique" validate:"omitempty,email"`
	Nickname  *string        `db:"nickname"`
	Age       int            `db:"age" validate:"gte=0"`
	Active    bool           `db:"active"`
	Born      *time.Time     `db:"born"`
	Prefs     map[string]any `db:"prefs,json"`
	Role      string         `db:"role"`
	Password  string         `db:"password,secret" json:"-"`
	CreatedAt time.Time      `db:"created_at,created"`
	Version   int64          `db:"version,version"`
}

type userInput struct {
	Name     string         `json:"name" example:"Ada"`
	Email    *string        `json:"mail"`
	Nickname *string        `json:"nickname"`
	Age      int            `json:"age"`
	Active   *bool          `json:"active"`
	Born     *time.Time     `json:"born"`
	Prefs    map[string]any `json:"prefs"`
}

type userView struct {
	ID int64 `json:"id"`
	userInput
	Role      string    `json:"role"`
	CreatedAt time.Time `json:"createdAt"`
	Version   int64     `json:"version"`
}

type userResource = web.Resource[user, int64, userInput, userView]

type basket struct {
	ID      int64           `db:"id,pk,auto"`
	Title   string          `db:"title"`
	Owner   pctx.Ref[user]  `db:"owner_id"`
	Lines   pctx.Many[line] `db:"-" rel:"basket_id,cascade,orphans"`
	Version int64           `db:"version,version"`
}

type line struct {
	ID       int64            `db:"id,pk,auto"`
	Basket   pctx.Ref[basket] `db:"basket_id,required"`
	Product  string           `db:"product" validate:"max=10"`
	Quantity int              `db:"quantity"`
}

type basketInput struct {
	Title   string      `json:"title"`
	OwnerID int64       `json:"ownerId"`
	Lines   []lineInput `json:"lines" validate:"max=5"`
}

type lineInput struct {
	Product  string `json:"product"`
	Quantity *int   `json:"quantity" validate:"required,gte=0"`
}

type basketView struct {
	ID      int64  `json:"id"`
	Title   string `json:"title"`
	OwnerID *int64 `json:"ownerId"`
	Owner   *struct {
		Name string `json:"name"`
	} `json:"owner"`
	Lines []struct {
		ID       int64  `json:"id"`
		Product  string `json:"product"`
		Quantity int    `json:"quantity"`
	} `json:"lines"`
	Version int64 `json:"version"`
}

// app is a database and an API on it. Every exchange through it is held to what must always be true of one.
type app struct {
	t        testing.TB
	database *pctx.Database
	factory  *pctx.Factory
	sql      *pctxtest.Recorder
	router   *chi.Mux
	api      *web.API
	users    *repo.Repository[user, int64]
	checker  func() oas.Validator
}

func newApp(t testing.TB, limits web.Limits, more ...pctx.Mapping) *app {
	t.Helper()
	a := &app{t: t, database: pctxtest.SQLite(t), sql: &pctxtest.Recorder{}, router: chi.NewRouter()}
	entities := append([]pctx.Mapping{pctx.Entity[user]{Table: "users"}, pctx.Entity[basket]{}, pctx.Entity[line]{}}, more...)
	a.factory = pctxtest.Factory(t, a.database, pctx.Config{Observers: []pctx.Observer{a.sql}}, entities...)
	a.users = repo.MustNew[user, int64](a.factory)
	a.router.Use(middleware.Transaction(a.factory))
	a.api = web.New(a.router, web.Config{Limits: limits})
	a.checker = sync.OnceValue(func() oas.Validator { return validDocument(t, a.api) })
	return a
}

// usersApp serves /users, adjusted by the options, and /baskets.
func usersApp(t testing.TB, options ...func(*app, *userResource)) *app {
	t.Helper()
	a := newApp(t, web.Limits{})
	users := userResource{
		Repo: a.users, Filters: []string{"id", "name", "nickname", "age", "active", "born"}, Sorts: []string{"name", "age", "nickname"},
	}
	for _, option := range options {
		option(a, &users)
	}
	web.Mount(a.api, "/users", users)
	web.Mount(a.api, "/baskets", web.Resource[basket, int64, basketInput, basketView]{
		Repo: repo.MustNew[basket, int64](a.factory), Filters: []string{"ownerId"},
	})
	return a
}

func validDocument(t testing.TB, api *web.API) oas.Validator {
	t.Helper()
	document, err := libopenapi.NewDocument(api.OpenAPI())
	if err != nil {
		t.Fatal(err)
	}
	checker, errs := oas.NewValidator(document)
	if errs != nil {
		t.Fatal(errs)
	}
	if ok, errs := checker.ValidateDocument(); !ok {
		t.Fatalf("the document is invalid: %v\n%s", errs, api.OpenAPI())
	}
	return checker
}

type reply struct {
	t       testing.TB
	request string
	status  int
	header  http.Header
	text    string
}

func request(method, target, body string, headers ...string) *http.Request {
	r := httptest.NewRequest(method, target, strings.NewReader(body))
	r.Header.Set("Content-Type", "application/json")
	for i := 0; i < len(headers); i += 2 {
		r.Header.Set(headers[i], headers[i+1])
	}
	return r
}

// serve makes no checks, so it is safe in any goroutine.
func (a *app) serve(r *http.Request) reply {
	w := httptest.NewRecorder()
	a.router.ServeHTTP(w, r)
	return reply{t: a.t, request: r.Method + " " + r.RequestURI, status: w.Code, header: w.Header(), text: w.Body.String()}
}

var internals = regexp.MustCompile(`(?i)pctx|repo:|sqlite|web_test|int64|strconv|Go (value|struct)|SELECT |INSERT |constraint failed`)

// do sends a request, whose headers are given in pairs, and checks the reply against the OpenAPI document.
func (a *app) do(method, target, body string, headers ...string) reply {
	a.t.Helper()
	got := a.serve(request(method, target, body, headers...))
	if got.status >= 500 || got.status >= 400 && internals.MatchString(got.text) {
		a.t.Errorf("%s: %d %s", got.request, got.status, got.text)
	}
	if got.status != http.StatusNotFound && got.status != http.StatusMethodNotAllowed && method != http.MethodHead {
		response := &http.Response{StatusCode: got.status, Header: got.header, Body: io.NopCloser(strings.NewReader(got.text))}
		if ok, errs := a.checker().ValidateHttpResponse(request(method, target, ""), response); !ok {
			a.t.Errorf("%s: the reply %d %s is not as documented: %v", got.request, got.status, got.text, errs)
		}
	}
	return got
}

// exec changes the database behind the API's back.
func (a *app) exec(statement string) {
	a.t.Helper()
	if _, err := a.database.DB().Exec(statement); err != nil {
		a.t.Fatal(err)
	}
}

func (r reply) is(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d %s; want %d", r.request, r.status, r.text, status)
	}
	return r
}

func (r reply) decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.text), into); err != nil {
		r.t.Fatalf("%s: %v in %q", r.request, err, r.text)
	}
}

// has checks the members that want names, and ignores the rest.
func (r reply) has(want string) reply {
	r.t.Helper()
	var got, members map[string]any
	r.decode(&got)
	if err := json.Unmarshal([]byte(want), &members); err != nil {
		r.t.Fatal(err)
	}
	for key, value := range members {
		if actual, present := got[key]; !present || !reflect.DeepEqual(actual, value) {
			r.t.Errorf("%s: got %s; want %s", r.request, r.text, want)
			break
		}
	}
	return r
}

func (r reply) hasHeader(name, want string) reply {
	r.t.Helper()
	if got := r.header.Get(name); got != want {
		r.t.Errorf("%s: %s is %q; want %q", r.request, name, got, want)
	}
	return r
}

// says checks that the problem's detail holds the text.
func (r reply) says(text string) reply {
	r.t.Helper()
	var p web.Problem
	if r.decode(&p); !strings.Contains(p.Detail, text) {
		r.t.Errorf("%s: got %s; want a detail with %q", r.request, r.text, text)
	}
	return r
}

// blames checks that the problem has a message for exactly these pointers or parameters.
func (r reply) blames(want ...string) reply {
	r.t.Helper()
	var (
		p   web.Problem
		got []string
	)
	r.decode(&p)
	for _, e := range p.Errors {
		if e.Detail != "" {
			got = append(got, e.Pointer+e.Parameter)
		}
	}
	if !reflect.DeepEqual(got, want) {
		r.t.Errorf("%s: got %s; want errors for %q", r.request, r.text, want)
	}
	return r
}
