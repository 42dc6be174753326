// Package driver is the seam between the persistence context and a database. It speaks of tables, rows and values,
// never of entities, and it takes a transaction's statements as one [Batch], so that each database can send them in
// as few round trips as it allows.
package driver

import (
	"context"
	"database/sql"
	"time"

	"github.com/jmoiron/sqlx"
)

// Driver is one pool of connections to one database. It is safe for concurrent use.
type Driver interface {
	Dialect
	Catalog

	// DB returns the pool.
	DB() *sqlx.DB
	// Acquire takes a connection from the pool. A wait that outlasts the lease's is an [Error] of class Retryable.
	Acquire(ctx context.Context, lease Lease) (Conn, error)
	// Classify wraps an error of the database in an [Error]. Any other error is returned as it is.
	Classify(err error) error
	// Close closes the pool.
	Close() error
}

// Lease says what a connection is wanted for.
type Lease struct {
	Write  bool          // it will begin a transaction that may write; on SQLite such leases queue
	NoWait bool          // fail with class Locked instead of joining that queue
	Wait   time.Duration // longest wait for the queue and the pool together; always positive
}

// Conn is a leased connection. One goroutine uses it at a time.
type Conn interface {
	// Send runs the batch in order and stops at the first failure, which it returns classified.
	//
	// A cancelled ctx stops the batch only until the statement that commits is on its way. From then on it runs to its
	// answer under the batch's CommitTimeout, and a lost answer is an [Error] of class CommitUnknown. Any other error
	// means that nothing was committed, unless Send has set the batch's Committed.
	Send(ctx context.Context, b *Batch) error
	// SQL returns the same connection for use through database/sql, between calls to Send.
	SQL() *sql.Conn
	// Release rolls back any open transaction, under a timeout of its own, and ends the lease. A connection that is not
	// known to be clean is closed instead of pooled.
	Release()
}

// Tx is how a transaction begins.
type Tx struct {
	Isolation sql.IsolationLevel // read committed, repeatable read or serializable; never the default
	ReadOnly  bool
}

// Replication is the extra ability of a Driver whose database can have read replicas.
type Replication interface {
	// Position returns how far this server, a primary, has written.
	Position(ctx context.Context) (string, error)
	// Reached reports whether this server shows all up to a position. It is false for one that is malformed.
	Reached(ctx context.Context, position string) (bool, error)
	// Lag returns how far behind its primary this server is.
	Lag(ctx context.Context) (time.Duration, error)
}
