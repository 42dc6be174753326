package faults

import (
	"crypto/rand"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/jmoiron/sqlx"
)

const (
	// The pauses keep the clients from starving Patroni of a small machine's processors.
	betweenOrders  = 30 * time.Millisecond
	whileResting   = 400 * time.Millisecond
	betweenRepeats = 50 * time.Millisecond
)

// repeaters are clients that send each request again, to one shop after another, until it is acknowledged or sold out.
type repeaters struct {
	*load
	keyless bool        // they leave the Idempotency-Key off
	resting atomic.Bool // they order more slowly, since no fault is near

	mu       sync.Mutex
	setbacks map[outcome]int // what made them repeat
	receipts []receipt       // of each acknowledged request that was repeated, and of a sample of the others
	latest   []time.Time     // when each shop last acknowledged an order
	longest  time.Duration   // between two acknowledgements of one shop, since takeLongestPause
}

// receipt is a request and the response that acknowledged it.
type receipt struct {
	buyer     *buyer
	key, path string
	body      any
	response  string
}

func newRepeaters(l *load) *repeaters {
	return &repeaters{load: l, setbacks: map[outcome]int{}, latest: slices.Repeat([]time.Time{time.Now()}, len(l.urls))}
}

// start has each buyer shop, first of all at a shop of its own, until stop is called and its last request is settled.
func (r *repeaters) start() (stop func()) {
	var stopped atomic.Bool
	var running sync.WaitGroup
	for i, b := range r.buyers {
		running.Go(func() {
			for ; !stopped.Load(); time.Sleep(betweenOrders) {
				r.checkOut(b, i%len(r.urls))
				if r.resting.Load() {
					time.Sleep(whileResting)
				}
			}
		})
	}
	stop = func() {
		stopped.Store(true)
		running.Wait()
	}
	r.t.Cleanup(stop)
	return stop
}

func (r *repeaters) checkOut(b *buyer, at int) {
	a := b.fillBasket()
	var answer reply
	if answer, a.outcome, at = r.order(b, at, "/api/orders", a.body()); a.outcome != acknowledged {
		return
	}
	a.order = answer.ID
	r.mu.Lock()
	r.longest, r.latest[at] = max(r.longest, time.Since(r.latest[at])), time.Now()
	r.mu.Unlock()
	r.served[at].Add(1)
	if !r.keyless && b.random.IntN(20) == 0 {
		_, a.cancel, _ = r.order(b, at, fmt.Sprintf("/api/orders/%d/cancel", a.order), nil)
	}
}

// order makes a request under a new key, and keeps the receipt if it is to be checked.
func (r *repeaters) order(b *buyer, at int, path string, body any) (reply, outcome, int) {
	key := rand.Text()
	if r.keyless {
		key = ""
	}
	answer, o, tries := r.insist(b, key, at, path, body)
	if o == acknowledged && (tries > 1 || b.random.IntN(50) == 0) {
		r.mu.Lock()
		r.receipts = append(r.receipts, receipt{b, key, path, body, answer.essence()})
		r.mu.Unlock()
	}
	return answer, o, (at + tries - 1) % len(r.urls)
}

func (r *repeaters) insist(b *buyer, key string, at int, path string, body any) (answer reply, o outcome, tries int) {
	for deadline := time.Now().Add(patience); r.t.Context().Err() == nil; time.Sleep(betweenRepeats) {
		answer, o = b.postUnder(key, (at+tries)%len(r.urls), path, body)
		if tries++; o == acknowledged || o == soldOut || o == unexpected {
			break
		}
		r.mu.Lock()
		r.setbacks[o]++
		r.mu.Unlock()
		if time.Now().After(deadline) {
			r.t.Errorf("POST %s was still %s after %v: %s", path, o, patience, answer.body)
			break
		}
	}
	return answer, o, tries
}

// essence is what a repeat must be given again.
func (r reply) essence() string {
	return fmt.Sprintf("%d %q %q %s", r.status, r.header.Get("Content-Type"), r.header.Get("Location"), r.body)
}

// awaitWrites waits until every shop has acknowledged more orders than can have been on their way already.
func (r *repeaters) awaitWrites() {
	r.t.Helper()
	var before []int64
	for i := range r.served {
		before = append(before, r.served[i].Load())
	}
	for i := range r.served {
		eventually(r.t, "orders at "+r.urls[i], func() error { return atLeast(r.served[i].Load()-before[i], int64(len(r.buyers)+1)) })
	}
}

// takeLongestPause returns the longest time for which a shop acknowledged no order, since the last call.
func (r *repeaters) takeLongestPause() (pause time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	pause, r.longest = r.longest, 0
	return pause
}

// changedResponses repeats each request whose receipt was kept, once the clients have stopped, and counts those that are
// answered differently.
func (r *repeaters) changedResponses() (changed int) {
	for i, kept := range r.receipts {
		if again, _, _ := r.insist(kept.buyer, kept.key, i, kept.path, kept.body); again.essence() != kept.response {
			if changed++; changed == 1 {
				r.t.Logf("POST %s was answered %s, and later %s", kept.path, kept.response, again.essence())
			}
		}
	}
	return changed
}

// duplicates counts the orders that are stored a second time or more. A buyer never asks twice for the same quantity of
// its own item, which alone has the price 1.
func (r *repeaters) duplicates(db *sqlx.DB) (n int) {
	r.t.Helper()
	must(r.t, db.Get(&n, `SELECT count(*) - count(DISTINCT (item_id, quantity)) FROM order_lines WHERE price = 1`))
	return n
}

func (r *repeaters) reasons() string {
	var text strings.Builder
	for _, o := range slices.Sorted(maps.Keys(r.setbacks)) {
		fmt.Fprintf(&text, "\n%7d requests repeated after being %s", r.setbacks[o], o)
	}
	return text.String()
}
