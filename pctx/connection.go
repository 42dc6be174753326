package pctx

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// request says why a batch is sent and what it needs.
type request struct {
	cause   cause
	needsTx bool // it writes or locks
	secret  bool // its arguments must not be shown
	once    bool // it must not be sent again if its connection is lost
}

// query sends one statement. Outside a transaction that the database knows of, it borrows a connection.
func (m *Manager) query(ctx context.Context, q *driver.Query, r request) error {
	if err := cmp.Or(m.tx.failure(), fault.Cancelled(ctx)); err != nil {
		return err
	}
	var err error
	batch := driver.Batch{Steps: []driver.Step{{Query: q}}}
	switch tx := &m.tx; {
	case !tx.active && m.factory.config.OnBegin != nil:
		// A read that ran without the hook's settings would see what they are there to hide, or nothing.
		m.tx = transaction{serial: tx.serial + 1, active: true, options: TxOptions{Isolation: sql.LevelReadCommitted, ReadOnly: true}, routed: true, wrote: tx.wrote}
		m.tracker.ReadOnly = true
		defer m.end()
		defer m.release(ctx)
		fallthrough
	case tx.conn != nil || r.needsTx || tx.active && (tx.options.Isolation != sql.LevelReadCommitted || m.factory.config.OnBegin != nil):
		err = m.send(ctx, &batch, r)
	default:
		err = m.borrow(ctx, &batch, r)
	}
	if err == nil {
		return nil
	}
	_, refused := errors.AsType[*driver.Error](err)
	err = translate(ctx, err, r.cause.String())
	// PostgreSQL aborts a transaction at its first failed statement. The others are held to the same, so that a program
	// tested on one behaves alike on the rest.
	if m.tx.conn != nil && (refused || ctx.Err() != nil) || r.needsTx && refused || errors.Is(err, ErrRetryable) {
		m.tx.doom(err)
	}
	return err
}

// borrow runs a read on a connection of its own. If that is lost before any row has come, another is tried.
func (m *Manager) borrow(ctx context.Context, batch *driver.Batch, r request) error {
	const attempts = 3
	q, delivered := batch.Steps[0].Query, false
	if deliver := q.Row; deliver != nil {
		q.Row = func(row []value.Value) error {
			delivered = true
			return deliver(row)
		}
	}
	m.annotate(ctx, batch, r)
	for attempt := 1; ; attempt++ {
		conn, err := m.acquire(ctx, false)
		if err != nil {
			return err
		}
		err = func() error {
			defer m.returnConn(ctx, conn, m.stopwatch())
			return conn.Send(ctx, batch)
		}()
		if err == nil || delivered || r.once || ctx.Err() != nil || attempt == attempts {
			return err
		}
		if !m.leaveReplica(err) && fault.ClassOf(err) != driver.Unavailable {
			return err
		}
	}
}

// send runs a batch inside the transaction, beginning it on the database if this is the first.
func (m *Manager) send(ctx context.Context, batch *driver.Batch, r request) error {
	tx := &m.tx
	if tx.conn == nil {
		conn, err := m.acquire(ctx, !tx.options.ReadOnly)
		if err != nil {
			return err
		}
		tx.conn, tx.heldSince = conn, m.stopwatch()
		m.holding.Store(!tx.options.ReadOnly)
		batch.Begin = &driver.Tx{Isolation: tx.options.Isolation, ReadOnly: tx.options.ReadOnly}
		if m.factory.config.OnBegin != nil {
			if err := m.beginAlone(ctx, batch.Begin); err != nil {
				return err
			}
			batch.Begin = nil
		}
	}
	if batch.Begin == nil && len(batch.Steps) == 0 && !batch.Commit {
		return nil
	}
	batch.CommitTimeout = m.factory.config.CommitTimeout
	m.annotate(ctx, batch, r)
	return tx.conn.Send(ctx, batch)
}

// beginAlone sends BEGIN and runs the hook that must follow it.
func (m *Manager) beginAlone(ctx context.Context, begin *driver.Tx) error {
	batch := driver.Batch{Begin: begin}
	m.annotate(ctx, &batch, request{cause: cause{verb: "begin"}})
	err := m.tx.conn.Send(ctx, &batch)
	ctx = withValues(ctx, m.tx.persistContext)
	m.tx.beginContext = ctx
	if err == nil {
		wrote, handle := m.tx.wrote, &rawSQL{manager: m, serial: m.tx.serial}
		err = m.callOut(ctx, func(ctx context.Context) error {
			handle.hook = ctx
			return m.factory.config.OnBegin(ctx, handle)
		})
		m.tx.wrote, err = wrote, cmp.Or(err, m.tx.failure())
	}
	if err != nil {
		m.tx.doom(err)
	}
	return err
}

func (m *Manager) acquire(ctx context.Context, write bool) (driver.Conn, error) {
	const nestedWait = 2 * time.Second
	f, start := m.factory, m.stopwatch()
	lease := driver.Lease{Write: write, NoWait: m.tx.noWait, Wait: f.config.PoolTimeout}
	// On SQLite an independent unit waits for the one around it, which is most likely waiting for it to return.
	selfBlocked := write && m.within != nil && f.primary.Traits().SingleWriter && m.blocked()
	if selfBlocked {
		lease.Wait = min(lease.Wait, nestedWait)
	}
	conn := m.acquireReplica(ctx, lease)
	var err error
	if conn == nil {
		conn, err = f.primary.Acquire(ctx, lease)
	}
	if selfBlocked && fault.ClassOf(err) == driver.Retryable && m.blocked() {
		err = fault.New(ErrUsage, "SQLite has one writer, and the enclosing unit of work is it; run the independent unit before that flushes, or after it ends")
	}
	m.notifySince(ctx, start, Event{Kind: EventAcquire, Err: err, Replica: m.tx.replica != nil})
	return conn, err
}

func (m *Manager) blocked() bool {
	return m.within != nil && (m.within.holding.Load() || m.within.blocked())
}

// release gives up the transaction's connection, which rolls back unless it has committed.
func (m *Manager) release(ctx context.Context) {
	if conn := m.tx.conn; conn != nil {
		m.tx.conn = nil
		m.returnConn(ctx, conn, m.tx.heldSince)
		m.holding.Store(false)
	}
}

func (m *Manager) returnConn(ctx context.Context, conn driver.Conn, since time.Time) {
	conn.Release()
	m.notifySince(ctx, since, Event{Kind: EventRelease})
}
