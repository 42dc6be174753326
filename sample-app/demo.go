package main

import (
	"context"
	"errors"

	"github.com/steward/steward/pctx"
)

// addDemoData fills a shop that has no members and no items, and reports whether it did.
// Outside a request, Run gives the unit of work that the middleware would.
func (s *shop) addDemoData(ctx context.Context) (added bool, err error) {
	err = s.factory.RunWith(ctx, pctx.RunOptions{Retry: pctx.Retry{Attempts: 5}}, func(ctx context.Context) error {
		members, err := s.members.Count(ctx)
		if err != nil {
			return err
		}
		items, err := s.items.Count(ctx)
		if added = members+items == 0; err != nil || !added {
			return err
		}
		return s.persistDemoData(ctx)
	})
	if errors.Is(err, pctx.ErrDuplicate) {
		return false, nil // the emails are taken: another instance has just done the same
	}
	return added, err
}

func (s *shop) persistDemoData(ctx context.Context) error {
	members := []*Member{
		{Name: "Alice Example", Email: new("alice@example.com"), Age: 34, Nickname: new("al")},
		{Name: "Bob Placeholder", Email: new("bob@example.com"), Age: 27},
		{Name: "Carol Sample", Age: 58},
	}
	items := []*Item{
		{Name: "Sample Widget", Price: 1250, Stock: 100},
		{Name: "Example Gadget", Price: 4999, Stock: 25},
		{Name: "Placeholder Gizmo", Price: 300, Stock: 500},
		{Name: "Sold-out Specimen", Price: 9900},
	}
	for _, member := range members {
		if err := s.members.Persist(ctx, member); err != nil {
			return err
		}
	}
	for _, item := range items {
		if err := s.items.Persist(ctx, item); err != nil {
			return err
		}
	}

	// None of these has a key yet. The flush inserts them in an order that the foreign keys allow.
	first := &Order{Member: pctx.RefTo(members[0]), Status: placed}
	second := &Order{Member: pctx.RefTo(members[1]), Status: placed}
	return errors.Join(
		first.add(items[0], 2), first.add(items[1], 1), s.orders.Persist(ctx, first),
		second.add(items[2], 10), s.orders.Persist(ctx, second),
	)
}
