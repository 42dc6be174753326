package peer

import (
	"context"
	"errors"
	"strings"
	"sync"

	"github.com/jmoiron/sqlx"
)

const selectItems = `SELECT id, sku, name, price, stock, active, version FROM items `

// sqlxPeer prepares each statement once. The only bulk write that sqlx offers is NamedExec's multi-row INSERT, so on
// PostgreSQL it updates many rows with an upsert. On SQLite, where a statement costs no trip, it goes row by row.
type sqlxPeer struct {
	cfg Config
	db  *sqlx.DB

	find, first, cart, setStock, setPrice, addOrder, addLines *sqlx.Stmt

	inserts sync.Map // by number of rows: *sqlx.Stmt
}

func openSQLX(ctx context.Context, cfg Config) (Peer, error) { return newSQLX(ctx, cfg) }

func newSQLX(ctx context.Context, cfg Config) (*sqlxPeer, error) {
	pool, err := cfg.Pool()
	if err != nil {
		return nil, err
	}
	p := &sqlxPeer{cfg: cfg, db: sqlx.NewDb(pool, "sqlite3")}
	if cfg.Postgres {
		p.db = sqlx.NewDb(pool, "pgx")
	}
	for stmt, text := range map[**sqlx.Stmt]string{
		&p.find:     selectItems + `WHERE id = ?`,
		&p.first:    selectItems + `WHERE id <= ? ORDER BY id`,
		&p.cart:     selectItems + `WHERE id IN ` + placeholders(1, CartSize) + ` ORDER BY id`,
		&p.setStock: `UPDATE items SET stock = ?, version = version + 1 WHERE id = ? AND version = ?`,
		&p.setPrice: `UPDATE items SET price = ?, version = version + 1 WHERE id = ? AND version = ?`,
		&p.addOrder: `INSERT INTO orders (total, version) VALUES (?, 1) RETURNING id`,
		&p.addLines: `INSERT INTO lines (order_id, item_id, quantity) VALUES ` + placeholders(CartSize, 3) + ` RETURNING id`,
	} {
		if *stmt, err = p.db.PreparexContext(ctx, p.db.Rebind(text)); err != nil {
			return nil, errors.Join(err, p.Close())
		}
	}
	return p, nil
}

func placeholders(rows, columns int) string {
	row := "(" + strings.Repeat("?,", columns-1) + "?)"
	return strings.Repeat(row+",", rows-1) + row
}

func (p *sqlxPeer) Close() error { return p.db.Close() }

func (p *sqlxPeer) transact(ctx context.Context, fn func(*sqlx.Tx) error) error {
	tx, err := p.db.BeginTxx(ctx, nil)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := fn(tx); err != nil {
		return err
	}
	return tx.Commit()
}

func (p *sqlxPeer) Find(ctx context.Context, id int64) (it Item, err error) {
	err = p.find.GetContext(ctx, &it, id)
	return it, err
}

func (p *sqlxPeer) Load(ctx context.Context, n int64) (Digest, error) {
	items := make([]Item, 0, n)
	err := p.first.SelectContext(ctx, &items, n)
	return DigestOf(items), err
}

func (p *sqlxPeer) Restock(ctx context.Context, id int64) error {
	return p.transact(ctx, func(tx *sqlx.Tx) error {
		var it Item
		if err := tx.StmtxContext(ctx, p.find).GetContext(ctx, &it, id); err != nil {
			return err
		}
		p.cfg.pause()
		result, err := tx.StmtxContext(ctx, p.setStock).ExecContext(ctx, it.Stock+1, it.ID, it.Version)
		return matched(result, err, 1)
	})
}

func (p *sqlxPeer) Checkout(ctx context.Context, cart Cart) (r Receipt, err error) {
	err = p.transact(ctx, func(tx *sqlx.Tx) error {
		items := make([]Item, 0, CartSize)
		err := tx.StmtxContext(ctx, p.cart).SelectContext(ctx, &items, cart[0], cart[1], cart[2], cart[3], cart[4])
		if err != nil {
			return err
		}
		p.cfg.pause()
		o, lines := take(items)
		if err := p.update(ctx, tx, items, "stock", p.setStock, stockOf); err != nil {
			return err
		}
		if err := tx.StmtxContext(ctx, p.addOrder).GetContext(ctx, &r.Order, o.Total); err != nil {
			return err
		}
		args := make([]any, 0, 3*CartSize)
		for _, l := range lines {
			args = append(args, r.Order, l.ItemID, l.Quantity)
		}
		var keys []int64
		err = tx.StmtxContext(ctx, p.addLines).SelectContext(ctx, &keys, args...)
		copy(r.Lines[:], keys)
		return err
	})
	return r, err
}

func (p *sqlxPeer) Reprice(ctx context.Context, n int64) error {
	return p.transact(ctx, func(tx *sqlx.Tx) error {
		items := make([]Item, 0, n)
		if err := tx.StmtxContext(ctx, p.first).SelectContext(ctx, &items, n); err != nil {
			return err
		}
		p.cfg.pause()
		reprice(items)
		return p.update(ctx, tx, items, "price", p.setPrice, priceOf)
	})
}

// update writes one column of items: in bulk on PostgreSQL, and with the statement one on SQLite.
func (p *sqlxPeer) update(ctx context.Context, tx *sqlx.Tx, items []Item, column string, one *sqlx.Stmt, value func(*Item) int64) error {
	if p.cfg.Postgres {
		result, err := tx.NamedExecContext(ctx, `INSERT INTO items (id, sku, name, price, stock, active, version)
			VALUES (:id, :sku, :name, :price, :stock, :active, :version)
			ON CONFLICT (id) DO UPDATE SET `+column+` = excluded.`+column+`, version = items.version + 1
			WHERE items.version = excluded.version`, items)
		return matched(result, err, len(items))
	}
	stmt := tx.StmtxContext(ctx, one)
	ctx = context.WithoutCancel(ctx) // the transaction watches it already, and the driver would again for every row
	for i := range items {
		it := &items[i]
		result, err := stmt.ExecContext(ctx, value(it), it.ID, it.Version)
		if err := matched(result, err, 1); err != nil {
			return err
		}
	}
	return nil
}

// Insert keeps its multi-row statement prepared, where NamedQuery would build the text again on every call.
func (p *sqlxPeer) Insert(ctx context.Context, items []Item) error {
	stmt, ok := p.inserts.Load(len(items))
	if !ok {
		prepared, err := p.db.PreparexContext(ctx, p.db.Rebind(
			`INSERT INTO items (sku, name, price, stock, active, version) VALUES `+placeholders(len(items), 6)+` RETURNING id`))
		if err != nil {
			return err
		}
		stmt, _ = p.inserts.LoadOrStore(len(items), prepared)
	}
	args := make([]any, 0, 6*len(items))
	for i := range items {
		it := &items[i]
		args = append(args, it.SKU, it.Name, it.Price, it.Stock, it.Active, int64(1))
	}
	keys := make([]int64, 0, len(items))
	err := stmt.(*sqlx.Stmt).SelectContext(ctx, &keys, args...)
	for i, key := range keys {
		items[i].ID = key
	}
	return err
}
