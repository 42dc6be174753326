// Package sqlite connects a [pctx.Factory] to a SQLite database, through modernc.org/sqlite and so without cgo.
//
// [Open] is the way in. SQLite has one writer at a time: transactions that write queue in the process, in order of
// arrival, and each holds the whole database from its first write to its end. Readers never wait for them.
package sqlite

import (
	"fmt"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/driver/sqlitedriver"
	"github.com/steward/steward/pctx"
)

// Open opens a database, and creates its file if there is none. The DSN is a path, a file: URI with the options of
// modernc.org/sqlite, or ":memory:" for a private database that all the pool's connections share and Close removes.
//
// Every connection has foreign keys on, a write-ahead log, a busy timeout of 10 seconds and synchronous FULL. The DSN
// may change the last three, as in "file:shop.db?_pragma=synchronous(NORMAL)".
func Open(dsn string) (*pctx.Database, error) {
	d, err := sqlitedriver.Open(dsn)
	if err != nil {
		return nil, fmt.Errorf("sqlite: %w", fault.WithSentinel(err))
	}
	return bridge.NewDatabase(d).(*pctx.Database), nil
}

// Wrap uses a pool that was opened with the "sqlite" driver of modernc.org/sqlite. It refuses, with the cure, one whose
// connections have foreign keys off or no busy timeout, or are several to a database in memory. Closing the Database
// closes the pool.
//
// A wrapped pool prepares its statements again for each query or flush, so [Open] is faster.
func Wrap(db *sqlx.DB) (*pctx.Database, error) {
	d, err := sqlitedriver.Wrap(db)
	if err != nil {
		return nil, fmt.Errorf("sqlite: cannot wrap the pool: %w", fault.WithSentinel(err))
	}
	return bridge.NewDatabase(d).(*pctx.Database), nil
}
