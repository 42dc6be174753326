package main

import (
	"fmt"
	"math"
	"testing"
	"time"

	"github.com/steward/steward/pctx/pctxtest"
)

func TestAnOrderTakesStockAndKeepsItsPrices(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		member, a, b := s.addMember(), s.addItem(100, 5), s.addItem(7, 5)
		created := s.order(member, b, 5, a, 2).want(201)
		got := decode[OrderView](created)
		want := OrderView{
			ID: got.ID, MemberID: member, Member: Customer{member, "Ada"}, Lines: []LineView{{b, 5, 7}, {a, 2, 100}},
			Status: placed, Total: 235, CreatedAt: got.CreatedAt, Version: 1,
		}
		equal(t, "placed", got, want)
		if time.Since(got.CreatedAt).Abs() > time.Hour {
			t.Errorf("created at %v", got.CreatedAt)
		}
		s.wantStock(a, 3)
		s.wantStock(b, 0)

		s.do(fmt.Sprint("PATCH /api/items/", a), `{"price":999}`).want(200)
		equal(t, "read back", decode[OrderView](s.do("GET "+created.header.Get("Location"), "").want(200)), want)
	})
}

func TestARefusedOrderTakesNothing(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		member, a, b, dear := s.addMember(), s.addItem(1, 5), s.addItem(1, 5), s.addItem(math.MaxInt64/2, 5)
		s.order(member, a, 1, b, 6).want(409).wantText("has 5 in stock")
		s.order(member, a, 1, b, math.MaxInt64).want(409)
		s.order(member+99, a, 1).want(422).wantText(`"/memberId"`)
		s.order(member, a, 1, b+99, 1).want(422).wantText(`"/lines/1/itemId"`)
		s.order(member, a, 3, a, 3).want(422).wantText(`"/lines/1/itemId"`)
		s.order(member, a, 1, b, 0).want(422).wantText(`"/lines/1/quantity"`)
		s.order(member, a, 1, b, -1).want(422).wantText(`"/lines/1/quantity"`)
		s.order(member, dear, 3).want(422).wantText("total is too large")
		s.order(member, dear, 2, a, 2).want(422).wantText("total is too large")
		s.order(member).want(422).wantText(`"/lines"`)
		for _, lines := range []string{`null`, `[null]`, `[{}]`, `[{"itemId":1,"quantity":9223372036854775808}]`} {
			s.do("POST /api/orders", fmt.Sprintf(`{"memberId":%d,"lines":%s}`, member, lines)).want(422)
		}

		for _, item := range []int64{a, b, dear} {
			s.wantStock(item, 5)
		}
		equal(t, "orders", s.count("/api/orders"), 0)
	})
}

func TestConcurrentBuyersGetExactlyTheStock(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		for _, instances := range [][]*instance{{s}, {s, startShop(t, s.dsn)}} {
			member, item := s.addMember(), s.addItem(100, 30)
			statuses := race(16, 5, func(client, _ int) reply { return instances[client%len(instances)].order(member, item, 1) })
			equal(t, "statuses", statuses, map[int]int{201: 30, 409: 50})
			s.wantStock(item, 0)
			orders := decode[page[OrderView]](s.do(fmt.Sprint("GET /api/orders?limit=100&memberId=", member), "").want(200))
			equal(t, "orders", len(orders.Items), 30)
		}
	})
}

func TestOrdersThatListItemsInOppositeOrdersAreAllServed(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		member, items := s.addMember(), []int64{s.addItem(1, 40), s.addItem(1, 40)}
		statuses := race(8, 5, func(client, _ int) reply { return s.order(member, items[client%2], 1, items[1-client%2], 1) })
		equal(t, "statuses", statuses, map[int]int{201: 40})
		s.wantStock(items[0], 0)
		s.wantStock(items[1], 0)
	})
}

func TestRacingCancellationsReturnTheStockOnce(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		instances := []*instance{s, startShop(t, s.dsn)}
		member, a, b := s.addMember(), s.addItem(1, 10), s.addItem(1, 10)
		path := s.order(member, a, 3, b, 4).want(201).header.Get("Location")
		statuses := race(12, 1, func(client, _ int) reply { return instances[client%2].do("POST "+path+"/cancel", "") })
		equal(t, "statuses", statuses, map[int]int{200: 1, 409: 11})
		s.wantStock(a, 10)
		s.wantStock(b, 10)
		equal(t, "status", decode[OrderView](s.do("GET "+path, "").want(200)).Status, cancelled)
		s.do("POST /api/orders/999/cancel", "").want(404)
	})
}

func TestACancellationCannotOverflowTheStock(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		item := s.addItem(1, 1)
		path := s.order(s.addMember(), item, 1).want(201).header.Get("Location")
		s.do(fmt.Sprint("PATCH /api/items/", item), `{"stock":9223372036854775807}`).want(200)
		s.do("POST "+path+"/cancel", "").want(409)
		s.wantStock(item, math.MaxInt64)
	})
}

func TestWhatAnOrderRefersToCannotBeDeleted(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		member, item := s.addMember(), s.addItem(1, 2)
		s.order(member, item, 1).want(201)
		s.do(fmt.Sprint("DELETE /api/members/", member), "").want(409)
		s.do(fmt.Sprint("DELETE /api/items/", item), "").want(409)
		s.wantStock(item, 1)
		s.do(fmt.Sprint("DELETE /api/items/", s.addItem(1, 1)), "").want(204)
	})
}

func TestAPageOfOrdersTakesThreeQueries(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		for range 12 {
			s.order(s.addMember(), s.addItem(1, 1), 1, s.addItem(1, 1), 1).want(201)
		}
		s.sent.Reset()
		orders := decode[page[OrderView]](s.do("GET /api/orders?limit=10", "").want(200)).Items
		s.sent.WantStatements(t, pctxtest.Counts{Select: 3})
		equal(t, "orders", len(orders), 10)
		for _, order := range orders {
			if len(order.Lines) != 2 || order.Member.Name != "Ada" {
				t.Errorf("incomplete order: %+v", order)
			}
		}
	})
}
