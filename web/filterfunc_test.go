package web_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type basketFilters = map[string]func(context.Context, []string) (repo.Cond[basket], error)

func TestFilterFuncsReachThroughAssociations(t *testing.T) {
	owner := repo.Ref(func(b *basket) *pctx.Ref[user] { return &b.Owner })
	calls := 0
	byOwner := func(_ context.Context, names []string) (repo.Cond[basket], error) {
		if calls++; names[0] == "" {
			return repo.Cond[basket]{}, web.Errorf(400, "name an owner")
		}
		return owner.Has(userName.In(names...)), nil
	}
	mount := func(a *app, path string, funcs basketFilters, filters ...string) {
		web.Mount(a.api, path, web.Resource[basket, int64, basketInput, basketView]{
			Repo: repo.MustNew[basket, int64](a.factory), Filters: filters, FilterFuncs: funcs,
		})
	}
	a := withFourUsers(t, func(a *app, _ *userResource) { mount(a, "/found", basketFilters{"by": byOwner}, "id") })
	for i := range 8 {
		a.do("POST", "/baskets", fmt.Sprintf(`{"ownerId":%d}`, 1+i%4)).is(201)
	}
	for query, want := range map[string][]int{"by=Bob": {2, 6}, "by=Bob&by=Ada&id.gt=1": {2, 5, 6}, "by=Eve": nil, "id.gt=6": {7, 8}} {
		if got := a.walk("/found?limit=1&" + query); !slices.Equal(got, want) {
			t.Errorf("%s gave %v; want %v", query, got, want)
		}
	}
	a.do("GET", "/found?by=", "").is(400).says("name an owner")
	if !strings.Contains(string(a.api.OpenAPI()), `"name": "by"`) {
		t.Error("the document lacks the filter")
	}

	calls = 0
	a.sql.Reset()
	for _, query := range []string{"by=%00", "by=%FF", "by=" + strings.Repeat("a", 1001), strings.Repeat("by=a&", 21)} {
		a.do("GET", "/found?"+query, "").is(400).blames("by")
	}
	a.do("GET", "/found?id=1&"+strings.Repeat("by=a&", 20), "").is(400).says("limit of 20")
	a.do("GET", "/found?by=Ada&typo=1", "").is(400).says("id, by")
	if a.sql.WantStatements(t, pctxtest.Counts{}); calls != 0 {
		t.Errorf("the function ran for %d refused requests", calls)
	}

	wantPanic(t, "put it in FilterFuncs", func() { mount(a, "/x", nil, "lines") })
	wantPanic(t, "already a parameter", func() { mount(a, "/x", basketFilters{"id.gt": byOwner}, "id") })
	wantPanic(t, "already a parameter", func() { mount(a, "/x", basketFilters{"sort": byOwner}) })
	wantPanic(t, "a function", func() { mount(a, "/x", basketFilters{"by": nil}) })
}
