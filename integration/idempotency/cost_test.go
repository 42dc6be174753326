package idempotency

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

// cost is what one request sends. Its trips are counted on the wire, and SQLite has none.
type cost struct {
	pctxtest.Counts
	Trips int64
}

func TestAKeyCostsLittleAndNoKeyCostsNothing(t *testing.T) {
	eachBank(t, func(b *bank) {
		dsn, trips := b.dsn, func() int64 { return 0 }
		if b.kind != testserver.SQLite {
			relayed, relay := b.relayed()
			dsn, trips = relayed, relay.Trips
		}
		sent := new(pctxtest.Recorder)
		s := b.start(dsn, pctx.Config{Observers: []pctx.Observer{sent}}, patience)

		// The least of several leaves out preparing statements, a sweep, and an answer that splits a pipeline in two.
		measure := func(h http.Handler, key func(n int) string) (least cost, statements string) {
			for n := range 8 {
				sent.Reset()
				before := trips()
				if w := post(h, key(n)); w.Code != http.StatusCreated {
					b.Fatalf("got %d %s", w.Code, w.Body)
				}
				if c := (cost{sent.Counts(), trips() - before}); n == 0 || c.Trips <= least.Trips {
					least, statements = c, sent.String()
				}
			}
			return least, statements
		}
		noKey := func(int) string { return "" }
		without, withoutSQL := measure(middleware.Transaction(s.factory)(http.HandlerFunc(s.pay)), noKey)
		unkeyed, unkeyedSQL := measure(s.handler, noKey)
		if unkeyed != without || unkeyedSQL != withoutSQL {
			b.Errorf("with the option and no key, %+v:\n%swithout the option, %+v:\n%s", unkeyed, unkeyedSQL, without, withoutSQL)
		}

		first, firstSQL := measure(s.handler, func(n int) string { return fmt.Sprint(n) })
		repeat, repeatSQL := measure(s.handler, func(int) string { return "0" })
		wantTrips := map[testserver.Kind][3]int64{
			testserver.Postgres: {2, 3, 4}, testserver.PgBouncer: {2, 3, 4}, testserver.MariaDB: {5, 7, 8},
		}[b.kind]
		for i, c := range []struct {
			name, statements string
			got              cost
			want             pctxtest.Counts
		}{
			{"no key", unkeyedSQL, unkeyed, pctxtest.Counts{Select: 1, Insert: 1, Update: 1}},
			{"a new key", firstSQL, first, pctxtest.Counts{Select: 1, Insert: 2, Update: 2}},
			{"a repeat", repeatSQL, repeat, pctxtest.Counts{Select: 1, Insert: 1, Update: 1}},
		} {
			if want := (cost{c.want, wantTrips[i]}); c.got != want {
				b.Errorf("%s: got %+v, want %+v:\n%s", c.name, c.got, want, c.statements)
			}
		}
	})
}
