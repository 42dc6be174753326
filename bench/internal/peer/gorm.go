package peer

import (
	"context"
	"database/sql"
	"errors"

	"gorm.io/driver/postgres"
	"gorm.io/driver/sqlite"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"
	"gorm.io/gorm/logger"
)

// gormPeer caches prepared statements, skips the default transaction and logs nothing. It updates many rows as GORM's
// Save of a slice does, with an upsert, narrowed to the changed column.
type gormPeer struct {
	cfg  Config
	pool *sql.DB
	db   *gorm.DB
}

func openGORM(_ context.Context, cfg Config) (Peer, error) {
	pool, err := cfg.Pool()
	if err != nil {
		return nil, err
	}
	// Given a pool, this dialect only writes the SQL: the cgo driver that it links stays unused.
	dialect := sqlite.New(sqlite.Config{Conn: pool})
	if cfg.Postgres {
		dialect = postgres.New(postgres.Config{Conn: pool})
	}
	// pgx already caches statements, and PrepareStmt on top of it prepares each again in every transaction: 14 trips for
	// a checkout instead of 6.
	db, err := gorm.Open(dialect, &gorm.Config{PrepareStmt: !cfg.Postgres, SkipDefaultTransaction: true, Logger: logger.Discard})
	if err != nil {
		return nil, errors.Join(err, pool.Close())
	}
	return &gormPeer{cfg, pool, db}, nil
}

func (p *gormPeer) Close() error { return p.pool.Close() }

func gormFirst(db *gorm.DB, n int64) ([]Item, error) {
	items := make([]Item, 0, n)
	err := db.Where("id <= ?", n).Order("id").Find(&items).Error
	return items, err
}

func gormMatched(db *gorm.DB, want int) error {
	if db.Error == nil && db.RowsAffected != int64(want) {
		return errStale
	}
	return db.Error
}

func gormUpdate(tx *gorm.DB, items []Item, column string) error {
	return gormMatched(tx.Clauses(clause.OnConflict{
		Columns: []clause.Column{{Name: "id"}},
		DoUpdates: append(clause.AssignmentColumns([]string{column}),
			clause.Assignment{Column: clause.Column{Name: "version"}, Value: gorm.Expr("items.version + 1")}),
		Where: clause.Where{Exprs: []clause.Expression{gorm.Expr("items.version = excluded.version")}},
	}).Create(&items), len(items))
}

// gormFind avoids Take, whose bound LIMIT makes the server plan the statement on every call.
func gormFind(db *gorm.DB, id int64) (it Item, err error) {
	result := db.Find(&it, id)
	if result.Error == nil && result.RowsAffected == 0 {
		return it, gorm.ErrRecordNotFound
	}
	return it, result.Error
}

func (p *gormPeer) Find(ctx context.Context, id int64) (Item, error) {
	return gormFind(p.db.WithContext(ctx), id)
}

func (p *gormPeer) Load(ctx context.Context, n int64) (Digest, error) {
	items, err := gormFirst(p.db.WithContext(ctx), n)
	return DigestOf(items), err
}

func (p *gormPeer) Restock(ctx context.Context, id int64) error {
	return p.db.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
		it, err := gormFind(tx, id)
		if err != nil {
			return err
		}
		p.cfg.pause()
		return gormMatched(tx.Model(&it).Where("version = ?", it.Version).
			UpdateColumns(map[string]any{"stock": it.Stock + 1, "version": it.Version + 1}), 1)
	})
}

func (p *gormPeer) Checkout(ctx context.Context, cart Cart) (Receipt, error) {
	var o order
	var lines []line
	err := p.db.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
		items := make([]Item, 0, CartSize)
		if err := tx.Order("id").Find(&items, cart[:]).Error; err != nil {
			return err
		}
		p.cfg.pause()
		o, lines = take(items)
		if err := gormUpdate(tx, items, "stock"); err != nil {
			return err
		}
		if err := tx.Create(&o).Error; err != nil {
			return err
		}
		for i := range lines {
			lines[i].OrderID = o.ID
		}
		return tx.Create(&lines).Error
	})
	return receiptOf(o, lines), err
}

func (p *gormPeer) Reprice(ctx context.Context, n int64) error {
	return p.db.WithContext(ctx).Transaction(func(tx *gorm.DB) error {
		items, err := gormFirst(tx, n)
		if err != nil {
			return err
		}
		p.cfg.pause()
		reprice(items)
		return gormUpdate(tx, items, "price")
	})
}

func (p *gormPeer) Insert(ctx context.Context, items []Item) error {
	for i := range items {
		items[i].Version = 1
	}
	return p.db.WithContext(ctx).Create(&items).Error
}
