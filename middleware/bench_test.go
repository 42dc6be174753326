package middleware_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

type discard struct{ header http.Header }

func (d discard) Header() http.Header       { return d.header }
func (discard) Write(p []byte) (int, error) { return len(p), nil }
func (discard) WriteHeader(int)             {}

// BenchmarkOverhead is a request through chi that sends no SQL.
func BenchmarkOverhead(b *testing.B) {
	f := pctxtest.Factory(b, pctxtest.SQLite(b), pctx.Config{}, pctx.Entity[Account]{}, pctx.Entity[Note]{})
	body := make([]byte, 500)
	for _, c := range []struct {
		name  string
		chain chi.Middlewares
	}{{"without", nil}, {"with", chi.Chain(middleware.Transaction(f))}} {
		b.Run(c.name, func(b *testing.B) {
			router := chi.NewRouter()
			router.Use(c.chain...)
			router.Get("/accounts/{id}", func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Content-Type", "application/json")
				_, _ = w.Write(body)
			})
			w, r := discard{http.Header{}}, httptest.NewRequest("GET", "/accounts/1", nil)
			for _, name := range []string{"Accept", "Accept-Encoding", "Authorization", "User-Agent"} {
				r.Header.Set(name, "x")
			}
			b.ReportAllocs()
			for b.Loop() {
				clear(w.header)
				router.ServeHTTP(w, r)
			}
		})
	}
}
