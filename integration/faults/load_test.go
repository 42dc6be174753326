package faults

import (
	"context"
	"fmt"
	"math/rand/v2"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"
)

const (
	sharedItems = 40
	scarceItems = 4 // of those; they sell out, and come back when an order is cancelled
	ampleStock  = 1 << 40
	scarceStock = 60
)

type line struct {
	ItemID   int64 `json:"itemId"`
	Quantity int64 `json:"quantity"`
}

// attempt is one checkout as its client saw it. Its first line is for an item that only this client buys, in a quantity
// that it never repeats, so that the order can be recognised even if no answer came.
type attempt struct {
	member  int64
	lines   []line
	outcome outcome
	order   int64   // if acknowledged
	cancel  outcome // empty unless the client tried to cancel the order
}

// load is a crowd of clients. None repeats a request, whatever became of it, unless it is one of the [repeaters].
type load struct {
	t      *testing.T
	urls   []string
	shared []int64
	stock  map[int64]int64 // at the start
	buyers []*buyer

	served    []atomic.Int64 // orders acknowledged at each URL
	refused   []atomic.Int64 // requests that each gave up on
	impatient atomic.Bool    // clients hang up after a few milliseconds
	hungUp    atomic.Int64
}

type buyer struct {
	*load
	member, ownItem int64
	random          *rand.Rand
	attempts        []*attempt
}

// newLoad fills the shop for that many clients.
func newLoad(t *testing.T, clients int, urls ...string) *load {
	t.Helper()
	l := &load{t: t, urls: urls, stock: map[int64]int64{}, served: make([]atomic.Int64, len(urls)), refused: make([]atomic.Int64, len(urls))}
	item := func(price, stock int64) int64 {
		id := create(t, urls[0]+"/api/items", map[string]any{"name": "item", "price": price, "stock": stock}).ID
		l.stock[id] = stock
		return id
	}
	for i := range int64(sharedItems) {
		if i < scarceItems {
			l.shared = append(l.shared, item(100+i, scarceStock))
		} else {
			l.shared = append(l.shared, item(100+i, ampleStock))
		}
	}
	for i := range clients {
		member := create(t, urls[0]+"/api/members", map[string]any{"name": "buyer"}).ID
		l.buyers = append(l.buyers, &buyer{load: l, member: member, ownItem: item(1, ampleStock), random: rand.New(rand.NewPCG(1, uint64(i)))})
	}
	return l
}

// start has buyers shop until stop is called, at the URLs with these indexes or else at all.
func (l *load) start(buyers []*buyer, at ...int) (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	for _, b := range buyers {
		running.Go(func() {
			for !stopped.Load() {
				if len(at) > 0 {
					b.checkOut(at[b.random.IntN(len(at))])
				} else {
					b.checkOut(b.random.IntN(len(l.urls)))
				}
			}
		})
	}
	stop = func() {
		stopped.Store(true)
		running.Wait()
	}
	l.t.Cleanup(stop)
	return stop
}

// fillBasket notes the buyer's next checkout.
func (b *buyer) fillBasket() *attempt {
	a := &attempt{member: b.member, lines: []line{{b.ownItem, int64(len(b.attempts) + 1)}}}
	for _, i := range b.random.Perm(sharedItems)[:1+b.random.IntN(3)] {
		a.lines = append(a.lines, line{b.shared[i], 1 + b.random.Int64N(3)})
	}
	b.attempts = append(b.attempts, a)
	return a
}

func (a *attempt) body() map[string]any {
	return map[string]any{"memberId": a.member, "lines": a.lines}
}

func (b *buyer) checkOut(at int) {
	a := b.fillBasket()
	a.order, a.outcome = b.post(at, "/api/orders", a.body())
	switch a.outcome {
	case acknowledged:
		b.served[at].Add(1)
		if b.random.IntN(20) == 0 {
			_, a.cancel = b.post(at, fmt.Sprintf("/api/orders/%d/cancel", a.order), nil)
		}
	case unavailable, unreachable:
		time.Sleep(50 * time.Millisecond)
	}
}

func (b *buyer) post(at int, path string, body any) (int64, outcome) {
	r, o := b.postUnder("", at, path, body)
	return r.ID, o
}

func (b *buyer) postUnder(key string, at int, path string, body any) (reply, outcome) {
	ctx := b.t.Context()
	if b.impatient.Load() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, time.Duration(b.random.Int64N(int64(30*time.Millisecond))))
		defer cancel()
	}
	r, err := sendUnder(ctx, key, http.MethodPost, b.urls[at]+path, body)
	o := outcomeOf(r, err)
	switch {
	case o == unexpected:
		b.t.Errorf("POST %s: %d %s", path, r.status, r.Detail)
	case o == unavailable, o == conflict:
		b.refused[at].Add(1)
	case o == unanswered && ctx.Err() != nil:
		b.hungUp.Add(1)
	}
	return r, o
}

func total(counts []atomic.Int64) (n int64) {
	for i := range counts {
		n += counts[i].Load()
	}
	return n
}

// awaitOrders waits until n orders in all have been acknowledged.
func (l *load) awaitOrders(n int64) {
	l.t.Helper()
	for total(l.served) < n {
		before := total(l.served)
		eventually(l.t, "another order", func() error { return atLeast(total(l.served), before+1) })
	}
}

// awaitService waits until the shop at each of these URLs has taken new orders, and returns how long that took.
func (l *load) awaitService(at ...int) time.Duration {
	l.t.Helper()
	// More than can have been on their way to the clients already.
	const proof = 20
	start, before := time.Now(), map[int]int64{}
	for _, i := range at {
		before[i] = l.served[i].Load()
	}
	for _, i := range at {
		eventually(l.t, "orders at "+l.urls[i], func() error { return atLeast(l.served[i].Load()-before[i], proof) })
	}
	return time.Since(start)
}
