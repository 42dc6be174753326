package peer

import "context"

// arraysPeer is sqlx pushed as far as hand-written PostgreSQL goes: it opens no transaction, and folds all the writes
// of a unit into one statement with array parameters.
type arraysPeer struct{ *sqlxPeer }

func openArrays(ctx context.Context, cfg Config) (Peer, error) {
	p, err := newSQLX(ctx, cfg)
	return arraysPeer{p}, err
}

func (p arraysPeer) Restock(ctx context.Context, id int64) error {
	it, err := p.Find(ctx, id)
	if err != nil {
		return err
	}
	p.cfg.pause()
	result, err := p.setStock.ExecContext(ctx, it.Stock+1, it.ID, it.Version)
	return matched(result, err, 1)
}

func (p arraysPeer) Checkout(ctx context.Context, cart Cart) (r Receipt, err error) {
	items := make([]Item, 0, CartSize)
	if err := p.cart.SelectContext(ctx, &items, cart[0], cart[1], cart[2], cart[3], cart[4]); err != nil {
		return r, err
	}
	p.cfg.pause()
	o, lines := take(items)
	var keys []struct {
		Order int64 `db:"order_id"`
		ID    int64
	}
	err = p.db.SelectContext(ctx, &keys, updateStocks+`,
		o AS (INSERT INTO orders (total, version) VALUES ($4::bigint + (`+refuseStale+`), 1) RETURNING id)
		INSERT INTO lines (order_id, item_id, quantity) SELECT o.id, v.* FROM o, unnest($1, $5::bigint[]) AS v
		RETURNING order_id, id`, append(changes(items, stockOf), o.Total, quantities(lines))...)
	for i, key := range keys {
		r.Order, r.Lines[i] = key.Order, key.ID
	}
	return r, err
}

func (p arraysPeer) Reprice(ctx context.Context, n int64) error {
	items := make([]Item, 0, n)
	if err := p.first.SelectContext(ctx, &items, n); err != nil {
		return err
	}
	p.cfg.pause()
	reprice(items)
	_, err := p.db.ExecContext(ctx, updatePrices+refuseStale, changes(items, priceOf)...)
	return err
}

func (p arraysPeer) Insert(ctx context.Context, items []Item) error {
	keys := make([]int64, 0, len(items))
	err := p.db.SelectContext(ctx, &keys, insertItems, columns(items)...)
	for i, key := range keys {
		items[i].ID = key
	}
	return err
}
