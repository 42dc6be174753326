package web_test

import (
	"context"
	"slices"
	"testing"

	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestHandleListAnswersAsAResourceDoes(t *testing.T) {
	type others struct {
		Not string `query:"not" validate:"required"`
	}
	var feed func(context.Context, others) (repo.Query[user], error)
	a := withFourUsers(t, func(a *app, _ *userResource) {
		feed = func(_ context.Context, in others) (repo.Query[user], error) {
			return a.users.Where(userName.Ne(in.Not)).OrderBy(userName.Desc()), nil
		}
		web.HandleList[userView](a.api, "GET /feed", web.Operation{}, feed, nil)
	})
	if got := a.walk("/feed?not=Bob&limit=1"); !slices.Equal(got, []int{4, 3, 1}) {
		t.Errorf("got %v", got)
	}
	for _, limit := range []string{"2", "3"} {
		a.do("GET", "/feed?not=Bob&limit="+limit, "").has(a.do("GET", "/users?name.ne=Bob&sort=-name&limit="+limit, "").text)
	}
	a.do("GET", "/feed", "").is(400).blames("not")
	a.do("GET", "/feed?not=Bob&limit=101", "").is(400).blames("limit")
	a.do("GET", "/feed?not=Bob&cursor=nonsense", "").is(400).says("cursor")

	type limited struct {
		Limit int `query:"limit"`
	}
	wantPanic(t, "a list is a GET", func() { web.HandleList[userView](a.api, "POST /x", web.Operation{}, feed, nil) })
	wantPanic(t, "remove the field Limit", func() {
		web.HandleList[userView](a.api, "GET /x", web.Operation{},
			func(context.Context, limited) (repo.Query[user], error) { return a.users.Query(), nil }, nil)
	})
}
