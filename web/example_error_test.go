package web_test

import (
	"cmp"
	"context"
	"net/http"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func ExampleProblem() {
	r := chi.NewRouter()
	web.Handle(web.New(r, web.Config{}), "POST /exports", web.Operation{}, func(context.Context, struct{}) (struct{}, error) {
		return struct{}{}, &web.Problem{
			Status:     http.StatusTooManyRequests,
			Header:     http.Header{"Retry-After": {"60"}},
			Extensions: map[string]any{"quota": 5},
		}
	})

	call(r, "POST /exports", "")
	// Output: 429 {"title":"Too Many Requests","status":429,"quota":5}
}

func ExampleNewErrorFormat() {
	f, closeDatabase := openFactory()
	defer closeDatabase()

	type Failure struct {
		Errors map[string][]string `json:"errors"`
	}
	format := web.NewErrorFormat(func(_ *http.Request, p web.Problem) Failure {
		byField := map[string][]string{}
		for _, e := range p.Errors {
			name := e.Parameter + strings.TrimPrefix(e.Pointer, "/")
			byField[name] = append(byField[name], e.Detail)
		}
		if len(byField) == 0 {
			byField["request"] = []string{cmp.Or(p.Detail, p.Title)}
		}
		return Failure{byField}
	})
	r := chi.NewRouter()
	r.Use(format.Middleware, middleware.Transaction(f))
	r.NotFound(web.NotFound)
	api := web.New(r, web.Config{ErrorFormat: format})

	web.Mount(api, "/members", web.Resource[Member, int64, MemberInput, MemberView]{Repo: repo.MustNew[Member, int64](f)})
	call(r, "POST /members", `{}`)
	call(r, "GET /nowhere", "")
	// Output:
	// 422 {"errors":{"name":["is required"]}}
	// 404 {"errors":{"request":["nothing is served at this path"]}}
}
