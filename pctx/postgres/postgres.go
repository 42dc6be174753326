// Package postgres connects Steward to PostgreSQL 13 or later, through pgx.
//
// Call [Open] once at start-up, or [Wrap] if the program already has a pool, and give the result to pctx.NewFactory. A
// flush travels as one pipeline with its BEGIN and COMMIT, and needs no extension or function in the database.
//
// Behind a pooler in transaction mode, such as PgBouncer, add default_query_exec_mode=exec to the DSN. Nothing then
// relies on a connection's state, and flushes are still pipelined.
package postgres

import (
	"fmt"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/driver/pgdriver"
	"github.com/steward/steward/pctx"
)

// Open connects to the database that dsn names, as a postgres:// URL or as keyword=value pairs. It fails if the server
// does not answer within the DSN's connect_timeout, or 5 seconds, and its errors never hold the password.
//
// Given several hosts and target_session_attrs=read-write or primary, the pool follows the primary through a failover.
// It asks each host about once a second, on one more connection, and closes its connections to a primary that has been
// replaced, even if that has gone silent.
//
// The pool opens up to 16 connections and keeps them; change that through the Database's DB method.
func Open(dsn string) (*pctx.Database, error) {
	return database(pgdriver.Open(dsn))
}

// Wrap uses an existing pool and changes none of its settings. Closing the Database closes the pool.
//
// The pool must use pgx's database/sql driver, the UTF8 client encoding and the ISO date style. Wrap refuses any other,
// and says what to change.
//
// Steward writes its statements to the connection's socket itself. So a pgx QueryTracer hears only SQL that is sent
// through database/sql, and a wrapper of the driver, such as otelsql, is refused. Trace with package otelpctx, or with
// pctx.Config's Observers. A wrapped pool does not leave a silent primary, as one from [Open] does.
func Wrap(db *sqlx.DB) (*pctx.Database, error) {
	return database(pgdriver.Wrap(db))
}

func database(d *pgdriver.Driver, err error) (*pctx.Database, error) {
	if err != nil {
		return nil, fmt.Errorf("postgres: %w", fault.WithSentinel(err))
	}
	return bridge.NewDatabase(d).(*pctx.Database), nil
}
