package pctx

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/driver"
)

// TxOptions says how a transaction runs. The zero value is read committed and read-write, on every database.
type TxOptions struct {
	// Isolation is sql.LevelReadCommitted, LevelRepeatableRead or LevelSerializable. Above read committed, a connection
	// is held from the first read.
	Isolation sql.IsolationLevel
	// ReadOnly refuses writes and keeps no snapshots, so assignments to entities go unnoticed. It may use a replica.
	ReadOnly bool
	// After, a result of [Factory.Position], keeps a read-only transaction off replicas that have not got that far.
	After string
}

func (o TxOptions) normalized() (TxOptions, error) {
	switch o.Isolation = cmp.Or(o.Isolation, sql.LevelReadCommitted); o.Isolation {
	case sql.LevelReadCommitted, sql.LevelRepeatableRead, sql.LevelSerializable:
		return o, nil
	default:
		return o, fault.New(ErrUsage, "the isolation level %s is not supported; use read committed, repeatable read or serializable", o.Isolation)
	}
}

// transaction is the state of a Manager from Begin to its end.
type transaction struct {
	serial  int // tells one transaction of a Manager from the next
	active  bool
	options TxOptions
	doomed  error // outlasts the transaction, until the next Begin
	wrote   bool  // likewise

	conn           driver.Conn // held from the moment the database hears BEGIN
	heldSince      time.Time
	persistContext context.Context // that of the latest Persist, whose values OnBegin needs if BEGIN waits for the commit
	beginContext   context.Context // the one that OnBegin was given
	replica        *replica        // where reads go; nil for the primary
	routed         bool            // replica has been chosen
	noWait         bool            // the lock being taken must not queue

	unplaced      []*track.Entry     // those that the latest flush left unwritten in the middle of a move
	records       []changeset.Record // what has been written, for AfterCommit
	afterCommit   []func(context.Context, []Change)
	afterRollback []func(context.Context)
}

func (tx *transaction) failure() error {
	if tx.active && tx.doomed != nil {
		return fault.New(ErrRollbackOnly, "%w", tx.doomed)
	}
	return nil
}

func (tx *transaction) doom(err error) {
	if tx.active && tx.doomed == nil {
		tx.doomed = err
	}
}

func (tx *transaction) open() error {
	if !tx.active {
		return fault.New(ErrNoTransaction, "call Begin first, or use Factory.Run; behind the middleware, the response may already have been sent")
	}
	return tx.failure()
}

func (tx *transaction) writable() error {
	if tx.active && tx.options.ReadOnly {
		return fault.New(ErrReadOnly, "the unit of work was begun read-only, so it cannot write or lock")
	}
	return tx.open()
}

// Begin starts a transaction, and sends nothing: the database hears of it with the first write or lock.
func (m *Manager) Begin(opts TxOptions) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return errClosed
	}
	opts, err := opts.normalized()
	if err != nil {
		return err
	}
	if m.tx.active {
		return fault.New(ErrUsage, "a transaction is already under way; commit it or roll it back first")
	}
	m.tx = transaction{serial: m.tx.serial + 1, active: true, options: opts}
	m.notify(m.context(), Event{Kind: EventBegin})
	m.tracker.ReadOnly = opts.ReadOnly
	m.tracker.TrackAll()
	return public(m.tracker.TakeErr())
}

// retune changes the options of a transaction that has begun, for a route that asks for more than its router did.
func (m *Manager) retune(opts TxOptions) error {
	opts, err := opts.normalized()
	if err = cmp.Or(err, m.tx.open()); err != nil {
		return err
	}
	if m.tx.conn != nil && opts.Isolation != m.tx.options.Isolation {
		return fault.New(ErrUsage, "the database has already begun this transaction at %s, so it cannot become %s", m.tx.options.Isolation, opts.Isolation)
	}
	if opts.ReadOnly && (m.tx.wrote || m.tracker.HasChanges(true)) {
		return fault.New(ErrReadOnly, "the unit of work has changes, so it cannot become read-only")
	}
	m.tx.options.Isolation, m.tx.options.ReadOnly = opts.Isolation, opts.ReadOnly || m.tx.options.ReadOnly
	m.tracker.ReadOnly, m.tx.routed, m.tx.replica = m.tx.options.ReadOnly, false, nil
	return nil
}

// Commit flushes and commits. The entities stay managed, and the Manager may begin again.
//
// If it fails the transaction has been rolled back, unless the error is [ErrCommitUnknown]. A cancelled context rolls
// back until the commit is sent; from then on the commit runs to its answer, within Config.CommitTimeout.
func (m *Manager) Commit(ctx context.Context) error {
	return m.do(ctx, func() (err error) {
		switch {
		case !m.tx.active:
			return m.tx.open()
		case m.inHook(ctx) || m.tracker.Depth() > 0:
			return fault.New(ErrUsage, "Commit was called inside a hook or a savepoint; commit after it has returned")
		}
		start := m.stopwatch()
		if err = cmp.Or(m.tx.failure(), fault.Cancelled(ctx)); err == nil {
			err = m.flush(ctx, flushRequest{cause: cause{verb: "commit"}, commit: true})
		}
		if err != nil {
			if m.tx.doom(err); m.tx.active {
				m.abort(ctx, err)
			}
			return err
		}
		m.release(ctx)
		m.notifySince(ctx, start, Event{Kind: EventCommit})
		m.announceCommit(ctx)
		m.tracker.Commit()
		m.end()
		return nil
	})
}

// Rollback ends the transaction, takes back the keys and versions that it handed out, and detaches every entity. With
// no transaction under way it does nothing, so it is safe to defer.
func (m *Manager) Rollback() error {
	m.mu.Lock()
	defer m.leave(false)
	if m.closed {
		return errClosed
	}
	if m.tx.active {
		m.abort(m.context(), m.tx.doomed)
	}
	return nil
}

func (m *Manager) abort(ctx context.Context, reason error) {
	start, unknown := m.stopwatch(), errors.Is(reason, ErrCommitUnknown)
	if m.tx.conn != nil && !unknown {
		m.traceRollback(ctx)
	}
	m.release(ctx)
	m.notifySince(ctx, start, Event{Kind: EventRollback, Err: reason})
	m.tracker.Rollback(unknown)
	if callbacks := m.tx.afterRollback; callbacks != nil && !unknown {
		ctx := m.afterContext(ctx)
		for _, callback := range callbacks {
			m.due = append(m.due, func() { callback(ctx) })
		}
	}
	m.tx.wrote = m.tx.wrote && unknown
	m.end()
}

func (m *Manager) end() {
	m.tracker.ReadOnly = false
	m.tx = transaction{serial: m.tx.serial + 1, doomed: m.tx.doomed, wrote: m.tx.wrote}
}

// afterContext outlives the request, and carries no Manager, so that Run inside a callback starts a unit of its own.
func (m *Manager) afterContext(ctx context.Context) context.Context {
	return m.factory.carry(context.WithoutCancel(ctx), nil)
}

func (m *Manager) listening() bool {
	return m.tx.afterCommit != nil || m.factory.config.AfterCommit != nil
}

func (m *Manager) announceCommit(ctx context.Context) {
	if !m.listening() {
		return
	}
	ctx, changes, callbacks := m.afterContext(ctx), exportAll(m.tx.records), m.tx.afterCommit
	if always := m.factory.config.AfterCommit; always != nil && len(changes) > 0 {
		callbacks = append(callbacks, always)
	}
	for _, callback := range callbacks {
		m.due = append(m.due, func() { callback(ctx, changes) })
	}
}

// AfterCommit has fn run once this transaction has committed, before Commit returns, with all that it changed. Its
// context is not cancelled with the request and carries no Manager. A panic in fn is logged and goes no further.
//
// Clear forgets the changes flushed so far unless a callback is already waiting for them.
func (m *Manager) AfterCommit(fn func(ctx context.Context, changes []Change)) error {
	return m.register(fn == nil, func() { m.tx.afterCommit = append(m.tx.afterCommit, fn) })
}

// AfterRollback has fn run once this transaction has rolled back. After [ErrCommitUnknown] neither kind of callback runs.
func (m *Manager) AfterRollback(fn func(ctx context.Context)) error {
	return m.register(fn == nil, func() { m.tx.afterRollback = append(m.tx.afterRollback, fn) })
}

func (m *Manager) register(isNil bool, add func()) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.closed:
		return errClosed
	case isNil:
		return fault.New(ErrUsage, "the callback is nil")
	case !m.tx.active:
		return m.tx.open()
	}
	add()
	return nil
}

// Active reports whether a transaction is under way.
func (m *Manager) Active() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tx.active
}

// Err returns the failure that has doomed the current or latest transaction, or nil.
func (m *Manager) Err() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.tx.doomed
}
