//go:build ent

package peer

import (
	"context"
	"errors"

	"entgo.io/ent/dialect"
	entsql "entgo.io/ent/dialect/sql"

	"github.com/steward/steward/bench/internal/ent"
	"github.com/steward/steward/bench/internal/ent/item"
)

// HasEnt says whether this build includes ent's generated client.
const HasEnt = true

// entPeer inserts with CreateBulk, and updates many rows with its upsert, ent's only write of different values to each.
type entPeer struct {
	cfg    Config
	client *ent.Client
}

func openEnt(_ context.Context, cfg Config) (Peer, error) {
	pool, err := cfg.Pool()
	if err != nil {
		return nil, err
	}
	name := dialect.SQLite
	if cfg.Postgres {
		name = dialect.Postgres
	}
	return &entPeer{cfg, ent.NewClient(ent.Driver(entsql.OpenDB(name, pool)))}, nil
}

func (p *entPeer) Close() error { return p.client.Close() }

func (p *entPeer) transact(ctx context.Context, fn func(*ent.Tx) error) error {
	tx, err := p.client.Tx(ctx)
	if err != nil {
		return err
	}
	if err := fn(tx); err != nil {
		return errors.Join(err, tx.Rollback())
	}
	return tx.Commit()
}

func fromEnt(it *ent.Item) Item {
	return Item{ID: it.ID, SKU: it.Sku, Name: it.Name, Price: it.Price, Stock: it.Stock, Active: it.Active, Version: it.Version}
}

func entFirst(ctx context.Context, c *ent.ItemClient, n int64) ([]*ent.Item, error) {
	return c.Query().Where(item.IDLTE(n)).Order(item.ByID()).All(ctx)
}

// entUpdate has the NOT NULL constraint refuse a stale row, because ent's upsert does not say how many rows it wrote.
func entUpdate(ctx context.Context, tx *ent.Tx, items []*ent.Item, column string) error {
	return tx.Item.MapCreateBulk(items, func(c *ent.ItemCreate, i int) {
		it := items[i]
		c.SetID(it.ID).SetSku(it.Sku).SetName(it.Name).SetPrice(it.Price).SetStock(it.Stock).SetActive(it.Active).SetVersion(it.Version)
	}).OnConflictColumns(item.FieldID).Update(func(u *ent.ItemUpsert) {
		u.SetExcluded(column)
		u.Set(item.FieldVersion, entsql.Expr("CASE WHEN items.version = excluded.version THEN items.version + 1 END"))
	}).Exec(ctx)
}

func (p *entPeer) Find(ctx context.Context, id int64) (Item, error) {
	it, err := p.client.Item.Get(ctx, id)
	if err != nil {
		return Item{}, err
	}
	return fromEnt(it), nil
}

func (p *entPeer) Load(ctx context.Context, n int64) (d Digest, err error) {
	items, err := entFirst(ctx, p.client.Item, n)
	for _, it := range items {
		row := fromEnt(it)
		d.Add(&row)
	}
	return d, err
}

func (p *entPeer) Restock(ctx context.Context, id int64) error {
	return p.transact(ctx, func(tx *ent.Tx) error {
		it, err := tx.Item.Get(ctx, id)
		if err != nil {
			return err
		}
		p.cfg.pause()
		// UpdateOne would read the row back.
		n, err := tx.Item.Update().Where(item.ID(it.ID), item.Version(it.Version)).
			SetStock(it.Stock + 1).SetVersion(it.Version + 1).Save(ctx)
		if err == nil && n != 1 {
			return errStale
		}
		return err
	})
}

func (p *entPeer) Checkout(ctx context.Context, cart Cart) (r Receipt, err error) {
	err = p.transact(ctx, func(tx *ent.Tx) error {
		items, err := tx.Item.Query().Where(item.IDIn(cart[:]...)).Order(item.ByID()).All(ctx)
		if err != nil {
			return err
		}
		p.cfg.pause()
		var total int64
		for i, it := range items {
			it.Stock -= Quantity(i)
			total += it.Price * Quantity(i)
		}
		if err := entUpdate(ctx, tx, items, item.FieldStock); err != nil {
			return err
		}
		o, err := tx.Order.Create().SetTotal(total).SetVersion(1).Save(ctx)
		if err != nil {
			return err
		}
		lines, err := tx.Line.MapCreateBulk(items, func(c *ent.LineCreate, i int) {
			c.SetOrderID(o.ID).SetItemID(items[i].ID).SetQuantity(Quantity(i))
		}).Save(ctx)
		r.Order = o.ID
		for i, l := range lines {
			r.Lines[i] = l.ID
		}
		return err
	})
	return r, err
}

func (p *entPeer) Reprice(ctx context.Context, n int64) error {
	return p.transact(ctx, func(tx *ent.Tx) error {
		items, err := entFirst(ctx, tx.Item, n)
		if err != nil {
			return err
		}
		p.cfg.pause()
		for _, it := range items {
			it.Price = NewPrice(it.ID, it.Price)
		}
		return entUpdate(ctx, tx, items, item.FieldPrice)
	})
}

func (p *entPeer) Insert(ctx context.Context, items []Item) error {
	saved, err := p.client.Item.MapCreateBulk(items, func(c *ent.ItemCreate, i int) {
		it := &items[i]
		c.SetSku(it.SKU).SetName(it.Name).SetPrice(it.Price).SetStock(it.Stock).SetActive(it.Active).SetVersion(1)
	}).Save(ctx)
	for i, it := range saved {
		items[i].ID = it.ID
	}
	return err
}
