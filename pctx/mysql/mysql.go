// Package mysql connects a [pctx.Factory] to MySQL 8.0.17 or MariaDB 10.6, or later, through go-sql-driver/mysql.
//
// [Open] is the way in. Transactions are read committed unless they ask for more, as on the other databases, though the
// server's own default is repeatable read.
package mysql

import (
	"fmt"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/driver/mysqldriver"
	"github.com/steward/steward/pctx"
)

// Open connects to a database. The DSN is mysql://user:password@host:port/database or that of go-sql-driver/mysql, and
// either takes that driver's options. No error holds the password.
//
// The DSN may name several hosts, separated by commas. The pool then keeps to one that is not read_only. It asks each
// about once a second, on one more connection, and moves when its own is read-only or silent and another is neither.
//
// Every connection counts matched rows, speaks utf8mb4 and UTC, has a strict sql_mode and reads committed data. The
// pool has at most 25 connections; [pctx.Database.DB] can change that.
func Open(dsn string) (*pctx.Database, error) {
	d, err := mysqldriver.Open(dsn)
	if err != nil {
		return nil, fmt.Errorf("mysql: %w", fault.WithSentinel(err))
	}
	return bridge.NewDatabase(d).(*pctx.Database), nil
}

// Wrap uses a pool that was opened with go-sql-driver/mysql. It refuses, with the cure, one whose connections lack
// clientFoundRows, parseTime, UTC, utf8mb4, a strict sql_mode, autocommit or foreign keys. Closing the Database closes
// the pool.
//
// A wrapped pool prepares its statements again for each query or flush, a round trip each, so [Open] is faster.
func Wrap(db *sqlx.DB) (*pctx.Database, error) {
	d, err := mysqldriver.Wrap(db)
	if err != nil {
		return nil, fmt.Errorf("mysql: cannot wrap the pool: %w", fault.WithSentinel(err))
	}
	return bridge.NewDatabase(d).(*pctx.Database), nil
}
