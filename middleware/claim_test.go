package middleware_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

func TestARequestThatRollsBackLeavesItsKeyUnused(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		var fail http.HandlerFunc
		h := b.keyed(func(w http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			fail(w, r)
		})
		for _, c := range []struct {
			name   string
			status int
			fail   http.HandlerFunc
		}{
			{"refusal", 404, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(404) }},
			{"error", 500, func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(500) }},
			{"SkipCommit", 200, func(_ http.ResponseWriter, r *http.Request) { b.check(middleware.SkipCommit(r.Context())) }},
			{"failed commit", 409, func(_ http.ResponseWriter, r *http.Request) { b.account(r, 1).Name = "bob" }},
			{"late failure", 502, func(w http.ResponseWriter, _ *http.Request) { write(w, "half"); w.WriteHeader(502) }},
			{"Close", 500, func(_ http.ResponseWriter, r *http.Request) { b.check(b.manager(r).Close()) }},
			{"cancellation", 503, func(http.ResponseWriter, *http.Request) { hangUp() }},
		} {
			fail = c.fail
			equal(t, c.name, answerTo(h, keyedRequest("POST /", "k", c.name).WithContext(ctx)).status, c.status)
			b.wantKeys(0)
		}
		fail = func(http.ResponseWriter, *http.Request) { panic("boom") }
		func() {
			defer func() { equal(t, "panic", recover(), any("boom")) }()
			postKey(h, "k")
		}()
		b.wantBalance(0)

		fail = func(http.ResponseWriter, *http.Request) {}
		postKey(h, "k").wantFirst(t, 200, "")
		postKey(h, "k").wantRepeat(t, 200, "")
		b.wantBalance(1)
	})
}

func TestARefusalThatCommitsIsStoredUnderItsKey(t *testing.T) {
	b := withKeys(sqliteBank(t), pctx.Config{})
	opts := keys(middleware.Idempotency{})
	opts.CommitOn = []int{402}
	h := b.with(opts, func(w http.ResponseWriter, r *http.Request) {
		b.deposit(r)
		http.Error(w, "declined", http.StatusPaymentRequired)
	})
	postKey(h, "k").wantFirst(t, 402, "declined\n")
	postKey(h, "k").wantRepeat(t, 402, "declined\n")
	b.wantBalance(1)
}

func TestAKeyStoresTheAttemptThatCommits(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		opts := keys(middleware.Idempotency{})
		opts.Retry = pctx.Retry{Attempts: 2, Stale: true}
		h := b.with(opts, func(w http.ResponseWriter, r *http.Request) {
			if b.pay(w, r); b.runs.Load() == 1 {
				tx, err := b.manager(r).SQL(r.Context())
				must(t, err)
				_, err = tx.ExecContext(r.Context(), "UPDATE account SET version = version + 1")
				must(t, err)
				b.deposit(r)
			}
		})
		answerTo(h, keyedRequest("POST /", "k", "x")).wantFirst(t, 201, "run 2x")
		answerTo(h, keyedRequest("POST /", "k", "x")).wantRepeat(t, 201, "run 2x")
		b.wantBalance(1)
	})
}

func TestAKeyHoldsWhateverTheHandlerDoesWithItsManager(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		for name, use := range map[string]func(context.Context, *pctx.Manager){
			"Clear":    func(_ context.Context, m *pctx.Manager) { m.Clear() },
			"Commit":   func(ctx context.Context, m *pctx.Manager) { b.check(m.Commit(ctx)) },
			"Rollback": func(_ context.Context, m *pctx.Manager) { b.check(m.Rollback()); b.check(m.Begin(pctx.TxOptions{})) },
			"Commit-Rollback": func(ctx context.Context, m *pctx.Manager) {
				b.check(m.Commit(ctx))
				b.check(m.Begin(pctx.TxOptions{}))
				b.check(m.Rollback())
			},
			"Savepoint": func(ctx context.Context, m *pctx.Manager) {
				equal(t, "savepoint", m.Savepoint(ctx, func(context.Context) error { return pctx.ErrNotFound }), pctx.ErrNotFound)
			},
		} {
			before := b.balance()
			h := b.keyed(func(w http.ResponseWriter, r *http.Request) {
				use(r.Context(), b.manager(r))
				b.deposit(r)
				write(w, name)
			})
			postKey(h, name).wantFirst(t, 200, name)
			postKey(h, name).wantRepeat(t, 200, name)
			b.wantBalance(before + 1)
		}
	})
}

func TestAKeyIsSpentOnceTheHandlerHasCommitted(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		commitAnd := func(status int) http.Handler {
			return b.keyed(func(w http.ResponseWriter, r *http.Request) {
				b.deposit(r)
				b.check(b.manager(r).Commit(r.Context()))
				b.check(b.manager(r).Close())
				w.WriteHeader(status)
			})
		}
		postKey(commitAnd(204), "done").wantFirst(t, 204, "")
		postKey(commitAnd(204), "done").wantRepeat(t, 204, "")
		postKey(commitAnd(402), "refused").wantFirst(t, 402, "")
		postKey(commitAnd(402), "refused").wantRepeat(t, 402, "")
		postKey(commitAnd(503), "failed").wantFirst(t, 503, "")
		postKey(commitAnd(503), "failed").wantProblemWith(t, 409, "idempotency-response-missing")
		b.wantBalance(3)
	})
}

func TestAHandlerThatRollsBackCannotCommitUnderAKeyTakenSince(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		h := b.keyed(func(_ http.ResponseWriter, r *http.Request) {
			b.check(b.manager(r).Rollback())
			postKey(b.keyed(b.pay), "k").wantFirst(t, 201, "run 1")
			b.deposit(r)
		})
		postKey(h, "k").wantProblemWith(t, 409, "idempotency-key-in-use")
		postKey(h, "k").wantRepeat(t, 201, "run 1")
		b.wantBalance(1)
	})
}

func TestARepeatThatWaitsOnTheSameInstanceHoldsNoConnection(t *testing.T) {
	eachKeyedBank(t, func(t *testing.T, b *keyedBank) {
		// The first request has the pool's one connection, so a repeat that asked for one would get 503.
		b.db.DB().SetMaxOpenConns(1)
		var h http.Handler
		h = b.with(keys(middleware.Idempotency{Wait: time.Second}), func(w http.ResponseWriter, r *http.Request) {
			repeat := postKey(h, "k")
			repeat.wantProblemWith(t, 409, "urn:steward:problem:idempotency-key-in-use")
			equal(t, "Retry-After", repeat.header.Get("Retry-After"), "1")
			b.pay(w, r)
		})
		postKey(h, "k").wantFirst(t, 201, "run 1")
		equal(t, "waits for the pool", b.db.DB().Stats().WaitCount, 0)
	})
}

func TestAWaitForThePoolIsNotTakenForAKeyInUse(t *testing.T) {
	eachBank(t, func(t *testing.T, plain *bank) {
		b := withKeys(plain, pctx.Config{PoolTimeout: 100 * time.Millisecond})
		b.db.DB().SetMaxOpenConns(1)
		impatient := b.with(keys(middleware.Idempotency{Wait: time.Millisecond}), b.pay)
		postKey(b.keyed(func(http.ResponseWriter, *http.Request) { postKey(impatient, "second").wantProblem(t, 503) }), "first").want(t, 200, "")
	})
}
