package peer

import (
	"context"
	"errors"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type trackedOrder struct {
	ID      int64                  `db:"id,pk,auto"`
	Total   int64                  `db:"total"`
	Version int64                  `db:"version,version"`
	Lines   pctx.Many[trackedLine] `db:"-" rel:"order_id,cascade"`
}

type trackedLine struct {
	ID       int64                  `db:"id,pk,auto"`
	Order    pctx.Ref[trackedOrder] `db:"order_id,required"`
	Item     pctx.Ref[Item]         `db:"item_id,required"`
	Quantity int64                  `db:"quantity"`
}

var itemID = repo.Field(func(it *Item) *int64 { return &it.ID })

// Steward uses the ordinary API with the zero Config. Every unit is read-write, so every entity is tracked.
type Steward struct {
	Factory *pctx.Factory

	cfg    Config
	db     *pctx.Database
	items  *repo.Repository[Item, int64]
	orders *repo.Repository[trackedOrder, int64]
}

// OpenSteward opens Steward.
func OpenSteward(cfg Config) (*Steward, error) {
	open := sqlite.Open
	if cfg.Postgres {
		open = postgres.Open
	}
	db, err := open(cfg.DSN)
	if err != nil {
		return nil, err
	}
	if cfg.Postgres {
		sized(db.DB().DB)
	}
	f, err := pctx.NewFactory(db, pctx.Config{},
		pctx.Entity[Item]{Table: "items"},
		pctx.Entity[trackedOrder]{Table: "orders"},
		pctx.Entity[trackedLine]{Table: "lines"})
	if err != nil {
		return nil, errors.Join(err, db.Close())
	}
	return &Steward{
		Factory: f, cfg: cfg, db: db,
		items: repo.MustNew[Item, int64](f), orders: repo.MustNew[trackedOrder, int64](f),
	}, nil
}

// Close closes the pool.
func (s *Steward) Close() error { return s.db.Close() }

// Idle is a unit of work that touches no data.
func (s *Steward) Idle(ctx context.Context) error {
	return s.Factory.Run(ctx, func(context.Context) error { return nil })
}

// First loads the items with keys up to n into the unit of work in ctx.
func (s *Steward) First(ctx context.Context, n int64) ([]*Item, error) {
	return s.items.Where(itemID.Le(n)).OrderBy(itemID.Asc()).All(ctx)
}

// Find implements [Peer].
func (s *Steward) Find(ctx context.Context, id int64) (Item, error) {
	var it *Item
	err := s.Factory.Run(ctx, func(ctx context.Context) (err error) {
		it, err = s.items.FindByID(ctx, id)
		return err
	})
	if err != nil {
		return Item{}, err
	}
	return *it, nil
}

// Load implements [Peer].
func (s *Steward) Load(ctx context.Context, n int64) (d Digest, err error) {
	err = s.Factory.Run(ctx, func(ctx context.Context) error {
		items, err := s.First(ctx, n)
		for _, it := range items {
			d.Add(it)
		}
		return err
	})
	return d, err
}

// Restock implements [Peer].
func (s *Steward) Restock(ctx context.Context, id int64) error {
	return s.Factory.Run(ctx, func(ctx context.Context) error {
		it, err := s.items.FindByID(ctx, id)
		if err != nil {
			return err
		}
		s.cfg.pause()
		it.Stock++
		return nil
	})
}

// Checkout implements [Peer].
func (s *Steward) Checkout(ctx context.Context, cart Cart) (Receipt, error) {
	var o trackedOrder
	var lines [CartSize]trackedLine
	err := s.Factory.Run(ctx, func(ctx context.Context) error {
		items, err := s.items.FindAllByID(ctx, cart[:])
		if err != nil {
			return err
		}
		s.cfg.pause()
		for i, it := range items {
			it.Stock -= Quantity(i)
			o.Total += it.Price * Quantity(i)
			l := &lines[i]
			l.Quantity = Quantity(i)
			l.Item.Set(it)
			l.Order.Set(&o)
			o.Lines.Add(l)
		}
		return s.orders.Persist(ctx, &o)
	})
	r := Receipt{Order: o.ID}
	for i := range lines {
		r.Lines[i] = lines[i].ID
	}
	return r, err
}

// Reprice implements [Peer].
func (s *Steward) Reprice(ctx context.Context, n int64) error {
	return s.Factory.Run(ctx, func(ctx context.Context) error {
		items, err := s.First(ctx, n)
		s.cfg.pause()
		for _, it := range items {
			it.Price = NewPrice(it.ID, it.Price)
		}
		return err
	})
}

// Insert implements [Peer].
func (s *Steward) Insert(ctx context.Context, items []Item) error {
	return s.Factory.Run(ctx, func(ctx context.Context) error {
		for i := range items {
			if err := s.items.Persist(ctx, &items[i]); err != nil {
				return err
			}
		}
		return nil
	})
}
