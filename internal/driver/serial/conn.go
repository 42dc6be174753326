package serial

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"
	"time"

	"github.com/steward/steward/internal/driver"
)

const (
	rollbackTimeout      = 5 * time.Second
	defaultCommitTimeout = 30 * time.Second
	// openRowsGrace is how long Release waits for rows that raw SQL has left open.
	openRowsGrace = 100 * time.Millisecond
)

var errEnded = errors.New("the database has already ended this transaction, after a failed statement or one that commits by itself")

// Conn is a leased connection. Its exported methods beyond those of [driver.Conn] are for a [Backend] that it calls.
type Conn struct {
	pool     *Pool
	lease    driver.Lease
	sql      *sql.Conn // nil once released
	isWriter bool      // it holds the pool's writer token

	tx      driver.Tx
	open    bool  // BEGIN was sent, and nothing has yet confirmed the transaction's end
	shared  bool  // statements may have run that this package did not see
	suspect error // the failure that may have ended the transaction
	ended   error // why the transaction can take no more statements
	dirty   bool  // the connection must not be pooled

	// These are set only while the connection is in use.
	session *Session
	batch   *driver.Batch
}

// Lease returns what the connection was acquired for.
func (c *Conn) Lease() driver.Lease { return c.lease }

// Discard keeps the connection from going back to the pool.
func (c *Conn) Discard() { c.dirty = true }

// SQL implements [driver.Conn].
func (c *Conn) SQL() *sql.Conn {
	c.shared = true
	return c.sql
}

// Send implements [driver.Conn].
func (c *Conn) Send(ctx context.Context, b *driver.Batch) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	c.batch = b
	defer func() { c.batch = nil }()
	err := c.use(func() error { return c.send(ctx, b) })
	if !c.pool.rules.Embedded && c.pool.demotion.Note(c.lease, err) {
		c.dirty = true
	}
	return err
}

// use runs fn with the session. It keeps fn's error from database/sql, which would close the connection on some.
func (c *Conn) use(fn func() error) (err error) {
	if c.sql == nil {
		return failure(driver.Unavailable, sql.ErrConnDone)
	}
	gone := c.sql.Raw(func(raw any) error {
		if owner, ok := raw.(sessionOwner); ok {
			c.session = owner.session()
		} else {
			c.session = NewSession(raw.(RawConn))
			defer c.session.forgetAll()
		}
		err = fn()
		c.session = nil
		return nil
	})
	if gone != nil {
		return failure(driver.Unavailable, gone)
	}
	return err
}

func (c *Conn) send(ctx context.Context, b *driver.Batch) error {
	if err := c.confirmOpen(ctx, b); err != nil {
		return err
	}
	if c.isLone(b) {
		return c.write(ctx, b.Steps[0].Write, true)
	}
	if b.Begin != nil {
		if c.open {
			return errors.New("a transaction is already open on this connection")
		}
		c.tx, c.open = *b.Begin, true
		if err := c.pool.backend.Begin(ctx, c, c.tx); err != nil {
			c.ended = err
			return err
		}
	}
	for _, step := range b.Steps {
		var err error
		if step.Query != nil {
			err = c.query(ctx, step.Query)
		} else {
			err = c.write(ctx, step.Write, false)
		}
		if err != nil {
			return err
		}
	}
	if b.Commit {
		return c.commit(ctx)
	}
	return nil
}

// confirmOpen refuses a batch whose transaction has ended unseen. Both databases roll back on some errors and then
// commit each later statement by itself, and MySQL answers a COMMIT of nothing with success.
func (c *Conn) confirmOpen(ctx context.Context, b *driver.Batch) error {
	if !c.open || c.ended != nil || c.suspect == nil && (!c.shared || onlyReads(b)) {
		return c.ended
	}
	open, err := c.pool.backend.InTransaction(ctx, c)
	switch {
	case err != nil:
		return c.diagnose(ctx, err, "", nil)
	case open:
		c.suspect = nil
	case c.suspect != nil:
		c.ended = fmt.Errorf("the database has rolled this transaction back: %w", c.suspect)
	default:
		c.ended = failure(driver.Other, errEnded)
	}
	return c.ended
}

func onlyReads(b *driver.Batch) bool {
	for _, step := range b.Steps {
		if step.Query == nil || len(step.Query.SQL) < 7 || step.Query.SQL[:7] != "SELECT " {
			return false
		}
	}
	return !b.Commit
}

// isLone reports whether the batch is a whole transaction of one statement, which saves two round trips by going
// without BEGIN and COMMIT.
func (c *Conn) isLone(b *driver.Batch) bool {
	if c.pool.rules.Embedded || c.open || b.Begin == nil || b.Begin.ReadOnly || !b.Commit || len(b.Steps) != 1 {
		return false
	}
	// An insert can succeed and yet fail to give a key, and by then it would be committed.
	w := b.Steps[0].Write
	return w != nil && w.Rows == 1 && len(w.Shape.Returning) == 0 && !makesKeys(w.Shape)
}

func (c *Conn) commit(ctx context.Context) error {
	if !c.open {
		return errors.New("there is no transaction to commit")
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	_, err := c.run(ctx, &statement{text: "COMMIT", direct: !c.pool.rules.Embedded, commits: true})
	c.batch.Committed = err == nil
	c.finish(err == nil)
	return err
}

// finish leaves the connection with no transaction, or marks it dirty.
func (c *Conn) finish(committed bool) {
	ctx := context.Background()
	if !committed && !c.pool.rules.Embedded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, rollbackTimeout)
		defer cancel()
	}
	if c.pool.backend.Finish(ctx, c, c.tx, committed) != nil {
		c.dirty = true
	}
	c.open, c.suspect, c.ended = false, nil, nil
}

// Release implements [driver.Conn].
func (c *Conn) Release() {
	if c.sql == nil {
		return
	}
	defer c.leaveQueue()
	if c.open {
		_ = c.use(func() error { // it fails only if the connection is closed, which has rolled back
			c.finish(false)
			if c.dirty && !c.pool.rules.Embedded {
				_ = c.session.Close() // now, to free the server's locks even if open rows delay the rest
			}
			return nil
		})
	}
	conn, dirty := c.sql, c.dirty
	c.sql = nil
	if !c.shared {
		giveBack(conn, dirty)
		return
	}
	// database/sql takes a connection back only when all its rows are closed, and the caller may never close them.
	done := make(chan struct{})
	go func() {
		giveBack(conn, dirty)
		close(done)
	}()
	select {
	case <-done:
	case <-time.After(openRowsGrace):
	}
}

func giveBack(conn *sql.Conn, dirty bool) {
	if dirty {
		Destroy(conn)
	}
	_ = conn.Close() // it fails only if it is closed already
}

// Destroy closes a connection instead of returning it to its pool.
func Destroy(conn *sql.Conn) {
	_ = conn.Raw(func(any) error { return sqldriver.ErrBadConn })
}

func (c *Conn) leaveQueue() {
	if c.isWriter {
		c.isWriter = false
		<-c.pool.writer
	}
}
