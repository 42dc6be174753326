package middleware_test

import (
	"context"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
)

// crowd sends requests from several clients at once, and counts the statuses.
func (b *bank) crowd(h http.Handler, clients, each int) map[int]int {
	s := b.serve(h)
	defer s.Close()
	var mu sync.Mutex
	var wg sync.WaitGroup
	statuses := map[int]int{}
	for range clients {
		wg.Go(func() {
			for range each {
				status := b.send(s, "POST", "/", "body").status
				mu.Lock()
				statuses[status]++
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	return statuses
}

func TestEverySuccessIsExactlyOneIncrement(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		kind.DSN(t) // starts the server, whose goroutines are not the test's
		before := goleak.IgnoreCurrent()
		for name, c := range map[string]struct {
			opts      middleware.Options
			lock, all bool
		}{
			"versions": {},
			"replay":   {opts: middleware.Options{Retry: pctx.Retry{Attempts: 1000, Stale: true}}, all: true},
			"locks":    {lock: true, all: true},
		} {
			t.Run(name, func(t *testing.T) {
				b := newBank(t, kind)
				const clients, each = 32, 5
				statuses := b.crowd(b.with(c.opts, func(_ http.ResponseWriter, r *http.Request) {
					if c.lock {
						_, err := b.accounts.LockByID(r.Context(), 1, pctx.ForUpdate)
						b.check(err)
					}
					b.deposit(r)
				}), clients, each)

				t.Log(statuses)
				b.wantBalance(statuses[200])
				if statuses[200] == 0 || statuses[200]+statuses[409] != clients*each || c.all && statuses[409] > 0 {
					t.Errorf("statuses: %v", statuses)
				}
			})
		}
		goleak.VerifyNone(t, before, goleak.IgnoreAnyFunction("database/sql.(*DB).connectionCleaner"))
	})
}

func TestHandlersThatWaitHoldNoConnection(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.db.DB().SetMaxOpenConns(2)
		const clients = 8
		var arrived atomic.Int32
		everyone := make(chan struct{})
		statuses := b.crowd(b.plain(func(_ http.ResponseWriter, r *http.Request) {
			b.account(r, 1)
			if arrived.Add(1) == clients {
				b.wantNoConnection()
				close(everyone)
			}
			await(t, everyone)
		}), clients, 1)
		equal(t, "served", statuses[200], clients)
	})
}

func TestAnExpiredWaitForAConnectionInvitesARetry(t *testing.T) {
	eachBank(t, func(t *testing.T, seeded *bank) {
		b := openBank(t, seeded.kind, seeded.dsn, pctx.Config{PoolTimeout: 300 * time.Millisecond})
		b.db.DB().SetMaxOpenConns(1)
		held, err := b.db.DB().Conn(t.Context())
		must(t, err)
		defer held.Close()
		got := b.post(b.plain(func(_ http.ResponseWriter, r *http.Request) {
			b.check(b.accounts.Persist(r.Context(), &Account{ID: 3, Name: "cy"}))
		}))
		got.wantProblem(t, 503)
		equal(t, "Retry-After", got.header.Get("Retry-After"), "1")
	})
}

func TestGoroutinesOfOneRequestShareItsUnit(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		b.post(b.plain(func(w http.ResponseWriter, r *http.Request) {
			var wg sync.WaitGroup
			found := make([]*Account, 10)
			for i := range found {
				wg.Go(func() {
					found[i] = b.account(r, 1)
					b.check(b.accounts.Persist(r.Context(), &Account{ID: int64(10 + i), Name: strings.Repeat("x", i+1)}))
					_, err := b.accounts.Count(r.Context())
					b.check(err)
					write(w, "x")
				})
			}
			wg.Wait()
			for _, a := range found {
				equal(t, "instance", a, found[0])
			}
		})).want(t, 200, "xxxxxxxxxx")
		var rows int
		must(t, b.db.DB().Get(&rows, "SELECT count(*) FROM account"))
		equal(t, "rows", rows, 12)
	})
}

func TestADeadlockIsAnErrorEvenIfIgnoredAndReplayMendsIt(t *testing.T) {
	eachBank(t, func(t *testing.T, b *bank) {
		if b.kind == testserver.SQLite {
			t.Skip("SQLite has one writer at a time, so it cannot deadlock")
		}
		for _, c := range []struct {
			opts       middleware.Options
			ok, failed int
		}{{middleware.Options{}, 1, 1}, {middleware.Options{Retry: pctx.Retry{Attempts: 20, Stale: true}}, 2, 0}} {
			before := b.balance()
			var attempts atomic.Int64
			var bothLocked sync.WaitGroup
			bothLocked.Add(2)
			statuses := b.crowd(b.with(c.opts, func(_ http.ResponseWriter, r *http.Request) {
				n := attempts.Add(1)
				first, second := b.account(r, 1+n%2), b.account(r, 2-n%2)
				first.Balance++
				_ = b.manager(r).Flush(r.Context())
				if n <= 2 {
					bothLocked.Done()
					bothLocked.Wait()
				}
				second.Balance++
				_ = b.manager(r).Flush(r.Context())
			}), 2, 1)
			if statuses[200] != c.ok || statuses[503] != c.failed {
				t.Errorf("statuses: %v", statuses)
			}
			b.wantBalance(before + c.ok)
		}
	})
}

// relayed returns a second bank on the same database, behind a relay.
func (b *bank) relayed() (*bank, *wiretap.Relay) {
	if b.kind == testserver.SQLite {
		b.t.Skip("SQLite has no connection to lose or delay")
	}
	server, err := url.Parse(b.dsn)
	must(b.t, err)
	relay, err := wiretap.Start(server.Host)
	must(b.t, err)
	b.t.Cleanup(func() { relay.Close() })
	server.Host = relay.Addr()
	return openBank(b.t, b.kind, server.String(), pctx.Config{}), relay
}

func TestALostAnswerToTheCommitIsReportedAndNotReplayed(t *testing.T) {
	eachBank(t, func(t *testing.T, direct *bank) {
		b, relay := direct.relayed()
		attempts := 0
		got := b.post(b.with(thrice, func(_ http.ResponseWriter, r *http.Request) {
			attempts++
			b.depositAndFlush(r)
			relay.CutAfter(wiretap.ToClient, 0)
		}))
		got.wantProblem(t, 500)
		equal(t, "type", strings.Contains(got.body, problem.TypeCommitUnknown), true)
		equal(t, "Retry-After", got.header.Get("Retry-After"), "")
		equal(t, "attempts", attempts, 1)
		direct.wantBalance(1)
	})
}

func TestHangingUpDuringTheCommitDoesNotInterruptIt(t *testing.T) {
	eachBank(t, func(t *testing.T, direct *bank) {
		b, relay := direct.relayed()
		ctx, hangUp := context.WithCancel(t.Context())
		defer hangUp()
		record(ctx, b.plain(func(_ http.ResponseWriter, r *http.Request) {
			b.depositAndFlush(r)
			relay.SetDelay(300 * time.Millisecond)
			trips := relay.Trips()
			go func() {
				for relay.Trips() == trips && ctx.Err() == nil {
					time.Sleep(time.Millisecond)
				}
				hangUp()
			}()
		})).want(t, 200, "")
		equal(t, "hung up in time", ctx.Err(), context.Canceled)
		direct.wantBalance(1)
	})
}
