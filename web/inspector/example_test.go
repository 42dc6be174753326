package inspector_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"regexp"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web/inspector"
)

// The handler looks its items up one by one, and the page says so.
func Example() {
	type Item struct {
		ID int64 `db:"id,pk"`
	}
	db, err := sqlite.Open(":memory:")
	if err != nil {
		panic(err)
	}
	defer db.Close()
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Item]{})
	if err != nil {
		panic(err)
	}
	if err := f.CreateSchema(context.Background()); err != nil {
		panic(err)
	}
	items := repo.MustNew[Item, int64](f)

	inspect := inspector.New(inspector.Config{})
	r := chi.NewRouter()
	r.Use(inspect.Record, middleware.Transaction(f))
	r.Mount("/_inspect", inspect)
	r.Get("/cart", func(_ http.ResponseWriter, r *http.Request) {
		for _, id := range []int64{1, 2, 3} {
			_, _ = items.FindByID(r.Context(), id)
		}
	})

	r.ServeHTTP(httptest.NewRecorder(), httptest.NewRequest("GET", "/cart", nil))
	page, visit := httptest.NewRecorder(), httptest.NewRequest("GET", "http://localhost/_inspect", nil)
	visit.RemoteAddr = "127.0.0.1:50000"
	r.ServeHTTP(page, visit)
	fmt.Println(regexp.MustCompile(`The same query[^<]*`).FindString(page.Body.String()))
	// Output: The same query ran 3 times: find Item
}

// In a container the browser is not on loopback, so the page needs a rule of its own.
func ExampleConfig_allow() {
	inspect := inspector.New(inspector.Config{Allow: func(r *http.Request) bool {
		return r.Host == "localhost:8080" // safe only if the port is published on 127.0.0.1
	}})
	for _, url := range []string{"http://localhost:8080/", "http://example.com/"} {
		w := httptest.NewRecorder()
		inspect.ServeHTTP(w, httptest.NewRequest("GET", url, nil))
		fmt.Println(w.Code)
	}
	// Output:
	// 200
	// 403
}
