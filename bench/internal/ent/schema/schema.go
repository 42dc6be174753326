// Package schema describes the benchmark's tables to ent.
package schema

import (
	"entgo.io/ent"
	"entgo.io/ent/schema/field"
)

// Item is a row of items.
type Item struct{ ent.Schema }

// Fields lists the columns.
func (Item) Fields() []ent.Field {
	return []ent.Field{
		field.Int64("id"), field.String("sku"), field.String("name"), field.Int64("price"),
		field.Int64("stock"), field.Bool("active"), field.Int64("version"),
	}
}

// Order is a row of orders.
type Order struct{ ent.Schema }

// Fields lists the columns.
func (Order) Fields() []ent.Field {
	return []ent.Field{field.Int64("id"), field.Int64("total"), field.Int64("version")}
}

// Line is a row of lines.
type Line struct{ ent.Schema }

// Fields lists the columns.
func (Line) Fields() []ent.Field {
	return []ent.Field{field.Int64("id"), field.Int64("order_id"), field.Int64("item_id"), field.Int64("quantity")}
}
