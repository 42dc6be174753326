package main

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/bench/internal/peer"
)

// many is the number of rows in the large workloads.
const many = 1000

// workload is one unit of work.
type workload struct {
	name, title string
	writes      bool
	alone       bool // only Steward runs it

	// run does the unit once. It checks what was read, and records in the fixture what was written.
	run func(context.Context, peer.Peer, *fixture) error
}

var workloads = []workload{
	{name: "idle", title: "Touch no data", alone: true, run: idle},
	{name: "find", title: "Find 1", run: find},
	{name: "load", title: "Load 1,000", run: load},
	{name: "change", title: "Load and change 1", writes: true, run: change},
	{name: "checkout", title: "Checkout", writes: true, run: checkout},
	{name: "update", title: "Load and change 1,000", writes: true, run: update},
	{name: "insert", title: "Insert 1,000", writes: true, run: insert},
}

func idle(ctx context.Context, p peer.Peer, _ *fixture) error { return p.(*peer.Steward).Idle(ctx) }

func find(ctx context.Context, p peer.Peer, f *fixture) error {
	id := f.nextID()
	got, err := p.Find(ctx, id)
	if want := f.items[id-1]; err == nil && got != want {
		return fmt.Errorf("found %+v, want %+v", got, want)
	}
	return err
}

func load(ctx context.Context, p peer.Peer, f *fixture) error {
	got, err := p.Load(ctx, many)
	if want := peer.DigestOf(f.items[:many]); err == nil && got != want {
		return fmt.Errorf("loaded rows with digest %d, want %d", got, want)
	}
	return err
}

func change(ctx context.Context, p peer.Peer, f *fixture) error {
	id := f.nextID()
	if err := p.Restock(ctx, id); err != nil {
		return err
	}
	f.restocked(id)
	return nil
}

func (f *fixture) restocked(id int64) {
	f.items[id-1].Stock++
	f.items[id-1].Version++
}

func checkout(ctx context.Context, p peer.Peer, f *fixture) (err error) {
	s := sale{cart: f.nextCart()}
	if s.Receipt, err = p.Checkout(ctx, s.cart); err != nil {
		return err
	}
	for i, id := range s.cart {
		it := &f.items[id-1]
		it.Stock -= peer.Quantity(i)
		it.Version++
		s.total += it.Price * peer.Quantity(i)
	}
	f.sales = append(f.sales, s)
	return nil
}

func update(ctx context.Context, p peer.Peer, f *fixture) error {
	if err := p.Reprice(ctx, many); err != nil {
		return err
	}
	repriced(f.items[:many])
	return nil
}

func repriced(items []peer.Item) {
	for i := range items {
		it := &items[i]
		it.Price = peer.NewPrice(it.ID, it.Price)
		it.Version++
	}
}

var delivery = newItems(many)

func insert(ctx context.Context, p peer.Peer, f *fixture) error {
	items := slices.Clone(delivery)
	if err := p.Insert(ctx, items); err != nil {
		return err
	}
	f.added(items)
	return nil
}

// added records the keys given to the rows of newItems.
func (f *fixture) added(items []peer.Item) {
	keys := make(batch, len(items))
	for i := range items {
		keys[i] = items[i].ID
	}
	f.inserted = append(f.inserted, keys)
}
