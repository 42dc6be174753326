package web_test

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"
	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestAnOperationCanBeSwitchedOffOrTakenOver(t *testing.T) {
	a := withAda(t, func(a *app, r *userResource) {
		r.Ops = web.Create | web.Get
		a.router.MethodNotAllowed(web.MethodNotAllowed)
		a.router.NotFound(web.NotFound)
		web.Handle(a.api, "DELETE /users/{id}", web.Operation{Status: 202}, func(context.Context, struct{}) (string, error) { return "later", nil })
	})
	a.do("PUT", "/users/1", ada).is(405).hasHeader("Allow", "GET, HEAD, DELETE").says("method")
	a.do("GET", "/users", "").is(405).hasHeader("Allow", "POST")
	a.do("GET", "/nowhere", "").is(404).says("nothing is served")
	a.do("DELETE", "/users/1", "").is(202)
	a.do("GET", "/users/1", "").is(200)
}

func TestAuthorizeSeesTheEntityBeforeAndAfterAChange(t *testing.T) {
	var calls []string
	a := newApp(t, web.Limits{})
	keeping := a.api.With(middleware.TransactionWith(a.factory, middleware.Options{CommitOn: []int{403}}))
	web.Mount(keeping, "/users", userResource{Repo: a.users, Authorize: func(_ context.Context, op web.Op, u *user) error {
		if op == web.List {
			return web.Errorf(403, "no lists")
		}
		if calls = append(calls, fmt.Sprint(op, " ", u.Name)); u.Name == "Eve" {
			return web.Errorf(403, "not yours")
		}
		return nil
	}})
	a.do("POST", "/users", `{"name":"Ada"}`).is(201)
	a.sql.Reset()
	a.do("POST", "/users", `{"name":"Eve"}`).is(403)
	a.do("PATCH", "/users/1", `{"name":"Eve"}`).is(403).says("not yours")
	a.do("GET", "/users", "").is(403)
	a.exec(`UPDATE users SET name = 'Eve'`)
	a.do("GET", "/users/1", "", "If-None-Match", `"1"`).is(403).hasHeader("ETag", "")
	a.do("PUT", "/users/1", `{"name":"Ada"}`, "If-Match", `"9"`).is(403)
	a.do("DELETE", "/users/1", "").is(403)
	a.wroteNothing()
	if want := []string{"create Ada", "create Eve", "patch Ada", "patch Eve", "get Eve", "replace Eve", "delete Eve"}; !slices.Equal(calls, want) {
		t.Errorf("got %q, want %q", calls, want)
	}
}

func TestEachStepCanBeReplaced(t *testing.T) {
	type (
		signUp struct {
			Handle string `json:"handle" validate:"required"`
		}
		card struct {
			Shout string `json:"shout"`
		}
	)
	a := newApp(t, web.Limits{})
	active := repo.Field(func(u *user) *bool { return &u.Active })
	web.Mount(a.api, "/teams/{team}/users", web.Resource[user, int64, signUp, card]{
		Repo: a.users, Ops: web.List | web.Get | web.Create | web.Replace | web.Delete,
		ListQuery: func(_ context.Context, q repo.Query[user]) (repo.Query[user], error) {
			return q.Where(active.Eq(true)), nil
		},
		Create: func(ctx context.Context, in signUp) (*user, error) {
			u := &user{Name: in.Handle, Role: chi.URLParamFromCtx(ctx, "team"), Active: true}
			return u, a.users.Persist(ctx, u)
		},
		Update: func(_ context.Context, u *user, in signUp) error { u.Name = in.Handle; return nil },
		Delete: func(_ context.Context, u *user) error { u.Active = false; return nil },
		View: func(_ context.Context, u []*user) ([]card, error) {
			return []card{{strings.ToUpper(u[0].Name + "@" + u[0].Role)}}, nil
		},
	})
	a.do("POST", "/teams/red/users", `{}`).is(422).blames("/handle")
	a.do("POST", "/teams/red/users", `{"handle":"ada"}`).is(201).hasHeader("Location", "/teams/red/users/1")
	a.do("PUT", "/teams/red/users/1", `{"handle":"eve","shout":"x"}`, "If-Match", `"1"`).is(200).coversVersion(2)
	a.do("GET", "/teams/red/users", "").has(`{"items":[{"shout":"EVE@RED"}]}`)
	a.do("DELETE", "/teams/red/users/1", "").is(204)
	a.do("GET", "/teams/red/users", "").has(`{"items":[]}`)
	a.do("GET", "/teams/red/users/1", "").is(200).coversVersion(3)
}

func TestLocationLeadsToTheNewResourceWhateverItsKey(t *testing.T) {
	a := tagsApp(t)
	outer := chi.NewRouter()
	outer.Mount("/v1", a.router)
	a.router = outer
	for _, slug := range []string{"a/b", "50%", "a%2Fb", "é ?#", "..", "x\r\nSet-Cookie: a=b", "a+b;c"} {
		body, _ := json.Marshal(tag{Slug: slug})
		location := a.serve(request("POST", "/v1/tags/", string(body))).is(201).header.Get("Location")
		if !strings.HasPrefix(location, "/v1/tags/") || strings.ContainsAny(location, "\r\n ") || strings.HasSuffix(location, "/..") {
			t.Fatalf("the location of %q is %q", slug, location)
		}
		a.serve(request("GET", location, "")).is(200).has(string(body))
	}
}

func TestAKeyThatNoRowCouldHaveIsNotFound(t *testing.T) {
	a := withAda(t)
	for _, id := range []string{"0", "-1", "abc", "1.5", "99999999999999999999", "%00", "%FF", "1%20OR%201=1"} {
		for _, method := range []string{"GET", "PUT", "PATCH", "DELETE"} {
			a.do(method, "/users/"+id, ada).is(404)
		}
	}
	a.wroteNothing()
	tagsApp(t).do("GET", "/tags/a%00", "").is(404)
}

func TestCompositeKeysUUIDsAndDecimals(t *testing.T) {
	type (
		seat struct {
			RowName string `db:"row_name,pk" json:"row"`
			Number  uint64 `db:"number,pk" json:"number"`
			Taken   bool   `db:"taken" json:"taken"`
		}
		seatKey struct {
			RowName string
			Number  uint64
		}
		offer struct {
			ID    uuid.UUID       `db:"id,pk,uuid" json:"id"`
			Price decimal.Decimal `db:"price,size=6,scale=2" json:"price"`
			Count uint64          `db:"count" json:"count"`
			Code  string          `db:"code,size=3" json:"code"`
		}
	)
	a := newApp(t, web.Limits{}, pctx.Entity[seat]{}, pctx.Entity[offer]{})
	web.Mount(a.api, "/seats", web.Resource[seat, seatKey, seat, seat]{Repo: repo.MustNew[seat, seatKey](a.factory)})
	web.Mount(a.api, "/offers", web.Resource[offer, uuid.UUID, offer, offer]{
		Repo: repo.MustNew[offer, uuid.UUID](a.factory), Filters: []string{"id", "price", "count"}, Sorts: []string{"price"},
	})
	a.do("POST", "/seats", `{"row":"A","number":7}`).is(201).hasHeader("Location", "/seats/A/7")
	a.do("PATCH", "/seats/A/7", `{"taken":true}`).is(200).has(`{"row":"A","number":7,"taken":true}`)
	a.do("PUT", "/seats/A/7", `{"row":"A","number":8}`).is(422).blames("/number")
	a.do("GET", "/seats/A/18446744073709551615", "").is(404)
	a.do("POST", "/seats", `{}`).is(422)

	created := a.do("POST", "/offers", `{"price":"9.50"}`).is(201)
	a.do("PUT", created.header.Get("Location"), created.text).is(200).has(created.text)
	a.do("POST", "/offers", created.text).is(422).blames("/id")
	a.do("POST", "/offers", `{"price":1e9}`).is(422).blames("/price")
	a.do("POST", "/offers", `{"code":"long"}`).is(422).blames("/code")
	a.do("POST", "/offers", `{"count":18446744073709551615}`).is(422).blames("/count")
	a.do("GET", "/offers?price.lt=10&sort=price", "").has(`{"items":[` + created.text + `]}`)
	a.do("GET", "/offers?price.gt=1e100", "").has(`{"items":[]}`)
	for _, query := range []string{"price=1e999999999", "count=18446744073709551615", "id=7"} {
		a.do("GET", "/offers?"+query, "").is(400)
	}
}

func wantPanic(t *testing.T, text string, f func()) {
	t.Helper()
	defer func() {
		t.Helper()
		if got := fmt.Sprint(recover()); !strings.HasPrefix(got, "web: ") || !strings.Contains(got, text) {
			t.Errorf("got the panic %q; want one with %q", got, text)
		}
	}()
	f()
}

func TestBadWiringOfAResourcePanicsWithTheCure(t *testing.T) {
	type (
		typo   struct{ Surname string }
		badTag struct {
			Name string `validate:"nosuchrule"`
		}
	)
	a := usersApp(t)
	for text, res := range map[string]userResource{
		"Repo must not be nil": {},
		`filter "height"`:      {Repo: a.users, Filters: []string{"height"}},
		`filter "prefs"`:       {Repo: a.users, Filters: []string{"prefs"}},
		`sort "height"`:        {Repo: a.users, Sorts: []string{"height"}},
		"secret":               {Repo: a.users, Sorts: []string{"password"}},
		"served twice":         {Repo: a.users},
	} {
		wantPanic(t, text, func() { web.Mount(a.api, "/users", res) })
	}
	wantPanic(t, "slash", func() { web.Mount(a.api, "x", userResource{Repo: a.users}) })
	for _, path := range []string{"/a/{slug}", "/a/{slug}/", "/a/{slug:[a-z/]{2}}", "/a/{slug}.json", "/a/*"} {
		wantPanic(t, "give the list's path", func() { web.Mount(a.api, path, userResource{Repo: a.users}) })
	}
	wantPanic(t, "another name", func() { web.Mount(a.api, "/teams/{id}/users", userResource{Repo: a.users}) })
	wantPanic(t, "Surname matches no", func() { web.Mount(a.api, "/x", web.Resource[user, int64, typo, userView]{Repo: a.users}) })
	wantPanic(t, "or set View", func() { web.Mount(a.api, "/x", web.Resource[user, int64, userInput, typo]{Repo: a.users}) })
	wantPanic(t, "nosuchrule", func() { web.Mount(a.api, "/x", web.Resource[user, int64, badTag, userView]{Repo: a.users}) })
	wantPanic(t, "has no version", func() {
		web.Mount(a.api, "/x", web.Resource[line, int64, lineInput, lineInput]{Repo: repo.MustNew[line, int64](a.factory), RequireVersion: true})
	})
	wantPanic(t, "exceeds MaxPage", func() { web.New(a.router, web.Config{Limits: web.Limits{Page: 9, MaxPage: 8}}) })
	wantPanic(t, "negative", func() { web.New(a.router, web.Config{Limits: web.Limits{Body: -1}}) })
}
