package web_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-playground/validator/v10"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/web"
)

func echo[T any](_ context.Context, in T) (T, error) { return in, nil }

func TestATypedHandlerBindsPathQueryHeadersAndBody(t *testing.T) {
	type (
		paging struct {
			Limit int `query:"limit" default:"20" validate:"max=50"`
		}
		input struct {
			ID int64 `path:"id" validate:"min=1"`
			paging
			Tags  []string   `query:"tag" validate:"dive,alpha"`
			Since *time.Time `query:"since"`
			Key   string     `header:"X-Key" validate:"required"`
			Body  *lineInput
		}
		output struct {
			Count    int    `header:"X-Count"`
			Location string `header:"Location"`
			Body     map[string]any
		}
	)
	a := newApp(t, web.Limits{})
	web.Handle(a.api, "POST /things/{id:[^/]{1,9}}/poke", web.Operation{Status: 202}, func(_ context.Context, in input) (output, error) {
		return output{Count: len(in.Tags), Body: map[string]any{"id": in.ID, "limit": in.Limit, "since": in.Since, "key": in.Key, "body": in.Body}}, nil
	})
	post := func(target, body string) reply { return a.do("POST", target, body, "X-Key", "k") }
	post("/things/7/poke?tag=a&tag=b&since=2024-03-09&limit=5&other=1", `{"quantity":0}`).is(202).hasHeader("X-Count", "2").
		has(`{"id":7,"limit":5,"since":"2024-03-09T00:00:00Z","key":"k","body":{"product":"","quantity":0}}`)
	post("/things/7/poke?since=", "").is(202).has(`{"limit":20,"since":null,"body":null}`).hasHeader("X-Count", "0")
	post("/things/x/poke", "").is(404).blames("id")
	post("/things/7/poke?limit=x&since=soon", "").is(400).blames("limit", "since")
	post("/things/7/poke?limit=1&limit=2", "").is(400).says("only once")
	post("/things/7/poke?tag=%00", "").is(400).says("NUL")
	post("/things/7/poke", `{"quantity":-1}`).is(422).blames("/quantity")
	post("/things/7/poke", `{"Body":{}}`).is(400).says(`unknown key "Body"`)
	a.do("POST", "/things/0/poke?limit=51&tag=1", "").is(400).blames("id", "limit", "tag", "X-Key")
}

func TestATypeWithoutParametersIsTheBody(t *testing.T) {
	type comment struct {
		Body string `json:"body" validate:"required"`
	}
	a := newApp(t, web.Limits{})
	web.Handle(a.api, "POST /comment", web.Operation{}, echo[comment])
	web.Handle(a.api, "POST /lines", web.Operation{}, echo[[]lineInput])
	web.Handle(a.api, "POST /nothing", web.Operation{}, echo[struct{}])
	web.Handle(a.api, "GET /none", web.Operation{}, func(context.Context, struct{}) ([]comment, error) { return nil, nil })
	a.do("POST", "/comment", `{"body":"hi"}`).is(200).has(`{"body":"hi"}`)
	a.do("POST", "/comment", `{}`).is(422).blames("/body")
	a.do("POST", "/lines", `[{"quantity":1},{}]`).is(422).blames("/1/quantity")
	a.do("POST", "/lines", `{}`).is(400).says("JSON array")
	a.do("POST", "/nothing", ``).is(204)
	if got := a.do("GET", "/none", "").is(200).text; got != "[]\n" {
		t.Errorf("an empty list is %q", got)
	}
}

func TestATypedHandlersReplyFollowsTheFlush(t *testing.T) {
	type created struct {
		Location string `header:"Location"`
		Body     *user
	}
	a := newApp(t, web.Limits{})
	web.Handle(a.api, "POST /sign-up", web.Operation{Status: 201}, func(ctx context.Context, in userInput) (created, error) {
		u, err := a.users.PersistDTO(ctx, in)
		return created{"/welcome", u}, err
	})
	a.do("POST", "/sign-up", ada).is(201).has(`{"ID":1,"Version":1}`).hasHeader("Location", "/welcome")
	a.do("POST", "/sign-up", ada).is(409).hasHeader("Location", "")
}

func TestAnUnknownErrorTellsTheClientNothingAndRollsBack(t *testing.T) {
	a := usersApp(t)
	web.Handle(a.api, "POST /fail", web.Operation{}, func(ctx context.Context, _ struct{}) (struct{}, error) {
		_, err := a.users.Save(ctx, &user{Name: "Ada"})
		return struct{}{}, errors.Join(err, errors.New("table users is on fire"))
	})
	if got := a.serve(request("POST", "/fail", "")).is(500); strings.Contains(got.text, "fire") {
		t.Errorf("got %s", got.text)
	}
	a.do("GET", "/users", "").has(`{"items":[]}`)
}

func TestReadOnlyRoutesServeReads(t *testing.T) {
	a := withAda(t, func(a *app, _ *userResource) {
		readOnly := a.api.With(middleware.TransactionWith(a.factory, middleware.Options{ReadOnly: true}))
		web.Mount(readOnly, "/archive", userResource{Repo: a.users, Ops: web.List | web.Get})
		web.Handle(readOnly, "GET /first", web.Operation{}, func(ctx context.Context, _ struct{}) (userView, error) {
			u, err := a.users.FindByID(ctx, 1)
			if err != nil {
				return userView{}, err
			}
			return web.View[userView](ctx, u)
		})
	})
	a.do("GET", "/archive/1", "").is(200).has(ada)
	a.do("GET", "/first", "").is(200).has(ada)
}

func TestPlainHandlersUseTheFactorysValidatorAndReplyAfterTheFlush(t *testing.T) {
	type input struct {
		Name  string  `json:"name" validate:"shouted"`
		Email *string `json:"email"`
	}
	rules := validator.New()
	if err := rules.RegisterValidation("shouted", func(f validator.FieldLevel) bool { return strings.HasSuffix(f.Field().String(), "!") }); err != nil {
		t.Fatal(err)
	}
	f := pctxtest.Factory(t, pctxtest.SQLite(t), pctx.Config{Validator: rules}, pctx.Entity[user]{Table: "users"})
	a := newApp(t, web.Limits{})
	a.router.With(middleware.Transaction(f)).Post("/", func(w http.ResponseWriter, r *http.Request) {
		in, err := web.Decode[input](r)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		u := &user{Name: in.Name, Email: in.Email}
		if err := f.Run(r.Context(), func(ctx context.Context) error {
			m, _ := f.From(ctx)
			return m.Persist(ctx, u)
		}); err != nil {
			t.Error(err)
		}
		w.Header().Set("Location", "/welcome")
		web.Reply(w, r, http.StatusCreated, u)
	})
	a.serve(request("POST", "/", `{"name":"Ada"}`)).is(422).blames("/name")
	a.serve(request("POST", "/", `{"name":"Ada!","email":"a@example.com"}`)).is(201).has(`{"ID":1,"Version":1}`)
	a.serve(request("POST", "/", `{"name":"Eve!","email":"a@example.com"}`)).is(409).hasHeader("Location", "")
}

func TestBadWiringOfAHandlerPanicsWithTheCure(t *testing.T) {
	type (
		byID struct {
			ID int `path:"id"`
		}
		mixed struct {
			ID   int    `path:"id"`
			Name string `json:"name"`
		}
		deep struct {
			Filter map[string]string `query:"filter"`
		}
		badDefault struct {
			Limit int `query:"limit" default:"many"`
		}
	)
	api, none := usersApp(t).api, web.Operation{}
	wantPanic(t, "a method and a path", func() { web.Handle(api, "/x", none, echo[struct{}]) })
	wantPanic(t, "has no {id}", func() { web.Handle(api, "GET /x", none, echo[byID]) })
	wantPanic(t, "only headers and a Body", func() { web.Handle(api, "GET /x/{id}", none, echo[byID]) })
	wantPanic(t, "by value", func() { web.Handle(api, "GET /x/{id}", none, echo[*byID]) })
	wantPanic(t, "field named Body", func() { web.Handle(api, "PUT /x/{id}", none, echo[mixed]) })
	wantPanic(t, "TextUnmarshaler", func() { web.Handle(api, "GET /x", none, echo[deep]) })
	wantPanic(t, "default of Limit", func() { web.Handle(api, "GET /x", none, echo[badDefault]) })
	wantPanic(t, "a GET has no body", func() { web.Handle(api, "GET /x", none, echo[userInput]) })
	wantPanic(t, "JSON cannot hold", func() { web.Handle(api, "PUT /x", none, echo[chan int]) })
	wantPanic(t, "not one of success", func() { web.Handle(api, "PUT /x", web.Operation{Status: 404}, echo[struct{}]) })
	wantPanic(t, "same names", func() { web.Handle(api, "POST /users/{key}", none, echo[struct{}]) })
}
