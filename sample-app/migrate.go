package main

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"io/fs"
	"time"

	"github.com/pressly/goose/v3"
	"github.com/pressly/goose/v3/lock"
)

//go:embed migrations
var migrations embed.FS

const (
	migrationTimeout = 5 * time.Minute
	lockInterval     = 100 * time.Millisecond
)

// migrate brings the schema up to date. Any number of instances may call it at once.
func (db *database) migrate(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, migrationTimeout)
	defer cancel()
	files, err := fs.Sub(migrations, db.migrations)
	if err != nil {
		return err
	}
	pool := db.DB().DB
	return db.alone(ctx, pool, func() error {
		provider, err := goose.NewProvider(db.dialect, pool, files)
		if err != nil {
			return err
		}
		_, err = provider.Up(ctx)
		return err
	})
}

// exclusion runs up so that no two instances apply the same migration. goose's own lock options do
// not suffice, because it creates its version table before it takes the lock.
type exclusion func(ctx context.Context, pool *sql.DB, up func() error) error

// underAdvisoryLock holds PostgreSQL's lock in a transaction of its own. A session's lock would stay
// behind on one of a transaction pooler's connections.
func underAdvisoryLock(ctx context.Context, pool *sql.DB, up func() error) error {
	try := func() (locked bool, err error) {
		tx, err := pool.BeginTx(ctx, nil)
		if err != nil {
			return false, err
		}
		defer tx.Rollback()
		// Waiting inside the server would tie up the pooler's connections, which the winner needs.
		err = tx.QueryRowContext(ctx, "SELECT pg_try_advisory_xact_lock($1)", lock.DefaultLockID).Scan(&locked)
		if err != nil || !locked {
			return false, err
		}
		return true, up()
	}
	for {
		if locked, err := try(); locked || err != nil {
			return err
		}
		time.Sleep(lockInterval)
	}
}

// underLease holds a lease in a MySQL table. GET_LOCK would not reach the other nodes of a cluster.
func underLease(ctx context.Context, pool *sql.DB, up func() error) error {
	lease, err := lock.NewMySQLTableLocker(
		lock.WithTableLeaseDuration(10*time.Second),
		lock.WithTableHeartbeatInterval(2*time.Second),
		lock.WithTableLockTimeout(lockInterval, uint64(migrationTimeout/lockInterval)),
		lock.WithTableUnlockTimeout(lockInterval, 50),
	)
	if err != nil {
		return err
	}
	if err := lease.Lock(ctx, pool); err != nil {
		return err
	}
	return errors.Join(up(), lease.Unlock(ctx, pool))
}

// firstWins takes no lock. A SQLite migration is one transaction, and a unique index on goose's table
// rolls back the second instance to apply it, which then looks again at what is left to do.
func firstWins(_ context.Context, _ *sql.DB, up func() error) error {
	var lost int64
	for {
		err := up()
		failure, ok := errors.AsType[*goose.PartialError](err)
		if !ok || failure.Failed.Source.Version == lost {
			return err
		}
		lost = failure.Failed.Source.Version
	}
}
