package main

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
	"github.com/steward/steward/web/swagger"
)

func (s *shop) routes() http.Handler {
	r := chi.NewRouter()
	r.Use(chimiddleware.Recoverer)
	r.NotFound(web.NotFound)
	r.MethodNotAllowed(web.MethodNotAllowed)

	api := web.New(r, web.Config{
		Title:       "Steward sample shop",
		Version:     "1.0",
		Description: "Members, items and orders. There is no login: anyone who can reach the shop can read and change everything.",
	})
	reads := api.With(middleware.TransactionWith(s.factory, middleware.Options{ReadOnly: true}))
	// Locks settle most conflicts. Replay covers the rest: a deadlock, or a write on another node of a cluster.
	writes := api.With(middleware.TransactionWith(s.factory, middleware.Options{
		Retry: pctx.Retry{Attempts: 20, Stale: true},
		// A client that gets no answer sends its request again under the same Idempotency-Key.
		Idempotency: &middleware.Idempotency{Caller: anyone},
	}))

	mount(reads, writes, "/api/members", web.Resource[Member, int64, MemberInput, MemberView]{
		Repo:    s.members,
		Filters: []string{"name", "email", "age", "nickname"},
		Sorts:   []string{"name", "email", "age", "nickname"},
	})
	mount(reads, writes, "/api/items", web.Resource[Item, int64, ItemInput, ItemView]{
		Repo:    s.items,
		Filters: []string{"name", "price", "stock"},
		Sorts:   []string{"name", "price", "stock"},
	})
	mount(reads, writes, "/api/orders", web.Resource[Order, int64, OrderInput, OrderView]{
		Repo:    s.orders,
		Ops:     web.List | web.Get | web.Create,
		Filters: []string{"memberId", "status", "total", "createdAt"},
		Sorts:   []string{"total", "createdAt"},
		Create:  s.placeOrder,
	})
	web.Handle(writes, "POST /api/orders/{id}/cancel", web.Operation{
		Summary: "Cancel an order and return its stock",
		Tags:    []string{"orders"},
		Errors:  []int{http.StatusNotFound, http.StatusConflict},
	}, s.cancelOrder)

	web.Handle(reads, "GET /healthz", web.Operation{
		Summary: "Check that the database answers",
		Tags:    []string{"health"},
		Errors:  []int{http.StatusServiceUnavailable},
	}, s.health)
	r.Get("/openapi.json", api.ServeOpenAPI)
	r.Mount("/docs", swagger.Handler("/docs", "/openapi.json"))
	r.Method(http.MethodGet, "/", http.RedirectHandler("/docs", http.StatusFound))
	return r
}

// anyone names the caller that a key belongs to. The shop has no login and no secrets, so all its clients are one.
// With a login this must return the user's ID, or one user could read another's responses.
func anyone(*http.Request) (string, error) { return "anyone", nil }

// mount serves a resource's reads with no lock, and has each write lock its row first, so that
// requests that change the same row queue and are all served.
func mount[T, In, Out any](reads, writes *web.API, path string, res web.Resource[T, int64, In, Out]) {
	const reading = web.List | web.Get
	ops := cmp.Or(res.Ops, reading|web.Create|web.Replace|web.Patch|web.Delete)

	res.Ops = ops & reading
	web.Mount(reads, path, res)

	res.Ops = ops &^ reading
	res.Find = func(ctx context.Context, id int64) (*T, error) { return res.Repo.LockByID(ctx, id, pctx.ForUpdate) }
	web.Mount(writes, path, res)
}

// Health is the answer of a shop that is ready.
type Health struct {
	Status string `json:"status" example:"ok"`
}

func (s *shop) health(ctx context.Context, _ struct{}) (Health, error) {
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	if err := s.db.DB().PingContext(ctx); err != nil {
		// The client gets the problem for ErrUnavailable, and the log gets the cause.
		return Health{}, fmt.Errorf("%w: %w", pctx.ErrUnavailable, err)
	}
	return Health{Status: "ok"}, nil
}
