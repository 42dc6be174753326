package web_test

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestOffsetPagesHaveATotalAndLinks(t *testing.T) {
	eachDocsApp(t, func(t *testing.T, a docsApp) {
		web.Mount(a.api, "/docs/{docId}/rows", rowResource{Repo: a.rows, OffsetPages: true, Filters: []string{"qty"}, Sorts: []string{"qty"}})
		for _, qty := range []int{5, 5, 7, 0} { // the rows 3 to 6
			a.do("POST", "/docs/1/rows", fmt.Sprintf(`{"qty":%d}`, qty)).is(201)
		}
		link := func(offset int, relation string) string {
			return fmt.Sprintf(`</docs/1/rows?limit=2&offset=%d&qty.gt=0&sort=-qty>; rel="%s"`, offset, relation)
		}
		for offset, want := range map[string]struct {
			ids   []int
			links string
		}{
			"":           {[]int{5, 3}, link(2, "next")},
			"1":          {[]int{3, 4}, link(3, "next") + ", " + link(0, "prev")},
			"2":          {[]int{4, 1}, link(0, "prev")},
			"3":          {[]int{1}, link(1, "prev")},
			"5":          {nil, link(3, "prev")},
			"2147483646": {nil, link(2147483644, "prev")},
		} {
			got := a.do("GET", "/docs/1/rows?qty.gt=0&sort=-qty&limit=2&offset="+offset, "").is(200).has(`{"total":4}`).hasHeader("Link", want.links)
			if !slices.Equal(got.ids(), want.ids) || !strings.Contains(got.text, `"items":[`) {
				t.Errorf("offset %q gave %s; want %v", offset, got.text, want.ids)
			}
		}
		a.do("GET", "/docs/1/rows?limit=1&offset=2147483646", "").is(200).has(`{"items":[],"total":5}`)
	})
}

func TestABadOffsetIsRefusedBeforeAnySQL(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/offsets", rowResource{Repo: a.rows, OffsetPages: true})
	web.Mount(a.api, "/cursors", rowResource{Repo: a.rows})
	for _, offset := range []string{"-1", "x", "1.5", "2147483647", "99999999999999999999", "1&offset=2"} {
		a.do("GET", "/offsets?offset="+offset, "").is(400).blames("offset")
	}
	a.do("GET", "/offsets?cursor=x", "").is(400).says("limit, offset, sort")
	a.do("GET", "/cursors?offset=1", "").is(400).says("limit, cursor, sort")
	a.sql.WantTrips(t, 0)
}

func TestHandleListPagesByOffsetToo(t *testing.T) {
	a := sqliteDocsApp(t)
	all := func(context.Context, struct{}) (repo.Query[docRow], error) { return a.rows.Query(), nil }
	web.HandleList[rowData](a.api, "GET /rows", web.Operation{OffsetPages: true}, all, nil)
	a.do("GET", "/rows?limit=1&offset=1", "").is(200).has(`{"items":[{"id":2,"qty":1,"steps":null}],"total":2}`)
	if document := string(a.api.OpenAPI()); !strings.Contains(document, `"offset"`) || strings.Contains(document, `"cursor"`) {
		t.Errorf("the document is %s", document)
	}
	type skipping struct {
		Skip int `query:"offset"`
	}
	wantPanic(t, "remove the field Skip", func() {
		web.HandleList[rowData](a.api, "GET /x", web.Operation{OffsetPages: true},
			func(context.Context, skipping) (repo.Query[docRow], error) { return a.rows.Query(), nil }, nil)
	})
	wantPanic(t, "is for HandleList", func() { web.Handle(a.api, "GET /x", web.Operation{OffsetPages: true}, echo[struct{}]) })
}

// A page in a shape that the API's clients already expect.
func ExampleHandle_page() {
	f, closeDatabase := openBlog()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, posts := web.New(r, web.Config{}), repo.MustNew[Post, int64](f)
	postTitle := repo.Field(func(p *Post) *string { return &p.Title })

	type Window struct {
		Limit  int `query:"limit" default:"20" validate:"min=1,max=100"`
		Offset int `query:"offset" validate:"min=0"`
	}
	type Titles struct {
		Titles []string `json:"titles"`
		Count  int64    `json:"titlesCount"`
	}
	web.Handle(api, "GET /titles", web.Operation{}, func(ctx context.Context, in Window) (out Titles, err error) {
		newest := posts.Query().OrderBy(postID.Desc())
		if out.Titles, err = repo.Values(ctx, newest.Offset(in.Offset).Limit(in.Limit), postTitle); err == nil {
			out.Count, err = newest.Count(ctx)
		}
		return out, err
	})

	call(r, "GET /titles?limit=1&offset=1", "")
	call(r, "GET /titles?offset=2", "")
	// Output:
	// 200 {"titles":["Bugs"],"titlesCount":2}
	// 200 {"titles":[],"titlesCount":2}
}
