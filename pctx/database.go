package pctx

import (
	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
)

// Database is a pool of connections, made by Open or Wrap in the package of its driver.
type Database struct {
	driver driver.Driver
}

// DB returns the pool, for migrations, pool settings and SQL outside any unit of work.
func (d *Database) DB() *sqlx.DB { return d.driver.DB() }

// Close closes the pool.
func (d *Database) Close() error { return d.driver.Close() }
