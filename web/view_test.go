package web_test

import (
	"context"
	"slices"
	"testing"

	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestViewGetsAPageAtOnceAndMustAnswerForAllOfIt(t *testing.T) {
	var sizes []int
	a := withFourUsers(t, func(_ *app, r *userResource) {
		r.View = func(_ context.Context, page []*user) (views []userView, _ error) {
			sizes = append(sizes, len(page))
			for _, u := range page[:min(len(page), 3)] {
				views = append(views, userView{ID: u.ID})
			}
			return views, nil
		}
	})
	sizes = nil
	if got := a.walk("/users?limit=3"); !slices.Equal(got, []int{1, 2, 3, 4}) {
		t.Errorf("got %v", got)
	}
	a.do("GET", "/users/2", "").has(`{"id":2}`)
	a.do("GET", "/users?id=9", "").has(`{"items":[],"next":null}`)
	if !slices.Equal(sizes, []int{3, 1, 1}) {
		t.Errorf("View saw pages of %v", sizes)
	}
	a.serve(request("GET", "/users", "")).is(500)
}

func TestACollectionShownByNamesPanicsWithTheCure(t *testing.T) {
	type names struct{ Lines []string }
	a := usersApp(t)
	baskets := repo.MustNew[basket, int64](a.factory)
	wantPanic(t, "set View and fill such a field there", func() {
		web.Mount(a.api, "/x", web.Resource[basket, int64, basketInput, names]{Repo: baskets})
	})
	wantPanic(t, "apply it in Create and Update", func() {
		web.Mount(a.api, "/x", web.Resource[basket, int64, names, basketView]{Repo: baskets})
	})
}
