package middleware_test

import (
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

// nested is a router-wide Transaction, then middleware that calls between, then a route with opts.
func (b *bank) nested(between func(*http.Request), opts middleware.Options, h http.HandlerFunc) http.Handler {
	r := chi.NewRouter()
	r.Use(middleware.Transaction(b.f), func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			between(r)
			next.ServeHTTP(w, r)
		})
	})
	r.With(middleware.TransactionWith(b.f, opts)).HandleFunc("/", h)
	return r
}

func nothing(*http.Request) {}

func TestNestedMiddlewareSharesOneUnit(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		committed := 0
		for _, opts := range []middleware.Options{{}, {Isolation: sql.LevelSerializable}, {Retry: pctx.Retry{Attempts: 2}}} {
			for _, status := range []int{200, 400} {
				var user *Account
				b.post(b.nested(func(r *http.Request) {
					user = b.account(r, 1)
					user.Balance++
				}, opts, func(w http.ResponseWriter, r *http.Request) {
					equal(t, "instance", b.account(r, 1), user)
					user.Balance++
					w.WriteHeader(status)
				})).want(t, status, "")
				if status == 200 {
					committed += 2
				}
				b.wantBalance(committed)
			}
		}
	})
}

func TestARoutesIsolationReachesTheDatabase(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		if b.kind == testserver.SQLite {
			t.Skip("a SQLite transaction is always serializable, and would block the test's second writer")
		}
		rows := 2
		// It answers how many rows appeared between two counts.
		h := func(w http.ResponseWriter, r *http.Request) {
			before, err := b.accounts.Count(r.Context())
			b.check(err)
			rows++
			_, err = b.db.DB().Exec(fmt.Sprintf("INSERT INTO account (id, name, balance, version) VALUES (%d, 'n%[1]d', 0, 1)", rows))
			b.check(err)
			after, err := b.accounts.Count(r.Context())
			b.check(err)
			fmt.Fprint(w, after-before)
		}
		repeatable := middleware.Options{Isolation: sql.LevelRepeatableRead}
		b.post(b.plain(h)).want(t, 200, "1")
		b.post(b.with(repeatable, h)).want(t, 200, "0")
		b.post(b.nested(func(r *http.Request) { b.account(r, 1) }, repeatable, h)).want(t, 200, "0")
		b.post(b.with(repeatable, b.plain(h).ServeHTTP)).want(t, 200, "0")
	})
}

func TestAReadOnlyRouteRefusesWrites(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		h := func(w http.ResponseWriter, r *http.Request) {
			if err := b.accounts.Delete(r.Context(), b.account(r, 2)); !errors.Is(err, pctx.ErrReadOnly) {
				t.Errorf("Delete: got %v, want ErrReadOnly", err)
			}
			write(w, b.account(r, 2).Name)
		}
		readOnly := middleware.Options{ReadOnly: true}
		b.post(b.with(readOnly, h)).want(t, 200, "bob")
		b.post(b.nested(func(r *http.Request) { b.account(r, 1) }, readOnly, h)).want(t, 200, "bob")
		b.post(b.with(readOnly, b.plain(h).ServeHTTP)).want(t, 200, "bob")
	})
}

func TestOptionsThatComeTooLateFailTheRequest(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		h := func(http.ResponseWriter, *http.Request) { t.Error("the handler ran") }
		b.post(b.nested(b.depositAndFlush, middleware.Options{Isolation: sql.LevelSerializable}, h)).wantProblem(t, 500)
		b.post(b.nested(b.deposit, middleware.Options{ReadOnly: true}, h)).wantProblem(t, 500)
		b.wantBalance(0)
		b.wantLog("level=ERROR", "outer Transaction")
	})
}

func TestCommitOnKeepsAWriteForItsStatusesOnly(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		opts := middleware.Options{CommitOn: []int{401}}
		login := func(status int) http.HandlerFunc {
			return func(w http.ResponseWriter, r *http.Request) {
				b.deposit(r)
				w.WriteHeader(status)
			}
		}
		b.post(b.plain(login(401))).want(t, 401, "")
		b.post(b.with(opts, login(403))).want(t, 403, "")
		b.wantBalance(0)
		b.post(b.with(opts, login(401))).want(t, 401, "")
		b.post(b.nested(nothing, opts, login(401))).want(t, 401, "")
		b.wantBalance(2)

		b.post(b.with(opts, func(w http.ResponseWriter, r *http.Request) {
			login(401)(w, r)
			b.interfere()
		})).wantProblem(t, 409)
	})
}

func TestBadOptionsPanicAtStartUp(t *testing.T) {
	f := sqliteBank(t).f
	for says, c := range map[string]struct {
		f    *pctx.Factory
		opts middleware.Options
	}{
		"NewFactory":  {nil, middleware.Options{}},
		"BufferLimit": {f, middleware.Options{BufferLimit: -1}},
		"Retry":       {f, middleware.Options{Retry: pctx.Retry{Attempts: -1}}},
		"CommitOn":    {f, middleware.Options{CommitOn: []int{500}}},
		"solation":    {f, middleware.Options{Isolation: 99}},
	} {
		func() {
			defer func() {
				if got := fmt.Sprint(recover()); !strings.Contains(got, says) {
					t.Errorf("got the panic %q, want one about %s", got, says)
				}
			}()
			middleware.TransactionWith(c.f, c.opts)
		}()
	}
}
