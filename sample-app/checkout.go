package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

// placeOrder takes the stock of every line, or of none. Nothing here saves the items: the unit of
// work sees that their stock changed, and writes them together with the order.
func (s *shop) placeOrder(ctx context.Context, in OrderInput) (*Order, error) {
	member, err := s.members.FindByID(ctx, in.MemberID)
	if errors.Is(err, pctx.ErrNotFound) {
		return nil, invalid("/memberId", "exists", "must be the id of a member")
	} else if err != nil {
		return nil, err
	}

	ids := make([]int64, len(in.Lines))
	for i, line := range in.Lines {
		ids[i] = line.ItemID
	}
	items, err := s.lockItems(ctx, ids)
	if err != nil {
		return nil, err
	}
	if err := checkLines(in.Lines, items); err != nil {
		return nil, err
	}

	order := &Order{Member: pctx.RefTo(member), Status: placed}
	for _, line := range in.Lines {
		if err := order.add(items[line.ItemID], line.Quantity); err != nil {
			return nil, err
		}
	}
	return order, s.orders.Persist(ctx, order)
}

// cancellation names the order to cancel, and with If-Match, the state in which the client saw it.
type cancellation struct {
	ID int64 `path:"id" example:"1"`
	web.Preconditions
}

// cancelOrder locks the order first, so of two requests that race, the second waits and then finds it changed.
func (s *shop) cancelOrder(ctx context.Context, in cancellation) (taggedOrder, error) {
	order, err := s.orders.LockByID(ctx, in.ID, pctx.ForUpdate)
	if err != nil {
		return taggedOrder{}, err
	}
	current, err := showOrder(ctx, order)
	if err != nil {
		return taggedOrder{}, err
	}
	if err := in.Check(current.ETag); err != nil {
		return taggedOrder{}, err
	}
	if err := s.cancel(ctx, order); err != nil {
		return taggedOrder{}, err
	}
	return showOrder(ctx, order)
}

// cancel returns a locked order's stock.
func (s *shop) cancel(ctx context.Context, order *Order) error {
	if order.Status == cancelled {
		return web.Errorf(http.StatusConflict, "Order %d is already cancelled.", order.ID)
	}

	lines, err := order.Lines.All(ctx)
	if err != nil {
		return err
	}
	ids := make([]int64, len(lines))
	for i, line := range lines {
		ids[i] = line.Item.Key().(int64)
	}
	items, err := s.lockItems(ctx, ids)
	if err != nil {
		return err
	}

	for i, line := range lines {
		if err := items[ids[i]].putBack(line.Quantity); err != nil {
			return err
		}
	}
	order.Status = cancelled
	return nil
}

// lockItems makes buyers of the same item queue. Without the lock, versions would still prevent
// overselling, but of the buyers of a popular item all but one would have to start again.
func (s *shop) lockItems(ctx context.Context, ids []int64) (map[int64]*Item, error) {
	// Two orders that locked the same items in opposite orders would deadlock, so always go by key.
	items, err := s.items.Where(itemID.In(ids...)).OrderBy(itemID.Asc()).Lock(pctx.ForUpdate).All(ctx)
	if err != nil {
		return nil, err
	}
	byID := make(map[int64]*Item, len(items))
	for _, item := range items {
		byID[item.ID] = item
	}
	return byID, nil
}

func checkLines(lines []LineInput, items map[int64]*Item) error {
	seen := make(map[int64]bool, len(lines))
	for i, line := range lines {
		pointer := fmt.Sprintf("/lines/%d/itemId", i)
		if items[line.ItemID] == nil {
			return invalid(pointer, "exists", "must be the id of an item")
		}
		if seen[line.ItemID] {
			return invalid(pointer, "unique", "is in an earlier line too; give each item one line")
		}
		seen[line.ItemID] = true
	}
	return nil
}

// invalid reports a field of the body in the form that a broken validate tag has.
func invalid(pointer, code, detail string) error {
	return &web.Problem{
		Status: http.StatusUnprocessableEntity,
		Detail: "Some fields are not valid.",
		Errors: []web.FieldError{{Pointer: pointer, Code: code, Detail: detail}},
	}
}
