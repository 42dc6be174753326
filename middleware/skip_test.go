package middleware_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"testing"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

func TestSkipCommitRollsBackAndKeepsTheResponse(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		for _, status := range []int{200, 401} {
			got := b.post(b.with(middleware.Options{CommitOn: []int{401}}, func(w http.ResponseWriter, r *http.Request) {
				b.depositAndFlush(r)
				ann := b.account(r, 1)
				b.check(b.manager(r).AfterCommit(func(context.Context, []pctx.Change) { t.Error("an AfterCommit callback ran") }))
				b.check(middleware.SkipCommit(r.Context()))
				b.deposit(r)
				notes, err := ann.Notes.All(r.Context())
				b.check(err)
				w.Header().Set("X-Own", "kept")
				w.WriteHeader(status)
				write(w, fmt.Sprint(len(notes), " note"))
			}))
			got.want(t, status, "1 note")
			equal(t, "the handler's header", got.header.Get("X-Own"), "kept")
			b.wantBalance(0)
		}
		equal(t, "the log", b.log.String(), "")
	})
}

func TestSkipCommitSaysWhenItIsTooLate(t *testing.T) {
	b := sqliteBank(t)
	for _, c := range []struct {
		skipFirst bool
		balance   int
	}{{true, 0}, {false, 1}} {
		b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
			b.deposit(r)
			if c.skipFirst {
				b.check(middleware.SkipCommit(r.Context()))
			}
			w.(http.Flusher).Flush()
			equal(t, "too late", errors.Is(middleware.SkipCommit(r.Context()), pctx.ErrNoTransaction), !c.skipFirst)
		}))
		b.wantBalance(c.balance)
	}
	equal(t, "outside a request", errors.Is(middleware.SkipCommit(t.Context()), pctx.ErrNoTransaction), true)
}

func TestSkipCommitCoversEveryFactory(t *testing.T) {
	outer, inner := sqliteBank(t), sqliteBank(t)
	outer.post(middleware.Transaction(outer.f)(inner.plain(func(_ http.ResponseWriter, r *http.Request) {
		outer.deposit(r)
		inner.deposit(r)
		inner.check(middleware.SkipCommit(r.Context()))
	}))).want(t, 200, "")
	outer.wantBalance(0)
	inner.wantBalance(0)
}

func TestARequestThatSkipsItsCommitAfterAConflictIsReplayed(t *testing.T) {
	b, attempts := sqliteBank(t), 0
	b.post(b.with(middleware.Options{Retry: pctx.Retry{Attempts: 3, Stale: true}}, func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		if attempts++; attempts == 1 {
			b.interfere()
		}
		if b.manager(r).Flush(r.Context()) != nil {
			b.check(middleware.SkipCommit(r.Context()))
		}
		write(w, fmt.Sprint("attempt ", attempts))
	})).want(t, 200, "attempt 2")
	b.wantBalance(1)
}

// The form is shown again with 200, and the name that was assigned before the check is not saved.
func ExampleSkipCommit() {
	db, f, users := openUsers()
	defer db.Close()

	rename := func(w http.ResponseWriter, r *http.Request) {
		user, err := users.FindByID(r.Context(), 1)
		if err != nil {
			web.Error(w, r, err)
			return
		}
		user.Name = r.FormValue("name")
		if len(user.Name) < 2 {
			_ = middleware.SkipCommit(r.Context()) // nothing has been sent, so it is in time
			fmt.Fprintln(w, "<p>That name is too short.</p>")
			return
		}
		http.Redirect(w, r, "/", http.StatusSeeOther)
	}
	handler := middleware.Transaction(f)(http.HandlerFunc(rename))

	try(db, handler, "/?name=G")
	try(db, handler, "/?name=Grace")
	// Output:
	// 200 Ada, failed logins: 0
	// 303 Grace, failed logins: 0
}
