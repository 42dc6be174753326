package main

import (
	"context"
	"math"
	"net/http"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/web"
)

// The statuses of an order.
const (
	placed    = "placed"
	cancelled = "cancelled"
)

// Order is a purchase. It owns its lines: persisting the order persists them, and index= keeps their order.
type Order struct {
	ID        int64            `db:"id,pk,auto"`
	Member    pctx.Ref[Member] `db:"member_id,required"`
	Lines     pctx.Many[Line]  `db:"-" rel:"order_id,cascade,orphans,index=position"`
	Status    string           `db:"status"`
	Total     int64            `db:"total"`
	CreatedAt time.Time        `db:"created_at,created"`
	Version   int64            `db:"version,version"`
}

// Line is a quantity of one item, at the price it had when it was ordered.
type Line struct {
	ID       int64           `db:"id,pk,auto"`
	Order    pctx.Ref[Order] `db:"order_id,required"`
	Position int             `db:"position"`
	Item     pctx.Ref[Item]  `db:"item_id,required"`
	Quantity int64           `db:"quantity" validate:"gte=1"`
	Price    int64           `db:"price"`
}

// add takes a quantity of item from its stock. A caller that gets an error has nothing to undo,
// because a failed request writes nothing.
func (o *Order) add(item *Item, quantity int64) error {
	if err := item.take(quantity); err != nil {
		return err
	}
	if item.Price > (math.MaxInt64-o.Total)/quantity {
		return web.Errorf(http.StatusUnprocessableEntity, "The order's total is too large.")
	}
	o.Total += item.Price * quantity
	o.Lines.Add(&Line{Item: pctx.RefTo(item), Quantity: quantity, Price: item.Price})
	return nil
}

// OrderInput is what a client sends to place an order.
type OrderInput struct {
	MemberID int64       `json:"memberId" validate:"required" example:"1"`
	Lines    []LineInput `json:"lines" validate:"required,min=1,max=500,dive" doc:"Each item may appear once."`
}

// LineInput is one line of an OrderInput.
type LineInput struct {
	ItemID   int64 `json:"itemId" validate:"required" example:"1"`
	Quantity int64 `json:"quantity" validate:"gte=1" example:"2"`
}

// OrderView is an order as clients read it. Its member and lines are loaded because it names them,
// in one query each for a whole page of orders.
type OrderView struct {
	ID        int64      `json:"id"`
	MemberID  int64      `json:"memberId"`
	Member    Customer   `json:"member"`
	Lines     []LineView `json:"lines"`
	Status    string     `json:"status" validate:"oneof=placed cancelled"`
	Total     int64      `json:"total" doc:"In cents."`
	CreatedAt time.Time  `json:"createdAt"`
	Version   int64      `json:"version"`
}

// taggedOrder is a reply with the ETag that a GET of the order would have.
type taggedOrder struct {
	ETag string `header:"ETag"`
	Body OrderView
}

func showOrder(ctx context.Context, order *Order) (shown taggedOrder, err error) {
	if shown.Body, err = web.View[OrderView](ctx, order); err == nil {
		shown.ETag, err = web.ETag(ctx, order, shown.Body)
	}
	return shown, err
}

// Customer is as much of a member as an order shows.
type Customer struct {
	ID   int64  `json:"id"`
	Name string `json:"name"`
}

// LineView is one line of an OrderView.
type LineView struct {
	ItemID   int64 `json:"itemId"`
	Quantity int64 `json:"quantity"`
	Price    int64 `json:"price" doc:"Of one unit when it was ordered, in cents."`
}
