package middleware_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/go-chi/chi/v5"
	chimiddleware "github.com/go-chi/chi/v5/middleware"

	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

func TestTheStatusDecidesBetweenCommitAndRollback(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		committed := 0
		for _, change := range []func(*http.Request){b.deposit, b.depositAndFlush} {
			for _, status := range []int{0, 200, 201, 204, 303, 304, 400, 403, 404, 499, 500, 503} {
				got := record(t.Context(), b.plain(func(w http.ResponseWriter, r *http.Request) {
					change(r)
					if status != 0 {
						w.WriteHeader(status)
					}
				}))
				got.want(t, max(status, 200), "")
				if status < 400 {
					committed++
				}
				b.wantBalance(committed)
				b.wantNoConnection()
			}
		}
		equal(t, "log", b.log.String(), "")
	})
}

func TestItWorksOnChiAndOnServeMux(t *testing.T) {
	b := sqliteBank(t)
	h := func(w http.ResponseWriter, r *http.Request) {
		write(w, r.PathValue("name"))
		b.deposit(r) // after the write, and still in time
	}
	router := chi.NewRouter()
	router.Use(middleware.Transaction(b.f))
	router.Post("/{name}", h)
	mux := http.NewServeMux()
	mux.HandleFunc("POST /{name}", h)

	b.call(router, "POST", "/chi", "").want(t, 200, "chi")
	b.call(middleware.Transaction(b.f)(mux), "POST", "/mux", "").want(t, 200, "mux")
	b.wantBalance(2)
}

// spy calls first before anything is sent.
type spy struct {
	http.ResponseWriter
	first func()
}

func (s spy) WriteHeader(status int) {
	s.first()
	s.ResponseWriter.WriteHeader(status)
}

func TestTheCommitComesBeforeTheStatus(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		seen := -1
		b.plain(func(w http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			w.WriteHeader(201)
		}).ServeHTTP(spy{httptest.NewRecorder(), func() { seen = b.balance() }}, httptest.NewRequest("POST", "/", nil))
		equal(t, "balance when the status was sent", seen, 1)
	})
}

func outerHeaders(next http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("X-Request-Id", "outer")
		w.Header().Set("Vary", "Origin")
		w.Header().Add("Set-Cookie", "outer=1")
		next.ServeHTTP(w, r)
	})
}

func handlerHeaders(w http.ResponseWriter) {
	w.Header().Set("Location", "/accounts/3")
	w.Header().Set("Content-Encoding", "br")
	w.Header().Set("X-Request-Id", "handler")
	w.Header().Del("Vary")
	w.Header().Add("Set-Cookie", "handler=1")
}

func wantOnlyOuterHeaders(t *testing.T, h http.Header) {
	t.Helper()
	for name, want := range map[string]string{"Location": "", "Content-Encoding": "", "X-Request-Id": "outer", "Vary": "Origin", "Set-Cookie": "outer=1"} {
		equal(t, name, strings.Join(h.Values(name), ", "), want)
	}
}

func TestAFailedCommitSendsItsProblemAndNothingOfTheHandlers(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for name, c := range map[string]struct {
			status int
			spoil  func(a *Account)
		}{
			"duplicate": {409, func(a *Account) { a.Name = "bob" }},
			"stale":     {409, func(*Account) { b.interfere() }},
			"invalid":   {422, func(a *Account) { a.Name = "" }},
			"misuse":    {500, func(a *Account) { a.ID = 9 }},
		} {
			got := b.post(outerHeaders(b.plain(func(w http.ResponseWriter, r *http.Request) {
				b.deposit(r)
				c.spoil(b.account(r, 1))
				handlerHeaders(w)
				w.WriteHeader(201)
				write(w, "created")
			})))
			got.wantProblem(t, c.status)
			wantOnlyOuterHeaders(t, got.header)
			for _, internal := range []string{"created", "account", "update", "pctx", "sql"} {
				if strings.Contains(strings.ToLower(got.body), internal) {
					t.Errorf("%s: the reply holds %q: %s", name, internal, got.body)
				}
			}
		}
		b.wantBalance(0)
		b.wantLog("level=ERROR", "status=500", "Account")
	})
}

func TestAnIgnoredFlushErrorStillFailsTheRequest(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			b.account(r, 1).Name = "bob"
			_ = b.manager(r).Flush(r.Context())
			_ = b.accounts.Persist(r.Context(), &Account{ID: 3, Name: "cy"})
			write(w, "fine")
		})).wantProblem(t, 409)
		b.wantBalance(0)
	})
}

func TestAFailureStatusAfterASuccessRollsBack(t *testing.T) {
	b := sqliteBank(t)
	for status, fail := range map[int]func(http.ResponseWriter, *http.Request){
		400: func(w http.ResponseWriter, _ *http.Request) { http.Error(w, "broken template", 400) },
		404: func(w http.ResponseWriter, r *http.Request) { problem.Write(w, r, pctx.ErrNotFound) },
		500: func(http.ResponseWriter, *http.Request) { panic("recovered inside") },
	} {
		got := b.post(outerHeaders(b.plain(func(w http.ResponseWriter, r *http.Request) {
			defer func() {
				if recover() != nil {
					w.WriteHeader(500)
				}
			}()
			b.deposit(r)
			handlerHeaders(w)
			write(w, "half a page")
			fail(w, r)
		})))
		got.wantProblem(t, status)
		wantOnlyOuterHeaders(t, got.header)
	}

	b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		w.WriteHeader(403)
		w.WriteHeader(200)
	})).want(t, 403, "")
	b.wantBalance(0)
}

func TestAHandlerThatDoesNotReturnRollsBack(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for _, value := range []any{"boom", http.ErrAbortHandler, nil} {
			w, recovered := httptest.NewRecorder(), make(chan any, 1)
			go func() {
				defer func() { recovered <- recover() }()
				outerHeaders(b.plain(func(w http.ResponseWriter, r *http.Request) {
					b.depositAndFlush(r)
					handlerHeaders(w)
					write(w, "half")
					if value == nil {
						runtime.Goexit()
					}
					panic(value)
				})).ServeHTTP(w, httptest.NewRequest("POST", "/", nil))
			}()
			equal(t, "panic", await(t, recovered), value)
			equal(t, "body", w.Body.String(), "")
			wantOnlyOuterHeaders(t, w.Header())
			b.wantNoConnection()
		}
		b.wantBalance(0)
	})
}

func TestACancelledRequestRollsBack(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for _, change := range []func(*http.Request){b.deposit, b.depositAndFlush} {
			ctx, cancel := context.WithCancel(t.Context())
			record(ctx, b.plain(func(w http.ResponseWriter, r *http.Request) {
				change(r)
				write(w, "fine")
				cancel()
			})).wantProblem(t, 503)
		}
		b.wantBalance(0)
		equal(t, "log", b.log.String(), "")
	})
}

func TestAClientThatHangsUpBeforeTheCommitSavesNothing(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		s := b.serve(b.plain(func(_ http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			hangUp()
			await(t, r.Context().Done())
		}))
		req, err := http.NewRequestWithContext(ctx, "POST", s.URL, nil)
		must(t, err)
		if res, err := s.Client().Do(req); err == nil {
			res.Body.Close()
			t.Error("the request was answered")
		}
		s.Close()
		b.wantBalance(0)
	})
}

func TestAHandlerThatOutlivesItsTimeoutSavesNothing(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		tx := middleware.Transaction(b.f)
		done := make(chan struct{}, 1)
		timeout := func(h http.Handler) http.Handler {
			return http.TimeoutHandler(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
				h.ServeHTTP(w, r)
				done <- struct{}{}
			}), 200*time.Millisecond, "late")
		}
		for _, chain := range []chi.Middlewares{{timeout, tx}, {tx, timeout}} {
			answered := make(chan struct{})
			late := func(w http.ResponseWriter, r *http.Request) {
				ctx := context.WithoutCancel(r.Context())
				if a, err := b.accounts.FindByID(ctx, 1); err == nil {
					a.Balance++
					_ = b.manager(r).Flush(ctx)
					<-answered
					a.Balance++
					_, _ = b.accounts.Save(ctx, a)
				}
				write(w, "saved")
			}
			record(t.Context(), chain.HandlerFunc(late)).want(t, 503, "late")
			close(answered)
			await(t, done)
			b.wantBalance(0)
		}
	})
}

func TestChisTimeoutRollsBackOnEitherSide(t *testing.T) {
	b := sqliteBank(t)
	tx, timeout := middleware.Transaction(b.f), chimiddleware.Timeout(time.Nanosecond)
	for status, chain := range map[int]chi.Middlewares{503: {timeout, tx}, 504: {tx, timeout}} {
		record(t.Context(), chain.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			<-r.Context().Done()
			b.deposit(r.WithContext(context.WithoutCancel(r.Context())))
			write(w, "saved")
		})).wantProblem(t, status)
	}
	b.wantBalance(0)
}

func TestTheManagerIsClosedAfterTheRequest(t *testing.T) {
	b := sqliteBank(t)
	var ctx context.Context
	record(t.Context(), b.plain(func(_ http.ResponseWriter, r *http.Request) { ctx = context.WithoutCancel(r.Context()) }))
	if _, err := b.accounts.FindByID(ctx, 1); !errors.Is(err, pctx.ErrClosed) {
		t.Errorf("got %v, want ErrClosed", err)
	}
	// Work that a request leaves behind gets a unit of its own.
	record(ctx, b.plain(func(_ http.ResponseWriter, r *http.Request) { b.deposit(r) })).want(t, 200, "")
	b.wantBalance(1)
}

func TestAHandlerMayEndTheTransactionItself(t *testing.T) {
	b := sqliteBank(t)
	b.post(b.plain(func(_ http.ResponseWriter, r *http.Request) {
		b.depositAndFlush(r)
		b.check(b.manager(r).Rollback())
	})).want(t, 200, "")
	b.wantBalance(0)

	b.post(b.plain(func(_ http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		b.check(b.manager(r).Commit(r.Context()))
		b.deposit(r)
	})).want(t, 200, "")
	b.wantBalance(2)

	b.post(b.plain(func(_ http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		b.interfere()
		_ = b.manager(r).Commit(r.Context())
	})).wantProblem(t, 409)
	b.wantBalance(2)
}

func TestTwoFactoriesEachHaveTheirUnit(t *testing.T) {
	one, two := sqliteBank(t), sqliteBank(t)
	one.post(middleware.Transaction(one.f)(two.plain(func(_ http.ResponseWriter, r *http.Request) {
		one.deposit(r)
		two.deposit(r)
	}))).want(t, 200, "")
	one.wantBalance(1)
	two.wantBalance(1)
}
