package main

import (
	"math"
	"net/http"

	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

// Item is something for sale. Its validate tags are checked before every write, whatever code made the change.
type Item struct {
	ID      int64  `db:"id,pk,auto"`
	Name    string `db:"name"`
	Price   int64  `db:"price" validate:"gte=0"`
	Stock   int64  `db:"stock" validate:"gte=0"`
	Version int64  `db:"version,version"`
}

// itemID names the field in queries, in a way that the compiler checks.
var itemID = repo.Field(func(i *Item) *int64 { return &i.ID })

func (i *Item) take(quantity int64) error {
	if quantity > i.Stock {
		return web.Errorf(http.StatusConflict, "Item %d has %d in stock, and the order asks for %d.", i.ID, i.Stock, quantity)
	}
	i.Stock -= quantity
	return nil
}

func (i *Item) putBack(quantity int64) error {
	if quantity > math.MaxInt64-i.Stock {
		return web.Errorf(http.StatusConflict, "Item %d has too large a stock to take %d back.", i.ID, quantity)
	}
	i.Stock += quantity
	return nil
}

// ItemInput is all that a client may write.
type ItemInput struct {
	Name  string `json:"name" validate:"required,max=200" example:"Sample Widget"`
	Price int64  `json:"price" validate:"gte=0" example:"1250" doc:"In cents."`
	Stock int64  `json:"stock" validate:"gte=0" example:"30"`
}

// ItemView is all that a client may read.
type ItemView struct {
	ID int64 `json:"id"`
	ItemInput
	Version int64 `json:"version"`
}
