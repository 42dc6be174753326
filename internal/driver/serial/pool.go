package serial

import (
	"context"
	"database/sql"
	sqldriver "database/sql/driver"
	"errors"
	"fmt"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
)

// Pool leases the connections of a database/sql pool.
type Pool struct {
	db      *sqlx.DB
	backend Backend
	rules   Rules
	// writer holds a token while a lease may write, if only one may. Blocked senders are served in order of arrival.
	writer   chan struct{}
	demotion driver.Demotion
}

// NewPool returns a Pool on db.
func NewPool(db *sqlx.DB, backend Backend, rules Rules) *Pool {
	p := &Pool{db: db, backend: backend, rules: rules}
	if backend.Traits().SingleWriter {
		p.writer = make(chan struct{}, 1)
	}
	return p
}

// DB implements [driver.Driver].
func (p *Pool) DB() *sqlx.DB { return p.db }

// Close implements [driver.Driver].
func (p *Pool) Close() error { return p.db.Close() }

// Acquire implements [driver.Driver].
func (p *Pool) Acquire(ctx context.Context, lease driver.Lease) (driver.Conn, error) {
	wait, cancel := context.WithTimeout(ctx, lease.Wait)
	defer cancel()

	c := &Conn{pool: p, lease: lease}
	if lease.Write && p.writer != nil {
		if err := p.queue(ctx, wait, lease); err != nil {
			return nil, err
		}
		c.isWriter = true
	}
	var err error
	if c.sql, err = p.connection(wait); err == nil {
		return c, nil
	}
	c.leaveQueue()
	switch {
	case ctx.Err() != nil:
		return nil, ctx.Err()
	case wait.Err() != nil:
		return nil, failure(driver.Retryable, fmt.Errorf("no connection became free within %v", lease.Wait))
	}
	if classified, ok := errors.AsType[*driver.Error](p.backend.Classify(err)); ok && classified.Class == driver.Retryable {
		return nil, classified
	}
	return nil, failure(driver.Unavailable, fmt.Errorf("cannot connect: %w", err))
}

// connection passes over those that may lead to a former primary. A wrapped pool's do not tell their age, so each of them
// goes only when it refuses a write itself.
func (p *Pool) connection(ctx context.Context) (*sql.Conn, error) {
	for {
		conn, err := p.db.Conn(ctx)
		if err != nil || !p.demotion.Seen() {
			return conn, err
		}
		err = conn.Raw(func(raw any) error {
			if owner, ok := raw.(sessionOwner); ok && p.demotion.Outdates(owner.session().opened) {
				return sqldriver.ErrBadConn
			}
			return nil
		})
		if err == nil {
			return conn, nil
		}
	}
}

func (p *Pool) queue(ctx, wait context.Context, lease driver.Lease) error {
	select {
	case p.writer <- struct{}{}:
		return nil
	default:
	}
	if lease.NoWait {
		return failure(driver.Locked, errors.New("another transaction holds the database's write lock"))
	}
	select {
	case p.writer <- struct{}{}:
		return nil
	case <-wait.Done():
		if err := ctx.Err(); err != nil {
			return err
		}
		return failure(driver.Retryable, fmt.Errorf("other transactions held the database's write lock for %v", lease.Wait))
	}
}

func failure(class driver.Class, err error) *driver.Error {
	return &driver.Error{Class: class, Err: err, Row: -1}
}
