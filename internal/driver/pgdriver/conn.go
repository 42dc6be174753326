package pgdriver

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/stdlib"

	"github.com/steward/steward/internal/driver"
)

const rollbackTimeout = 5 * time.Second

var (
	errRowsOpen = errors.New("the connection is still reading the rows of an earlier query; close them first")
	errTxEnded  = errors.New("the transaction was ended by a COMMIT or ROLLBACK in raw SQL; leave both to the unit of work")
)

// conn is a leased connection.
type conn struct {
	driver *Driver
	lease  driver.Lease
	sql    *sql.Conn
	used   bool // it has been sent something since the pool checked it
	inTx   bool // the last batch left a transaction open
	spent  bool // its server has refused to write
}

func (c *conn) SQL() *sql.Conn {
	c.used = true
	return c.sql
}

// with calls f while database/sql keeps all others off the connection, and discards the connection if f returns false.
func (c *conn) with(f func(*session) (keep bool)) error {
	return c.sql.Raw(func(raw any) error {
		if !f(sessionOf(raw.(*stdlib.Conn).Conn())) {
			return sqldriver.ErrBadConn
		}
		return nil
	})
}

// current ends the lease of a connection that may lead to a former primary.
func (c *conn) current() bool {
	demotion := &c.driver.demotion
	return !demotion.Seen() || c.with(func(s *session) bool { return !demotion.Outdates(s.opened) }) == nil
}

// alive checks a connection from a pool that does not, and ends the lease if it is dead.
func (c *conn) alive(ctx context.Context) bool {
	return c.with(func(s *session) bool {
		state := s.peek()
		return state == socketQuiet || state == socketUnknown || s.pg.Ping(ctx) == nil
	}) == nil
}

func (c *conn) Send(ctx context.Context, b *driver.Batch) error {
	var result error
	err := c.with(func(s *session) bool {
		switch {
		case s.pg.IsClosed() || s.stalled:
			result = failure(driver.Unavailable, errors.New("the connection was lost earlier"))
		case s.pg.IsBusy():
			result = errRowsOpen
		case c.inTx && s.pg.TxStatus() == txIdle: // the server would answer a COMMIT as if all were well
			result = errTxEnded
		default:
			result = send(ctx, c.driver, s, b, c.used)
			c.inTx = s.pg.TxStatus() != txIdle
			c.spent = c.driver.demotion.Note(c.lease, result) || c.spent
		}
		return true
	})
	c.used = true
	if err != nil {
		return failure(driver.Unavailable, fmt.Errorf("the connection is gone: %w", err))
	}
	return result
}

func (c *conn) Release() {
	busy, stalled := false, false
	_ = c.with(func(s *session) bool { // an error means that the connection has left the pool already
		if stalled = s.stalled; stalled {
			return true
		}
		if busy = s.pg.IsBusy(); busy {
			s.close()
			return true
		}
		return !s.pg.IsClosed() && (s.pg.TxStatus() == txIdle || s.rollback()) && !c.spent
	})
	if stalled {
		// It keeps its place in the pool, or else a long wait for a standby would use up the server's connections.
		go func() {
			_ = c.with(func(s *session) bool { // the error is the one that discards the connection
				s.outwait()
				return false
			})
		}()
		return
	}
	if busy {
		go c.sql.Close() // waits until the abandoned rows are closed; the transaction ended with the socket
		return
	}
	c.sql.Close()
}
