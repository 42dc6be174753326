package web_test

import (
	"context"
	"fmt"
	"net/http/httptest"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

// The same request is sent twice. The first changes the member, so the second names a version that is gone.
func ExamplePreconditions() {
	f, closeDatabase := openFactory()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, members := web.New(r, web.Config{}), repo.MustNew[Member, int64](f)

	type Reset struct {
		ID int64 `path:"id"`
		web.Preconditions
	}
	type Tagged struct {
		ETag string `header:"ETag"`
		Body MemberView
	}
	show := func(ctx context.Context, m *Member) (shown Tagged, err error) {
		if shown.Body, err = web.View[MemberView](ctx, m); err == nil {
			shown.ETag, err = web.ETag(ctx, m, shown.Body)
		}
		return shown, err
	}
	web.Handle(api, "POST /members/{id}/reset", web.Operation{}, func(ctx context.Context, in Reset) (Tagged, error) {
		m, err := members.FindByID(ctx, in.ID)
		if err != nil {
			return Tagged{}, err
		}
		current, err := show(ctx, m)
		if err == nil {
			err = in.Check(current.ETag)
		}
		if err != nil {
			return Tagged{}, err
		}
		m.Points = 100
		return show(ctx, m)
	})

	for range 2 {
		w, req := httptest.NewRecorder(), httptest.NewRequest("POST", "/members/1/reset", nil)
		req.Header.Set("If-Match", `"1"`)
		r.ServeHTTP(w, req)
		fmt.Println(w.Code, w.Header().Values("ETag"))
	}
	// Output:
	// 200 ["2"]
	// 412 []
}
