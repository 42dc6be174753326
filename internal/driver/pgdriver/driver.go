// Package pgdriver is the PostgreSQL driver.
//
// It borrows connections from a database/sql pool of pgx's, and writes each batch to the socket as one pipeline of the
// extended query protocol. It frames those messages itself and lets pgconn read the answers: only so does it know how
// much of a commit has left the process when a connection fails.
package pgdriver

import (
	"context"
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
)

// Driver is a pool of connections to one PostgreSQL database.
type Driver struct {
	dialect
	db *sqlx.DB

	named         bool // statements may be prepared under a name, which a transaction pooler does not allow
	readCommitted bool // a statement outside BEGIN and COMMIT runs at read committed
	poolChecks    bool // the pool looks at a connection's socket before it hands it out

	unseen   atomic.Bool // a replica that was down when it was opened, whose settings are yet to be checked
	demotion driver.Demotion

	// epoch rises when a prepared statement proves to be out of date, so that one failure renews every connection's.
	epoch      atomic.Uint64
	paramTypes memo[string, []uint32]
	keySources memo[keyColumn, keySource]
}

var (
	_ driver.Driver      = (*Driver)(nil)
	_ driver.Replication = (*Driver)(nil)
)

// outdate drops what every connection knows of its statements.
func (d *Driver) outdate() {
	d.epoch.Add(1)
	d.paramTypes.clear()
}

// DB returns the pool.
func (d *Driver) DB() *sqlx.DB { return d.db }

// Close closes the pool.
func (d *Driver) Close() error { return d.db.Close() }

// Acquire takes a connection from the pool.
func (d *Driver) Acquire(ctx context.Context, lease driver.Lease) (driver.Conn, error) {
	bounded, cancel := context.WithTimeout(ctx, lease.Wait)
	defer cancel()
	for {
		leased, err := d.db.Conn(bounded)
		if err != nil {
			return nil, d.acquireError(ctx, err, lease)
		}
		c := &conn{driver: d, lease: lease, sql: leased}
		if c.current() && (d.poolChecks || c.alive(bounded)) {
			return c, nil
		}
	}
}

func (d *Driver) acquireError(ctx context.Context, err error, lease driver.Lease) error {
	switch _, classified := errors.AsType[*driver.Error](err); {
	case ctx.Err() != nil:
		return ctx.Err()
	case classified:
		return err
	case errors.Is(err, context.DeadlineExceeded) && !isConnectError(err):
		// The context's error is left out, since the caller's own deadline has not passed.
		return failure(driver.Retryable, fmt.Errorf("no connection came free within %v; shorten transactions, or raise the pool's limit of %d with DB().SetMaxOpenConns",
			lease.Wait, d.db.Stats().MaxOpenConnections))
	}
	return connectFailure(err)
}
