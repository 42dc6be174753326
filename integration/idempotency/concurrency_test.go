package idempotency

import (
	"context"
	"database/sql"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

// together has the clients post one key at once, spread over the handlers.
func together(clients int, key string, handlers ...http.Handler) []*httptest.ResponseRecorder {
	answers, start := make([]*httptest.ResponseRecorder, clients), make(chan struct{})
	var wg sync.WaitGroup
	for i := range answers {
		wg.Go(func() {
			<-start
			answers[i] = post(handlers[i%len(handlers)], key)
		})
	}
	close(start)
	wg.Wait()
	return answers
}

func TestConcurrentClientsWithOneKeyRunTheHandlerOnce(t *testing.T) {
	for _, level := range []sql.IsolationLevel{sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable} {
		t.Run(level.String(), func(t *testing.T) {
			eachBank(t, func(b *bank) {
				var handlers []http.Handler
				for range 2 {
					s := b.start(b.dsn, pctx.Config{}, patience)
					handlers = append(handlers, middleware.TransactionWith(s.factory, middleware.Options{Isolation: level})(s.handler))
				}
				const keys, clients = 5, 32
				for n := range keys {
					key, firsts := fmt.Sprint(n), 0
					for _, w := range together(clients, key, handlers...) {
						if b.wantPaid(w, key); !replayed(w) {
							firsts++
						}
					}
					if firsts != 1 {
						b.Errorf("key %s: %d answers were not marked as repeats, want 1", key, firsts)
					}
				}
				if runs, balance := b.runs.Load(), b.number("SELECT balance FROM account"); runs != keys || balance != keys {
					b.Errorf("the handler ran %d times and the balance is %d, want %d", runs, balance, keys)
				}
			})
		})
	}
}

// With three instances waiting for a request that rolls back, MariaDB lets them deadlock.
func TestConcurrentRepeatsTakeOverFromARequestThatRollsBack(t *testing.T) {
	eachBank(t, func(b *bank) {
		const keys, clients, refusals = 10, 12, 2
		var left atomic.Int32
		var handlers []http.Handler
		for range 4 {
			s := b.start(b.dsn, pctx.Config{}, patience)
			s.during = func(context.Context) error {
				if left.Add(-1) >= 0 {
					return web.Errorf(http.StatusPaymentRequired, "declined")
				}
				return nil
			}
			handlers = append(handlers, s.handler)
		}
		for n := range keys {
			left.Store(refusals)
			key, refused := fmt.Sprint(n), 0
			for _, w := range together(clients, key, handlers...) {
				if w.Code == http.StatusPaymentRequired {
					refused++
				} else {
					b.wantPaid(w, key)
				}
			}
			if refused != refusals {
				b.Errorf("key %s: %d were refused, want %d", key, refused, refusals)
			}
		}
		if runs := b.runs.Load(); runs != keys*(refusals+1) {
			b.Errorf("the handler ran %d times, want %d", runs, keys*(refusals+1))
		}
	})
}

func TestConcurrentRepeatsOfAnExpiredKeyRunTheHandlerOnce(t *testing.T) {
	eachBank(t, func(b *bank) {
		one, two := b.start(b.dsn, pctx.Config{}, patience), b.start(b.dsn, pctx.Config{}, patience)
		const rounds = 5
		for range rounds {
			for _, w := range together(8, "k", one.handler, two.handler) {
				b.wantPaid(w, "k")
			}
			b.exec("DELETE FROM payment")
			b.exec("UPDATE idempotency_keys SET expires_at = '2001-01-01 00:00:00'")
		}
		if runs := b.runs.Load(); runs != rounds {
			b.Errorf("the handler ran %d times, want %d", runs, rounds)
		}
	})
}

func TestARepeatOnAnotherInstanceGivesUpWhileOtherKeysGoOn(t *testing.T) {
	eachServer(t, func(b *bank) {
		one, two := b.start(b.dsn, pctx.Config{}, patience), b.start(b.dsn, pctx.Config{}, patience)
		impatient := b.start(b.dsn, pctx.Config{}, 50*time.Millisecond)
		one.during = func(context.Context) error {
			b.wantProblem(impatient.post("k"), 409, "idempotency-key-in-use")
			b.wantPaid(two.post("other"), "other")
			return nil
		}
		b.wantPaid(one.post("k"), "k")
		b.wantPaid(two.post("k"), "k")
		b.wantPayments(2)
	})
}
