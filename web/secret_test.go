package web_test

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestAnOutputThatShowsASecretPanicsWithTheCure(t *testing.T) {
	type (
		token struct {
			ID   int64  `db:"id,pk,auto"`
			Text string `db:"text,secret"`
		}
		renamed struct {
			Hash string `merge:"Password"`
		}
		nested   struct{ Owner *renamed }
		wrapped  struct{ Found map[string][]*token }
		embedded struct{ token }
		hidden   struct {
			Name     string `json:"name"`
			Password string `json:"-"`
		}
		meant struct {
			Password string `json:"password" merge:"-"`
		}
	)
	a := newApp(t, web.Limits{}, pctx.Entity[token]{})
	tokens := repo.MustNew[token, int64](a.factory)
	wantPanic(t, `tag it json:"-"`, func() { web.Mount(a.api, "/x", web.Resource[token, int64, token, token]{Repo: tokens}) })
	wantPanic(t, "Hash shows user.Password", func() { web.Mount(a.api, "/x", web.Resource[user, int64, userInput, renamed]{Repo: a.users}) })
	wantPanic(t, "Hash shows user.Password", func() {
		web.Mount(a.api, "/x", web.Resource[basket, int64, basketInput, nested]{Repo: repo.MustNew[basket, int64](a.factory)})
	})
	wantPanic(t, "tagged secret", func() {
		web.Handle(a.api, "GET /x", web.Operation{}, func(context.Context, struct{}) (out wrapped, _ error) { return out, nil })
	})
	wantPanic(t, "tagged secret", func() {
		web.HandleList(a.api, "GET /x", web.Operation{},
			func(context.Context, struct{}) (repo.Query[token], error) { return tokens.Query(), nil },
			func(_ context.Context, page []*token) ([]embedded, error) { return []embedded{{*page[0]}}, nil })
	})

	web.Mount(a.api, "/whole", web.Resource[user, int64, userInput, user]{Repo: a.users}) // its secret is tagged json:"-"
	web.Mount(a.api, "/hidden", web.Resource[user, int64, userInput, hidden]{Repo: a.users})
	web.Mount(a.api, "/meant", web.Resource[user, int64, userInput, meant]{
		Repo: a.users, Ops: web.Get,
		View: func(_ context.Context, u []*user) ([]meant, error) { return []meant{{u[0].Password}}, nil },
	})
	a.do("POST", "/hidden", `{"name":"Ada"}`).is(201)
	a.exec(`UPDATE users SET password = 'once'`)
	if got := a.do("GET", "/hidden/1", "").text; got != `{"name":"Ada"}`+"\n" {
		t.Errorf("got %s", got)
	}
	a.do("GET", "/meant/1", "").has(`{"password":"once"}`)
}
