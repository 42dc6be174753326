package middleware_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

var thrice = middleware.Options{Retry: pctx.Retry{Attempts: 3, Stale: true, Backoff: time.Microsecond}}

func TestAConflictIsReplayedHoweverTheHandlerMetIt(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		committed := 0
		for name, finish := range map[string]http.HandlerFunc{
			"at the commit":  func(http.ResponseWriter, *http.Request) {},
			"ignoring it":    func(_ http.ResponseWriter, r *http.Request) { _ = b.manager(r).Flush(r.Context()) },
			"before a flush": func(w http.ResponseWriter, _ *http.Request) { w.(http.Flusher).Flush() },
			"with its own error": func(w http.ResponseWriter, r *http.Request) {
				if b.manager(r).Flush(r.Context()) != nil {
					http.Error(w, "oops", 500)
				}
			},
			"with a problem": func(w http.ResponseWriter, r *http.Request) {
				if err := b.manager(r).Flush(r.Context()); err != nil {
					problem.Write(w, r, err)
				}
			},
		} {
			attempts := 0
			got := b.post(outerHeaders(b.with(thrice, func(w http.ResponseWriter, r *http.Request) {
				b.deposit(r)
				if attempts++; attempts < 3 {
					b.interfere()
					handlerHeaders(w)
				}
				finish(w, r)
				fmt.Fprint(w, name, attempts)
			})))
			got.want(t, 200, name+"3")
			wantOnlyOuterHeaders(t, got.header)
			committed++
			b.wantBalance(committed)
		}
		equal(t, "log", b.log.String(), "")
	})
}

func TestAReplaySeesTheRequestAsItArrived(t *testing.T) {
	b := sqliteBank(t)
	var seen []string
	h := func(w http.ResponseWriter, r *http.Request) {
		// The first attempt stops halfway, so the second reads from the recording and then from the client.
		body, err := io.ReadAll(io.LimitReader(r.Body, int64(4+100*len(seen))))
		b.check(err)
		b.check(r.Body.Close())
		route := chi.RouteContext(r.Context())
		seen = append(seen, fmt.Sprint(string(body), " ", chi.URLParam(r, "bank"), r.PathValue("id"), " ", route.RoutePattern(),
			len(route.URLParams.Keys), r.Header.Values("Via"), r.URL.RawQuery))
		r.URL.RawQuery = "changed"
		if len(seen) < 3 {
			problem.Write(w, r, pctx.ErrRetryable)
		}
	}
	via := func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Header.Add("Via", "proxy")
			next.ServeHTTP(w, r)
		})
	}
	plain, replaying := middleware.Transaction(b.f), middleware.TransactionWith(b.f, thrice)
	same := func(h http.Handler) http.Handler { return h }

	for name, at := range map[string]struct {
		root, mount, route func(http.Handler) http.Handler
	}{
		"root":   {replaying, same, same},
		"mount":  {same, replaying, same},
		"nested": {plain, same, replaying},
	} {
		accounts := chi.NewRouter()
		accounts.With(via, at.route).Post("/accounts/{id}", h)
		r := chi.NewRouter()
		r.Use(at.root)
		r.With(at.mount).Mount("/banks/{bank}", accounts)

		seen = nil
		b.call(r, "POST", "/banks/x/accounts/7?q", "the whole body").want(t, 200, "")
		const rest = " x7 /banks/{bank}/accounts/{id}3 [proxy]q"
		equal(t, name, strings.Join(seen, "\n"), "the "+rest+"\nthe whole body"+rest+"\nthe whole body"+rest)
	}
}

func TestARoutesReplayRepeatsTheMiddlewareBeforeIt(t *testing.T) {
	b := sqliteBank(t)
	var bodies []string
	b.call(b.nested(func(r *http.Request) {
		body, err := io.ReadAll(r.Body)
		b.check(err)
		b.check(r.Body.Close())
		bodies = append(bodies, string(body))
		b.deposit(r)
	}, thrice, func(http.ResponseWriter, *http.Request) {
		if len(bodies) == 1 {
			b.interfere()
		}
	}), "POST", "/", "signed").want(t, 200, "")
	equal(t, "bodies", strings.Join(bodies, " "), "signed signed")
	b.wantBalance(1)
}

func TestWhatIsNotReplayed(t *testing.T) {
	b := sqliteBank(t)
	fail := func(err error) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) { problem.Write(w, r, err) }
	}
	after := func(first http.HandlerFunc) http.HandlerFunc {
		return func(w http.ResponseWriter, r *http.Request) {
			first(w, r)
			problem.Write(w, r, pctx.ErrRetryable)
		}
	}
	small := thrice
	small.ReplayLimit = 3
	for name, c := range map[string]struct {
		opts             middleware.Options
		h                http.HandlerFunc
		status, attempts int
	}{
		"without the option":     {middleware.Options{}, fail(pctx.ErrRetryable), 503, 1},
		"beyond the attempts":    {thrice, fail(pctx.ErrRetryable), 503, 3},
		"stale, unless asked":    {middleware.Options{Retry: pctx.Retry{Attempts: 3}}, fail(pctx.ErrStale), 409, 1},
		"a duplicate":            {thrice, fail(pctx.ErrDuplicate), 409, 1},
		"an unknown outcome":     {thrice, fail(fmt.Errorf("%w: %w", pctx.ErrCommitUnknown, pctx.ErrRetryable)), 500, 1},
		"a status with no error": {thrice, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(503) }, 503, 1},
		"the client's own stale version": {thrice, func(w http.ResponseWriter, r *http.Request) {
			_, err := b.accounts.Merge(r.Context(), &Account{ID: 1, Name: "ann", Version: 99})
			problem.Write(w, r, err)
		}, 409, 1},
		"after a flush": {thrice, after(func(w http.ResponseWriter, _ *http.Request) { w.(http.Flusher).Flush() }), 200, 1},
		"after a hint":  {thrice, after(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(103) }), 503, 1},
		"after the handler's own commit": {thrice, after(func(_ http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			b.check(b.manager(r).Commit(r.Context()))
			b.check(b.manager(r).Begin(pctx.TxOptions{}))
		}), 503, 1},
		"a body over the limit": {small, after(func(_ http.ResponseWriter, r *http.Request) {
			body, err := io.ReadAll(r.Body)
			b.check(err)
			equal(t, "body", string(body), "body")
		}), 503, 1},
	} {
		attempts := 0
		got := b.call(b.with(c.opts, func(w http.ResponseWriter, r *http.Request) {
			attempts++
			c.h(w, r)
		}), "POST", "/", "body")
		equal(t, name+": status", got.status, c.status)
		equal(t, name+": attempts", attempts, c.attempts)
	}
	b.wantBalance(1)
	b.wantLog("ReplayLimit")
}

func TestADeadlineEndsTheWaitForAReplay(t *testing.T) {
	b := sqliteBank(t)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	slow := middleware.Options{Retry: pctx.Retry{Attempts: 9, Backoff: 1000 * time.Hour, MaxBackoff: 1000 * time.Hour}}
	got := record(ctx, outerHeaders(b.with(slow, func(w http.ResponseWriter, r *http.Request) {
		problem.Write(w, r, pctx.ErrRetryable)
	})))
	got.wantProblem(t, 503)
	wantOnlyOuterHeaders(t, got.header)
}

func TestAReplayNeverRepeatsWhatAnotherDatabaseSaved(t *testing.T) {
	one, two := sqliteBank(t), sqliteBank(t)
	one.post(middleware.TransactionWith(one.f, thrice)(two.plain(func(_ http.ResponseWriter, r *http.Request) {
		one.deposit(r)
		two.deposit(r)
		one.interfere()
	}))).wantProblem(t, 409)
	two.wantBalance(1)
}
