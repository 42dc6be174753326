package main

import (
	"context"
	"fmt"

	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// shop is built once and shared by all requests. Repositories hold no state: each call finds its
// request's unit of work in the context.
type shop struct {
	db      *database
	factory *pctx.Factory
	members *repo.Repository[Member, int64]
	items   *repo.Repository[Item, int64]
	orders  *repo.Repository[Order, int64]
}

// openShop migrates db, and refuses to go on if its tables do not match the entities.
func openShop(ctx context.Context, db *database, cfg pctx.Config) (*shop, error) {
	f, err := pctx.NewFactory(db.Database, cfg,
		pctx.Entity[Member]{Table: "members"},
		pctx.Entity[Item]{Table: "items"},
		pctx.Entity[Order]{Table: "orders"},
		pctx.Entity[Line]{Table: "order_lines"},
		middleware.IdempotencyTable("idempotency_keys"),
	)
	if err != nil {
		return nil, err
	}
	if err := db.migrate(ctx); err != nil {
		return nil, fmt.Errorf("migrating: %w", err)
	}
	if err := f.ValidateSchema(ctx); err != nil {
		return nil, err
	}
	return &shop{
		db:      db,
		factory: f,
		members: repo.MustNew[Member, int64](f),
		items:   repo.MustNew[Item, int64](f),
		orders:  repo.MustNew[Order, int64](f),
	}, nil
}
