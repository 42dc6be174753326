package faults

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"
)

type storedOrder struct {
	ID     int64  `db:"id"`
	Member int64  `db:"member_id"`
	Status string `db:"status"`
	Total  int64  `db:"total"`
	lines  []line
	worth  int64
}

// auditStock checks that each item's stock and what has been sold of it add up to what there was. It is one statement,
// so it holds while clients are at work too.
func (l *load) auditStock(db *sqlx.DB) {
	l.t.Helper()
	var items []struct{ ID, Stock, Sold int64 }
	must(l.t, db.Select(&items, `SELECT i.id, i.stock, COALESCE(s.sold, 0) AS sold FROM items i LEFT JOIN (
		SELECT l.item_id, SUM(l.quantity) AS sold FROM order_lines l JOIN orders o ON o.id = l.order_id
		WHERE o.status = 'placed' GROUP BY l.item_id) s ON s.item_id = i.id`))
	if len(items) != len(l.stock) {
		l.t.Errorf("there are %d items, want %d", len(items), len(l.stock))
	}
	for _, item := range items {
		if item.Stock < 0 || item.Stock+item.Sold != l.stock[item.ID] {
			l.t.Errorf("item %d has %d in stock and %d sold, of %d", item.ID, item.Stock, item.Sold, l.stock[item.ID])
		}
	}
}

// storedOrders returns the orders by their first lines.
func (l *load) storedOrders(db *sqlx.DB) map[line]*storedOrder {
	l.t.Helper()
	// A request whose client has gone may still be committing, so orders and lines are read at one moment.
	var rows []struct {
		storedOrder
		Item, Quantity, Price int64
	}
	must(l.t, db.Select(&rows, `SELECT o.id, o.member_id, o.status, o.total,
		COALESCE(l.item_id, 0) AS item, COALESCE(l.quantity, 0) AS quantity, COALESCE(l.price, 0) AS price
		FROM orders o LEFT JOIN order_lines l ON l.order_id = o.id ORDER BY o.id, l.position`))
	orders := map[line]*storedOrder{}
	var order *storedOrder
	for _, row := range rows {
		next := line{row.Item, row.Quantity}
		if order == nil || order.ID != row.ID {
			if twin := orders[next]; twin != nil {
				l.t.Errorf("orders %d and %d come from one request", twin.ID, row.ID)
			}
			order = &row.storedOrder
			orders[next] = order
		}
		order.lines, order.worth = append(order.lines, next), order.worth+row.Quantity*row.Price
	}
	return orders
}

// audit compares every request with the database, once the clients have stopped, and returns the counts.
func (l *load) audit(db *sqlx.DB) string {
	l.t.Helper()
	l.auditStock(db)
	orders := l.storedOrders(db)
	told, saved, cancelled := map[outcome]int{}, map[outcome]int{}, 0
	for _, b := range l.buyers {
		for _, a := range b.attempts {
			order := orders[a.lines[0]]
			delete(orders, a.lines[0])
			if err := a.check(order); err != nil {
				l.t.Error(err)
			}
			if told[a.outcome]++; order != nil {
				saved[a.outcome]++
			}
			if a.cancel == acknowledged {
				cancelled++
			}
		}
	}
	for _, order := range orders {
		l.t.Errorf("nobody asked for order %+v", *order)
	}
	var report strings.Builder
	for _, o := range slices.Sorted(maps.Keys(told)) {
		fmt.Fprintf(&report, "\n%7d checkouts %s, of which %d are in the database", told[o], o, saved[o])
	}
	fmt.Fprintf(&report, "\n%7d cancellations acknowledged", cancelled)
	return report.String()
}

func (a *attempt) check(order *storedOrder) error {
	switch {
	case !a.outcome.allows(order != nil):
		return fmt.Errorf("checkout %v was %s, and the database has %+v", a.lines, a.outcome, order)
	case order == nil:
		return nil
	case !slices.Equal(order.lines, a.lines) || order.Member != a.member || order.Total != order.worth:
		return fmt.Errorf("checkout %v of member %d was stored as %+v", a.lines, a.member, *order)
	case a.outcome == acknowledged && order.ID != a.order:
		return fmt.Errorf("order %d was acknowledged as %d", order.ID, a.order)
	case !a.cancel.allows(order.Status == "cancelled"):
		return fmt.Errorf("order %d is %s, and its cancellation was %q", order.ID, order.Status, a.cancel)
	}
	return nil
}

func TestTheAuditNoticesEachKindOfDamage(t *testing.T) {
	for name, damage := range map[string]func(*attempt, **storedOrder){
		"none":                       func(*attempt, **storedOrder) {},
		"a lost order":               func(_ *attempt, o **storedOrder) { *o = nil },
		"a lost line":                func(_ *attempt, o **storedOrder) { (*o).lines = (*o).lines[:1] },
		"another order's id":         func(a *attempt, _ **storedOrder) { a.order++ },
		"a refusal that was saved":   func(a *attempt, _ **storedOrder) { a.outcome = unavailable },
		"a lost cancellation":        func(a *attempt, _ **storedOrder) { a.cancel = acknowledged },
		"a cancellation from no one": func(_ *attempt, o **storedOrder) { (*o).Status = "cancelled" },
	} {
		a := &attempt{member: 1, lines: []line{{1, 1}, {2, 3}}, outcome: acknowledged, order: 7}
		order := &storedOrder{ID: 7, Member: 1, Status: "placed", lines: a.lines}
		damage(a, &order)
		if err := a.check(order); (err == nil) != (name == "none") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
