package main

import (
	"fmt"
	"io/fs"
	"testing"

	"github.com/pressly/goose/v3"

	"github.com/steward/steward/internal/testing/testserver"
)

func orderOfOne(member, item int64) string {
	return fmt.Sprintf(`{"memberId":%d,"lines":[{"itemId":%d,"quantity":1}]}`, member, item)
}

func TestConcurrentRepeatsOfAnOrderPlaceItOnce(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		shops := []*instance{s, startShop(t, s.dsn)}
		const clients, orders = 8, 5
		member, item := s.addMember(), s.addItem(100, orders)
		statuses := race(clients, orders, func(client, n int) reply {
			for {
				r := shops[client%2].do("POST /api/orders", orderOfOne(member, item), "Idempotency-Key", fmt.Sprint("order-", n))
				if r.status != 409 || r.header.Get("Retry-After") == "" {
					return r
				}
			}
		})
		// The last order takes the last of the stock, and its repeats must not be told that there is none.
		equal(t, "statuses", statuses, map[int]int{201: clients * orders})
		equal(t, "orders", s.count("/api/orders"), orders)
		s.wantStock(item, 0)
	})
}

func TestEveryPOSTTakesAKey(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		for _, c := range []struct {
			route, body string
			status      int
		}{
			{"POST /api/members", `{"name":"Ada"}`, 201},
			{"POST /api/items", `{"name":"Widget","price":1,"stock":3}`, 201},
			{"POST /api/orders", orderOfOne(1, 1), 201},
			{"POST /api/orders/1/cancel", "", 200},
		} {
			key := `"` + c.route + `"`
			first := s.do(c.route, c.body, "Idempotency-Key", key).want(c.status)
			repeat := s.do(c.route, c.body, "Idempotency-Key", key).want(c.status)
			equal(t, c.route+": body", string(repeat.body), string(first.body))
			equal(t, c.route+": mark", repeat.header.Get("Idempotent-Replayed"), "true")
			for _, name := range []string{"Location", "ETag", "Content-Type"} {
				equal(t, c.route+": "+name, repeat.header.Get(name), first.header.Get(name))
			}
			s.do(c.route, `{"other":1}`, "Idempotency-Key", key).want(422).wantText("idempotency-key-reused")
			s.do(c.route, c.body, "Idempotency-Key", `"open`).want(400).wantText("no closing quote")
		}
		equal(t, "rows", []int{s.count("/api/members"), s.count("/api/items"), s.count("/api/orders")}, []int{1, 1, 1})
		s.wantStock(1, 3)
	})
}

func TestADatabaseFromBeforeKeysIsUpgraded(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		dsn := kind.DSN(t)
		db, err := openDatabase(dsn)
		must(t, err)
		defer db.Close()
		files, err := fs.Sub(migrations, db.migrations)
		must(t, err)
		provider, err := goose.NewProvider(db.dialect, db.DB().DB, files)
		must(t, err)
		_, err = provider.UpTo(t.Context(), 1)
		must(t, err)
		db.DB().MustExec("INSERT INTO members (name, age, version) VALUES ('Ada', 36, 1)")
		db.DB().MustExec("INSERT INTO items (name, price, stock, version) VALUES ('Widget', 100, 5, 1)")

		s := startShop(t, dsn)
		for range 2 {
			s.do("POST /api/orders", orderOfOne(1, 1), "Idempotency-Key", "first").want(201).wantText(`"Ada"`)
		}
		s.wantStock(1, 4)
	})
}
