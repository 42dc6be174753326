package web_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type Member struct {
	ID      int64  `db:"id,pk,auto"`
	Name    string `db:"name"`
	Points  int    `db:"points"`
	Version int64  `db:"version,version"`
}

// MemberInput is what a client may write.
type MemberInput struct {
	Name string `json:"name" validate:"required,max=80" example:"Ada"`
}

// MemberView is what a client may read.
type MemberView struct {
	ID      int64  `json:"id"`
	Name    string `json:"name"`
	Points  int    `json:"points"`
	Version int64  `json:"version"`
}

func ExampleMount() {
	f, closeDatabase := openFactory()
	defer closeDatabase()

	r := chi.NewRouter()
	r.Use(middleware.Transaction(f))
	api := web.New(r, web.Config{Title: "Club", Version: "1.0"})
	web.Mount(api, "/members", web.Resource[Member, int64, MemberInput, MemberView]{
		Repo:    repo.MustNew[Member, int64](f),
		Filters: []string{"name", "points"},
		Sorts:   []string{"name"},
	})
	r.Get("/openapi.json", api.ServeOpenAPI)

	call(r, "POST /members", `{"name":"Grace"}`)
	call(r, "PATCH /members/2", `{"name":"Grace Hopper","version":1}`)
	call(r, "GET /members?name.prefix=G", "")
	call(r, "POST /members", `{"name":""}`)
	// Output:
	// 201 {"id":2,"name":"Grace","points":0,"version":1}
	// 200 {"id":2,"name":"Grace Hopper","points":0,"version":2}
	// 200 {"items":[{"id":2,"name":"Grace Hopper","points":0,"version":2}],"next":null}
	// 422 {"title":"Unprocessable Entity","status":422,"detail":"name is required","errors":[{"pointer":"/name","detail":"is required","code":"required"}]}
}

func ExampleResource() {
	f, closeDatabase := openFactory()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, members := web.New(r, web.Config{}), repo.MustNew[Member, int64](f)

	web.Mount(api, "/members", web.Resource[Member, int64, MemberInput, MemberView]{
		Repo: members,
		Ops:  web.List | web.Get | web.Create | web.Delete,
		Create: func(_ context.Context, in MemberInput) (*Member, error) {
			return &Member{Name: in.Name, Points: 100}, nil
		},
		Authorize: func(_ context.Context, op web.Op, m *Member) error {
			switch {
			case op == web.List: // m is nil
				return nil
			case op == web.Delete && m.Points > 0:
				return web.Errorf(http.StatusForbidden, "%s still has points", m.Name)
			}
			return nil
		},
	})

	call(r, "POST /members", `{"name":"Grace"}`)
	call(r, "DELETE /members/2", "")
	call(r, "GET /members", "")
	// Output:
	// 201 {"id":2,"name":"Grace","points":100,"version":1}
	// 403 {"title":"Forbidden","status":403,"detail":"Grace still has points"}
	// 200 {"items":[{"id":1,"name":"Ada","points":0,"version":1},{"id":2,"name":"Grace","points":100,"version":1}],"next":null}
}

func ExampleHandle() {
	f, closeDatabase := openFactory()
	defer closeDatabase()
	r := chi.NewRouter().With(middleware.Transaction(f))
	api, members := web.New(r, web.Config{}), repo.MustNew[Member, int64](f)

	type Award struct {
		ID   int64 `path:"id"`
		Body struct {
			Points int `json:"points" validate:"min=1"`
		}
	}
	web.Handle(api, "POST /members/{id}/awards", web.Operation{Summary: "Award points"},
		func(ctx context.Context, in Award) (MemberView, error) {
			m, err := members.FindByID(ctx, in.ID)
			if err != nil {
				return MemberView{}, err
			}
			m.Points += in.Body.Points
			return web.View[MemberView](ctx, m)
		})

	call(r, "POST /members/1/awards", `{"points":5}`)
	// Output: 200 {"id":1,"name":"Ada","points":5,"version":2}
}

func ExampleDecode() {
	f, closeDatabase := openFactory()
	defer closeDatabase()
	members := repo.MustNew[Member, int64](f)

	mux := http.NewServeMux()
	mux.HandleFunc("POST /members", func(w http.ResponseWriter, r *http.Request) {
		in, err := web.Decode[MemberInput](r)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		m := &Member{Name: in.Name}
		if err := members.Persist(r.Context(), m); err != nil {
			web.Error(w, r, err)
			return
		}
		web.Reply(w, r, http.StatusCreated, m) // flushes first, so m has its key
	})
	handler := middleware.Transaction(f)(mux)

	call(handler, "POST /members", `{"name":"Grace"}`)
	// Output: 201 {"ID":2,"Name":"Grace","Points":0,"Version":1}
}

// openFactory makes a database that holds one member, Ada.
func openFactory(more ...pctx.Mapping) (f *pctx.Factory, closeDatabase func()) {
	must := func(err error) {
		if err != nil {
			log.Fatal(err)
		}
	}
	dir, err := os.MkdirTemp("", "club")
	must(err)
	db, err := sqlite.Open(filepath.Join(dir, "club.db"))
	must(err)
	f, err = pctx.NewFactory(db, pctx.Config{}, append(more, pctx.Entity[Member]{Table: "members"})...)
	must(err)
	must(f.CreateSchema(context.Background()))
	must(f.Run(context.Background(), func(ctx context.Context) error {
		return repo.MustNew[Member, int64](f).Persist(ctx, &Member{Name: "Ada"})
	}))
	return f, func() {
		must(db.Close())
		must(os.RemoveAll(dir))
	}
}

// call prints the reply to a request.
func call(h http.Handler, route, body string) {
	method, target, _ := strings.Cut(route, " ")
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest(method, target, strings.NewReader(body)))
	fmt.Print(w.Code, " ", w.Body)
}
