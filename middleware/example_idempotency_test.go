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

type Payment struct {
	ID int64 `db:"id,pk,auto"`
}

type userIDKey struct{}

// login stands in for middleware that checks credentials.
func login(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		user, _, _ := r.BasicAuth()
		next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), userIDKey{}, user)))
	})
}

// Ada's second request is a repeat, and pays nothing. Bob's key is his own, although it is spelt the same.
func ExampleIdempotency() {
	db, err := sqlite.Open(":memory:")
	if err != nil {
		log.Fatal(err)
	}
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Payment]{}, middleware.IdempotencyTable("idempotency_keys"))
	if err != nil {
		log.Fatal(err)
	}
	if err := f.CreateSchema(context.Background()); err != nil {
		log.Fatal(err)
	}
	defer db.Close()
	payments := repo.MustNew[Payment, int64](f)
	pay := func(w http.ResponseWriter, r *http.Request) {
		payment, err := payments.Save(r.Context(), &Payment{})
		if err != nil {
			web.Error(w, r, err)
			return
		}
		fmt.Fprint(w, "payment ", payment.ID)
	}

	keyed := middleware.TransactionWith(f, middleware.Options{Idempotency: &middleware.Idempotency{
		Caller: func(r *http.Request) (string, error) {
			id, _ := r.Context().Value(userIDKey{}).(string) // put there by login
			return id, nil
		},
	}})
	r := chi.NewRouter()
	r.Use(middleware.Transaction(f), login)
	r.With(keyed).Post("/payments", pay)

	for _, user := range []string{"ada", "ada", "bob"} {
		w, req := httptest.NewRecorder(), httptest.NewRequest("POST", "/payments", nil)
		req.SetBasicAuth(user, "")
		req.Header.Set("Idempotency-Key", `"8e03978e"`)
		r.ServeHTTP(w, req)
		fmt.Println(user, w.Body, w.Header().Values("Idempotent-Replayed"))
	}
	// Output:
	// ada payment 1 []
	// ada payment 1 [true]
	// bob payment 2 []
}
