// Package peer writes the same units of work once for each library.
//
// Every unit is atomic, and every update checks and raises the row's version. A unit that reads and then writes runs in
// the library's transaction; one that is a single statement runs in none.
package peer

import (
	"context"
	"database/sql"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/stdlib"
	_ "modernc.org/sqlite" // the driver that Steward uses
)

// PoolSize is the number of connections that each peer may open.
const PoolSize = 10

// CartSize is the number of items in a checkout.
const CartSize = 5

// Peer is one library's way of doing each unit of work.
type Peer interface {
	// Find reads one item.
	Find(ctx context.Context, id int64) (Item, error)
	// Load reads the items with keys up to n, in order, and returns their [Digest].
	Load(ctx context.Context, n int64) (Digest, error)
	// Restock reads one item and adds one to its stock.
	Restock(ctx context.Context, id int64) error
	// Checkout reads the items of a cart, takes [Quantity] from the stock of each, and inserts an order with its lines.
	Checkout(ctx context.Context, cart Cart) (Receipt, error)
	// Reprice reads the items with keys up to n and gives each its [NewPrice].
	Reprice(ctx context.Context, n int64) error
	// Insert stores items at version 1 and sets their keys.
	Insert(ctx context.Context, items []Item) error
	Close() error
}

// Config says where a peer works.
type Config struct {
	Postgres  bool   // else SQLite
	DSN       string // a URL for PostgreSQL, a path for SQLite
	Pragmas   string // on SQLite, the query string that gives the other libraries Steward's settings
	Meanwhile func() // if not nil, runs between the read and the write of a unit
}

// Role is the part that a library plays in a comparison.
type Role int

// The roles.
const (
	Subject   Role = iota // Steward
	Rival                 // a library in common use; Steward is compared with the fastest of these
	Reference             // Steward's own techniques applied by hand, on PostgreSQL only
)

// Library names a Peer and opens it.
type Library struct {
	Name string
	Role Role
	Open func(context.Context, Config) (Peer, error)
}

// All lists the libraries in the order of the report.
var All = []Library{
	{"steward", Subject, func(_ context.Context, cfg Config) (Peer, error) { return OpenSteward(cfg) }},
	{"sqlx", Rival, openSQLX},
	{"gorm", Rival, openGORM},
	{"bun", Rival, openBun},
	{"ent", Rival, openEnt},
	{"sqlx-arrays", Reference, openArrays},
	{"pgx", Reference, openPGX},
}

// Item is the row that most workloads use. It carries the tags of every library but ent, which generates its own type.
type Item struct {
	ID      int64  `db:"id,pk,auto" bun:",pk,autoincrement"`
	SKU     string `db:"sku"`
	Name    string `db:"name"`
	Price   int64  `db:"price"`
	Stock   int64  `db:"stock"`
	Active  bool   `db:"active"`
	Version int64  `db:"version,version"`
}

// order and line are the rows of a checkout, for libraries that have no need of associations to insert them.
type order struct {
	ID      int64 `bun:",pk,autoincrement"`
	Total   int64
	Version int64
}

type line struct {
	ID       int64 `bun:",pk,autoincrement"`
	OrderID  int64
	ItemID   int64
	Quantity int64
}

// Cart holds keys of items, in ascending order.
type Cart [CartSize]int64

// Receipt holds the keys that the database made for a checkout. Lines are in the order of the cart.
type Receipt struct {
	Order int64
	Lines [CartSize]int64
}

// Quantity is how many are bought of the item at position i of a cart.
func Quantity(i int) int64 { return int64(i + 1) }

// NewPrice changes each item's price by a different amount.
func NewPrice(id, price int64) int64 { return price + id }

// Digest sums up a list of items, cheaply enough to be taken inside a timed run.
type Digest int64

// Add takes in the next item.
func (d *Digest) Add(it *Item) {
	*d = *d*31 + Digest(it.ID+3*it.Price+5*it.Stock+7*it.Version) + Digest(11*len(it.SKU)+13*len(it.Name))
	if it.Active {
		*d++
	}
}

// DigestOf sums up items.
func DigestOf(items []Item) Digest {
	var d Digest
	for i := range items {
		d.Add(&items[i])
	}
	return d
}

// take removes a cart's quantities from the stock of its items, and returns the order and its lines.
func take(items []Item) (order, []line) {
	o, lines := order{Version: 1}, make([]line, len(items))
	for i := range items {
		items[i].Stock -= Quantity(i)
		o.Total += items[i].Price * Quantity(i)
		lines[i] = line{ItemID: items[i].ID, Quantity: Quantity(i)}
	}
	return o, lines
}

func reprice(items []Item) {
	for i := range items {
		items[i].Price = NewPrice(items[i].ID, items[i].Price)
	}
}

func receiptOf(o order, lines []line) Receipt {
	r := Receipt{Order: o.ID}
	for i, l := range lines {
		r.Lines[i] = l.ID
	}
	return r
}

var errStale = errors.New("a row changed after it was read")

// matched checks that a versioned update found all of its rows.
func matched(result sql.Result, err error, want int) error {
	if err != nil {
		return err
	}
	n, err := result.RowsAffected()
	if err == nil && n != int64(want) {
		return errStale
	}
	return err
}

func (c Config) pause() {
	if c.Meanwhile != nil {
		c.Meanwhile()
	}
}

// Pool opens database/sql on the driver that Steward uses. On PostgreSQL, pgx prepares and caches every statement.
func (c Config) Pool() (*sql.DB, error) { return c.pool(pgx.QueryExecModeCacheStatement) }

func (c Config) pool(mode pgx.QueryExecMode) (*sql.DB, error) {
	if !c.Postgres {
		db, err := sql.Open("sqlite", c.DSN+"?"+c.Pragmas)
		if err != nil {
			return nil, err
		}
		return sized(db), nil
	}
	cfg, err := pgx.ParseConfig(c.DSN)
	if err != nil {
		return nil, fmt.Errorf("reading the PostgreSQL address: %w", err)
	}
	cfg.DefaultQueryExecMode = mode
	return sized(stdlib.OpenDB(*cfg)), nil
}

func sized(db *sql.DB) *sql.DB {
	db.SetMaxOpenConns(PoolSize)
	db.SetMaxIdleConns(PoolSize)
	return db
}
