package sqlitedriver

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"

	sqlite3 "modernc.org/sqlite/lib"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial"
)

// Begin implements serial.Backend. Every SQLite transaction is serializable, whatever level it asks for.
func (b backend) Begin(ctx context.Context, c *serial.Conn, tx driver.Tx) error {
	if tx.ReadOnly {
		return b.beginReadOnly(ctx, c)
	}
	// The lease is first in this process, but another process or raw SQL may still hold the lock.
	if c.Lease().NoWait {
		return b.beginNoWait(ctx, c)
	}
	wait, cancel := context.WithTimeout(ctx, c.Lease().Wait)
	defer cancel()
	err := c.Control(wait, "BEGIN IMMEDIATE")
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		return &driver.Error{Class: driver.Retryable, Row: -1,
			Err: fmt.Errorf("the database is locked: another connection held its write lock for %v", c.Lease().Wait)}
	}
	return err
}

func (b backend) beginReadOnly(ctx context.Context, c *serial.Conn) error {
	// If the DSN has made the connection read-only, Finish must not leave it writable in the pool.
	was, err := c.Ask(ctx, "SELECT * FROM pragma_query_only")
	if err != nil || was[0].N != 0 {
		c.Discard()
	}
	if err != nil {
		return err
	}
	if err := c.Exec(context.WithoutCancel(ctx), "PRAGMA query_only = ON"); err != nil {
		return b.Classify(err)
	}
	return c.Control(ctx, "BEGIN")
}

func (b backend) beginNoWait(ctx context.Context, c *serial.Conn) error {
	timeout, err := c.Ask(ctx, "SELECT * FROM pragma_busy_timeout")
	if err != nil {
		return err
	}
	ctx = context.WithoutCancel(ctx)
	if err := c.Exec(ctx, "PRAGMA busy_timeout = 0"); err != nil {
		return b.Classify(err)
	}
	err = c.Control(ctx, "BEGIN IMMEDIATE")
	if c.Exec(ctx, fmt.Sprintf("PRAGMA busy_timeout = %d", timeout[0].N)) != nil {
		c.Discard()
	}
	if busy, ok := errors.AsType[*driver.Error](err); ok && busy.Class == driver.Retryable {
		busy.Class = driver.Locked
	}
	return err
}

// InTransaction implements serial.Backend. If the transaction has ended, this begins one that is then rolled back.
func (backend) InTransaction(ctx context.Context, c *serial.Conn) (bool, error) {
	err := c.Exec(context.WithoutCancel(ctx), "BEGIN")
	if err != nil && strings.Contains(err.Error(), "within a transaction") {
		return true, nil
	}
	return false, err
}

// Undecided implements serial.Backend. A commit that was written but not synced may be found there after a restart.
func (backend) Undecided(err error) bool {
	return code(err)&0xff == sqlite3.SQLITE_IOERR && code(err) != sqlite3.SQLITE_IOERR_WRITE
}

// Finish implements serial.Backend.
func (backend) Finish(ctx context.Context, c *serial.Conn, tx driver.Tx, committed bool) error {
	if !committed {
		if err := c.Exec(ctx, "ROLLBACK"); err != nil && !strings.Contains(err.Error(), "no transaction is active") {
			return err
		}
	}
	if tx.ReadOnly {
		return c.Exec(ctx, "PRAGMA query_only = OFF")
	}
	return nil
}

// fewRows is the most rows for which RETURNING costs less than finding out how the table makes its keys.
const fewRows = 8

// A lone key column with no index of its own is an alias of the rowid.
const keyFacts = `SELECT
	(SELECT count(*) = 1 AND max(name = ?2 COLLATE NOCASE) FROM pragma_table_info(?1) WHERE pk > 0)
		AND NOT EXISTS (SELECT 1 FROM pragma_index_list(?1) WHERE origin = 'pk'),
	EXISTS (SELECT 1 FROM sqlite_schema WHERE type = 'table' AND tbl_name = ?1 COLLATE NOCASE AND rootpage > 0)
		AND NOT EXISTS (SELECT 1 FROM sqlite_schema WHERE type = 'trigger' AND tbl_name = ?1 COLLATE NOCASE)
		AND NOT EXISTS (SELECT 1 FROM sqlite_temp_schema WHERE tbl_name = ?1 COLLATE NOCASE)`

// KeySource implements serial.Backend.
func (b backend) KeySource(ctx context.Context, c *serial.Conn, w *driver.Write) (serial.KeySource, error) {
	table, key := w.Shape.Table, w.Shape.Generated
	if w.Rows <= fewRows || key.Kind != value.Int || w.Shape.Lenient || strings.Contains(table, ".") {
		return serial.Returning, nil
	}
	facts, err := c.Ask(ctx, keyFacts, value.OfText(table), value.OfText(key.Name))
	if err != nil || facts[0].N == 0 {
		return serial.Returning, err
	}
	largest, err := c.Ask(ctx, "SELECT max("+b.Quote(key.Name)+") FROM "+b.Quote(table))
	switch {
	case err != nil || largest[0].N < 0: // the next key could be 0, which a result also gives for no key
		return serial.Returning, err
	case facts[1].N == 0 || largest[0].N > math.MaxInt64/2:
		// A trigger may insert rows of its own, and after the largest possible key SQLite picks them at random.
		return serial.LastInsertID, nil
	}
	return serial.Consecutive, nil
}
