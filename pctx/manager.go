package pctx

import (
	"context"
	"runtime/debug"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
)

// Manager is the persistence context of one unit of work: the entities it has loaded or been given, what they were
// when it got them, and its transaction. Calls from several goroutines are serialised. After Close every call that can
// fail gives [ErrClosed].
type Manager struct {
	factory *Factory
	id      uint64
	within  *Manager    // the unit of work in which this independent one runs, if any
	holding atomic.Bool // it holds a connection for a transaction that may write

	// mu guards all below, and the associations of the Manager's entities. It is released while a hook runs, so that
	// the hook can call back; turn is not, and keeps other goroutines' calls out until the hook's caller is done.
	turn, mu sync.Mutex
	hooks    atomic.Int32 // how many are running
	callOuts int          // how many have run
	due      []func()     // callbacks to run once the locks are released

	tracker track.Tracker
	visited []*track.Entry // memory for persisting.visited
	tx      transaction
	mode    FlushMode
	closed  bool
	ctx     context.Context // the one given to Context, for calls that take none

	observers []Observer
	trips     int
}

// host is a Manager as its tracker sees it.
type host Manager

func (h *host) Lock()        { h.mu.Lock() }
func (h *host) Unlock()      { h.mu.Unlock() }
func (h *host) InHook() bool { return h.hooks.Load() > 0 }

func managerOf(e *track.Entry) *Manager { return (*Manager)(e.Tracker().Host().(*host)) }

// FlushMode says whether a query flushes the pending changes that could affect it.
type FlushMode uint8

// The flush modes. In both, Flush and Commit flush, and so do locks, bulk writes and savepoints.
const (
	FlushAuto   FlushMode = iota // a query sees pending changes
	FlushCommit                  // a query sees the database as it was at the last flush
)

// SetFlushMode sets the mode, which is [FlushAuto] at first.
func (m *Manager) SetFlushMode(mode FlushMode) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if mode > FlushCommit {
		m.complain(fault.New(ErrUsage, "SetFlushMode was given %d; pass FlushAuto or FlushCommit", mode))
		return
	}
	m.mode = mode
}

// Context returns a context that carries m, for repositories and [Factory.From] to find. The Manager also starts to
// report to the observers that [WithObserver] has put in ctx.
func (m *Manager) Context(ctx context.Context) context.Context {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.ctx == nil {
		m.ctx = ctx
		if extra := observersIn(ctx); extra != nil {
			m.observers = append(m.observers, extra...)
		}
	}
	return m.factory.carry(ctx, m)
}

// Close rolls back any transaction and detaches every entity. Closing again does nothing.
func (m *Manager) Close() error {
	m.mu.Lock()
	defer m.leave(false)
	if m.closed {
		return nil
	}
	if m.tx.active {
		m.abort(m.context(), nil)
	}
	m.notify(m.context(), Event{Kind: EventClose})
	m.closed, m.ctx = true, nil
	m.tracker.Close()
	return nil
}

func (m *Manager) context() context.Context {
	if m.ctx == nil {
		return context.Background()
	}
	return m.ctx
}

// complain reports a misuse in a call that returns no error.
func (m *Manager) complain(err error) {
	m.factory.Logger().ErrorContext(m.context(), "steward: call ignored", "error", err)
}

var errClosed = fault.New(ErrClosed, "its unit of work has ended; for work that outlives it, use Factory.RunWith with Independent set")

// enter locks the Manager for a call. Unless it fails, the caller must pass its result to leave.
func (m *Manager) enter(ctx context.Context) (outer bool, err error) {
	switch {
	case m == nil || m.factory == nil:
		return false, fault.New(ErrNoManager, "the Manager is nil or zero; get one from Factory.Open or Factory.From")
	case ctx == nil:
		return false, fault.New(ErrUsage, "the context is nil")
	}
	if outer = !m.inHook(ctx); outer {
		m.turn.Lock()
	}
	m.mu.Lock()
	if m.closed {
		m.leave(outer)
		return false, errClosed
	}
	return outer, nil
}

func (m *Manager) leave(outer bool) {
	due := m.due
	m.due = nil
	m.mu.Unlock()
	if outer {
		m.turn.Unlock()
	}
	for _, callback := range due {
		m.runCallback(callback)
	}
}

// runCallback keeps a panic from making a finished transaction look failed.
func (m *Manager) runCallback(callback func()) {
	defer func() {
		if r := recover(); r != nil {
			m.factory.Logger().Error("steward: a callback panicked after its transaction ended", "panic", r, "stack", string(debug.Stack()))
		}
	}()
	callback()
}

// locked runs fn as one call on the Manager.
func locked[R any](ctx context.Context, m *Manager, fn func() (R, error)) (R, error) {
	outer, err := m.enter(ctx)
	if err != nil {
		var none R
		return none, err
	}
	defer m.leave(outer)
	return fn()
}

func (m *Manager) do(ctx context.Context, fn func() error) error {
	_, err := locked(ctx, m, func() (struct{}, error) { return struct{}{}, fn() })
	return err
}

// doWith is do for a call that takes an entity.
func (m *Manager) doWith(ctx context.Context, entity any, fn func(*model.Type, mapping.Ptr) error) error {
	return m.do(ctx, func() error {
		k, p, err := m.factory.inspect(entity)
		if err != nil {
			return err
		}
		return fn(k, p)
	})
}

type hookKey struct{ m *Manager }

// inHook reports whether ctx is that of a hook that is running now, on behalf of a call that already has the turn.
func (m *Manager) inHook(ctx context.Context) bool {
	if m.hooks.Load() == 0 {
		return false
	}
	running, _ := ctx.Value(hookKey{m}).(*atomic.Bool)
	return running != nil && running.Load()
}

// callOut runs the user's code, which may call the Manager with the context it is given.
func (m *Manager) callOut(ctx context.Context, fn func(context.Context) error) error {
	serial := m.tx.serial
	err := func() error {
		running := new(atomic.Bool)
		running.Store(true)
		m.callOuts++
		m.hooks.Add(1)
		m.mu.Unlock()
		defer func() {
			running.Store(false)
			m.mu.Lock()
			m.hooks.Add(-1)
		}()
		return fn(context.WithValue(m.factory.carry(ctx, m), hookKey{m}, running))
	}()
	switch {
	case err != nil:
		return err
	case m.closed:
		return errClosed
	case m.tx.serial != serial:
		return fault.New(ErrNoTransaction, "the transaction ended while a hook ran")
	}
	return nil
}
