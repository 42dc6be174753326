package peer

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
	"github.com/uptrace/bun/dialect/sqlitedialect"
)

// bunPeer updates many rows with bun's bulk update: a join to a VALUES list of the columns that it needs.
type bunPeer struct {
	cfg Config
	db  *bun.DB
}

func openBun(_ context.Context, cfg Config) (Peer, error) {
	// bun writes values into the text, so preparing a statement would only cost it a trip.
	pool, err := cfg.pool(pgx.QueryExecModeSimpleProtocol)
	if err != nil {
		return nil, err
	}
	if cfg.Postgres {
		return &bunPeer{cfg, bun.NewDB(pool, pgdialect.New())}, nil
	}
	return &bunPeer{cfg, bun.NewDB(pool, sqlitedialect.New())}, nil
}

func (p *bunPeer) Close() error { return p.db.Close() }

func bunFind(ctx context.Context, db bun.IDB, id int64) (it Item, err error) {
	err = db.NewSelect().Model(&it).Where("id = ?", id).Scan(ctx)
	return it, err
}

func bunFirst(ctx context.Context, db bun.IDB, n int64) ([]Item, error) {
	items := make([]Item, 0, n)
	err := db.NewSelect().Model(&items).Where("id <= ?", n).OrderExpr("id").Scan(ctx)
	return items, err
}

func bunUpdate(ctx context.Context, tx bun.Tx, items []Item, column string) error {
	result, err := tx.NewUpdate().
		With("_data", tx.NewValues(&items).Column("id", "version", column)).
		Model((*Item)(nil)).TableExpr("_data").
		Set(column + " = _data." + column).Set("version = item.version + 1").
		Where("item.id = _data.id AND item.version = _data.version").Exec(ctx)
	return matched(result, err, len(items))
}

func (p *bunPeer) Find(ctx context.Context, id int64) (Item, error) { return bunFind(ctx, p.db, id) }

func (p *bunPeer) Load(ctx context.Context, n int64) (Digest, error) {
	items, err := bunFirst(ctx, p.db, n)
	return DigestOf(items), err
}

func (p *bunPeer) Restock(ctx context.Context, id int64) error {
	return p.db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		it, err := bunFind(ctx, tx, id)
		if err != nil {
			return err
		}
		p.cfg.pause()
		result, err := tx.NewUpdate().Model((*Item)(nil)).Set("stock = ?, version = version + 1", it.Stock+1).
			Where("id = ? AND version = ?", it.ID, it.Version).Exec(ctx)
		return matched(result, err, 1)
	})
}

func (p *bunPeer) Checkout(ctx context.Context, cart Cart) (Receipt, error) {
	var o order
	var lines []line
	err := p.db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		items := make([]Item, 0, CartSize)
		if err := tx.NewSelect().Model(&items).Where("id IN (?)", bun.List(cart[:])).OrderExpr("id").Scan(ctx); err != nil {
			return err
		}
		p.cfg.pause()
		o, lines = take(items)
		if err := bunUpdate(ctx, tx, items, "stock"); err != nil {
			return err
		}
		if _, err := tx.NewInsert().Model(&o).Exec(ctx); err != nil {
			return err
		}
		for i := range lines {
			lines[i].OrderID = o.ID
		}
		_, err := tx.NewInsert().Model(&lines).Exec(ctx)
		return err
	})
	return receiptOf(o, lines), err
}

func (p *bunPeer) Reprice(ctx context.Context, n int64) error {
	return p.db.RunInTx(ctx, nil, func(ctx context.Context, tx bun.Tx) error {
		items, err := bunFirst(ctx, tx, n)
		if err != nil {
			return err
		}
		p.cfg.pause()
		reprice(items)
		return bunUpdate(ctx, tx, items, "price")
	})
}

func (p *bunPeer) Insert(ctx context.Context, items []Item) error {
	for i := range items {
		items[i].Version = 1
	}
	_, err := p.db.NewInsert().Model(&items).Exec(ctx)
	return err
}
