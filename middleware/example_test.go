package middleware_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type User struct {
	ID           int64  `db:"id,pk"`
	Name         string `db:"name,unique"`
	FailedLogins int    `db:"failed_logins"`
	Version      int64  `db:"version,version"`
}

// openUsers returns a database with the users 1, Ada, and 2, Bob.
func openUsers() (*pctx.Database, *pctx.Factory, *repo.Repository[User, int64]) {
	db, err := sqlite.Open(":memory:")
	if err != nil {
		log.Fatal(err)
	}
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[User]{Table: "users"})
	if err != nil {
		log.Fatal(err)
	}
	if err := f.CreateSchema(context.Background()); err != nil {
		log.Fatal(err)
	}
	db.DB().MustExec("INSERT INTO users (id, name, failed_logins, version) VALUES (1, 'Ada', 0, 1), (2, 'Bob', 0, 1)")
	return db, f, repo.MustNew[User, int64](f)
}

// try posts to h, and prints the status and what the database then holds of user 1.
func try(db *pctx.Database, h http.Handler, path string) {
	w := httptest.NewRecorder()
	h.ServeHTTP(w, httptest.NewRequest("POST", path, nil))
	var u User
	if err := db.DB().Get(&u, "SELECT * FROM users WHERE id = 1"); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d %s, failed logins: %d\n", w.Code, u.Name, u.FailedLogins)
}

// The handler answers 204 both times. The second name is taken, so the commit fails and the client gets 409.
func ExampleTransaction() {
	db, f, users := openUsers()
	defer db.Close()

	mux := http.NewServeMux()
	mux.HandleFunc("POST /rename/{name}", func(w http.ResponseWriter, r *http.Request) {
		user, err := users.FindByID(r.Context(), 1)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		user.Name = r.PathValue("name")
		w.WriteHeader(http.StatusNoContent)
	})
	handler := middleware.Transaction(f)(mux)

	try(db, handler, "/rename/Grace")
	try(db, handler, "/rename/Bob")
	// Output:
	// 204 Grace, failed logins: 0
	// 409 Grace, failed logins: 0
}

func ExampleTransactionWith_commitOn() {
	db, f, users := openUsers()
	defer db.Close()

	refuse := func(w http.ResponseWriter, r *http.Request) {
		user, err := users.FindByID(r.Context(), 1)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		user.FailedLogins++
		w.WriteHeader(http.StatusUnauthorized)
	}
	r := chi.NewRouter()
	r.Use(middleware.Transaction(f))
	r.Post("/forgets", refuse)
	r.With(middleware.TransactionWith(f, middleware.Options{CommitOn: []int{401}})).Post("/counts", refuse)

	try(db, r, "/forgets")
	try(db, r, "/counts")
	// Output:
	// 401 Ada, failed logins: 0
	// 401 Ada, failed logins: 1
}

func ExampleTransactionWith_retry() {
	db, f, users := openUsers()
	defer db.Close()

	replay := middleware.TransactionWith(f, middleware.Options{Retry: pctx.Retry{Attempts: 3, Stale: true}})
	handler := replay(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, err := users.FindByID(r.Context(), 1)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		fmt.Println("read version", user.Version)
		user.FailedLogins++
		// Somebody else gets in first, once.
		db.DB().MustExec("UPDATE users SET failed_logins = 10, version = 2 WHERE id = 1 AND version = 1")
	}))

	try(db, handler, "/")
	// Output:
	// read version 1
	// read version 2
	// 200 Ada, failed logins: 11
}
