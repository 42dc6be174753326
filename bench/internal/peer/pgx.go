package peer

import (
	"context"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
)

// pgxPeer is the limit: no database/sql, no reflection, no tracking, and each unit's writes in one pipeline.
type pgxPeer struct {
	cfg  Config
	pool *pgxpool.Pool
}

func openPGX(ctx context.Context, cfg Config) (Peer, error) {
	poolCfg, err := pgxpool.ParseConfig(cfg.DSN)
	if err != nil {
		return nil, err
	}
	poolCfg.MaxConns = PoolSize
	pool, err := pgxpool.NewWithConfig(ctx, poolCfg)
	return &pgxPeer{cfg, pool}, err
}

func (p *pgxPeer) Close() error {
	p.pool.Close()
	return nil
}

func fieldsOf(it *Item) []any {
	return []any{&it.ID, &it.SKU, &it.Name, &it.Price, &it.Stock, &it.Active, &it.Version}
}

func (p *pgxPeer) query(ctx context.Context, n int64, text string, args ...any) ([]Item, error) {
	rows, _ := p.pool.Query(ctx, text, args...) // ForEachRow reports its error
	var it Item
	items := make([]Item, 0, n)
	_, err := pgx.ForEachRow(rows, fieldsOf(&it), func() error {
		items = append(items, it)
		return nil
	})
	return items, err
}

func (p *pgxPeer) first(ctx context.Context, n int64) ([]Item, error) {
	return p.query(ctx, n, selectItems+`WHERE id <= $1 ORDER BY id`, n)
}

func (p *pgxPeer) Find(ctx context.Context, id int64) (it Item, err error) {
	err = p.pool.QueryRow(ctx, selectItems+`WHERE id = $1`, id).Scan(fieldsOf(&it)...)
	return it, err
}

func (p *pgxPeer) Load(ctx context.Context, n int64) (Digest, error) {
	items, err := p.first(ctx, n)
	return DigestOf(items), err
}

func (p *pgxPeer) Restock(ctx context.Context, id int64) error {
	it, err := p.Find(ctx, id)
	if err != nil {
		return err
	}
	p.cfg.pause()
	tag, err := p.pool.Exec(ctx, updateOne, it.Stock+1, it.ID, it.Version)
	if err == nil && tag.RowsAffected() != 1 {
		return errStale
	}
	return err
}

func (p *pgxPeer) Checkout(ctx context.Context, cart Cart) (r Receipt, err error) {
	items, err := p.query(ctx, CartSize, selectItems+`WHERE id IN ($1, $2, $3, $4, $5) ORDER BY id`,
		cart[0], cart[1], cart[2], cart[3], cart[4])
	if err != nil {
		return r, err
	}
	p.cfg.pause()
	o, lines := take(items)

	var batch pgx.Batch // one implicit transaction
	batch.Queue(updateStocks+refuseStale, changes(items, stockOf)...)
	batch.Queue(`WITH o AS (INSERT INTO orders (total, version) VALUES ($1, 1) RETURNING id)
		INSERT INTO lines (order_id, item_id, quantity) SELECT o.id, v.* FROM o, unnest($2::bigint[], $3::bigint[]) AS v
		RETURNING order_id, id`, o.Total, cart[:], quantities(lines),
	).Query(func(rows pgx.Rows) error {
		for i := 0; rows.Next(); i++ {
			if err := rows.Scan(&r.Order, &r.Lines[i]); err != nil {
				return err
			}
		}
		return rows.Err()
	})
	err = p.pool.SendBatch(ctx, &batch).Close()
	return r, err
}

func (p *pgxPeer) Reprice(ctx context.Context, n int64) error {
	items, err := p.first(ctx, n)
	if err != nil {
		return err
	}
	p.cfg.pause()
	reprice(items)
	_, err = p.pool.Exec(ctx, updatePrices+refuseStale, changes(items, priceOf)...)
	return err
}

func (p *pgxPeer) Insert(ctx context.Context, items []Item) error {
	var keys []int64
	err := p.pool.QueryRow(ctx, `WITH i AS (`+insertItems+`) SELECT array_agg(id) FROM i`, columns(items)...).Scan(&keys)
	for i, key := range keys {
		items[i].ID = key
	}
	return err
}
