package manual

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type Member struct {
	ID      int64  `db:"id,pk,auto" json:"id"`
	Name    string `db:"name" json:"name" validate:"required"`
	Version int64  `db:"version,version" json:"version"`
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func Example() {
	db, err := sqlite.Open(":memory:") // or a path, or postgres.Open(url), or mysql.Open(dsn)
	check(err)
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Member]{Table: "members"})
	check(err)
	check(f.CreateSchema(context.Background()))
	members := repo.MustNew[Member, int64](f)

	r := chi.NewRouter()
	r.Use(middleware.Transaction(f))
	r.Post("/members/{id}/rename", func(w http.ResponseWriter, r *http.Request) {
		id, _ := strconv.ParseInt(chi.URLParam(r, "id"), 10, 64)
		m, err := members.FindByID(r.Context(), id)
		if err != nil {
			web.Error(w, r, err) // 404, as an RFC 9457 problem
			return
		}
		m.Name = r.FormValue("name") // no update call: validated and committed before the client sees a status
	})

	type MemberInput struct {
		Name string `json:"name"`
	}
	api := web.New(r, web.Config{Title: "Club"})
	web.Mount(api, "/members", web.Resource[Member, int64, MemberInput, Member]{Repo: members, Sorts: []string{"name"}})

	send := func(method, target, body string) {
		reply := httptest.NewRecorder()
		r.ServeHTTP(reply, httptest.NewRequest(method, target, strings.NewReader(body)))
		fmt.Println(strings.TrimSpace(fmt.Sprint(reply.Code, " ", reply.Body)))
	}
	send("POST", "/members", `{"name":"A"}`)
	send("POST", "/members/1/rename?name=Ada", "")
	send("GET", "/members/1", "")
	check(db.Close())
	// Output:
	// 201 {"id":1,"name":"A","version":1}
	// 200
	// 200 {"id":1,"name":"Ada","version":2}
}
