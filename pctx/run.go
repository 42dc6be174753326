package pctx

import (
	"context"
	"errors"
	"time"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/fault"
)

// RunOptions says how [Factory.RunWith] runs a unit of work.
type RunOptions struct {
	TxOptions
	// Independent gives the function a Manager and a transaction of its own even if ctx carries one. It commits whatever
	// becomes of the outer unit, and shares no entities with it.
	Independent bool
	// Retry applies only to a unit that is not joined to another.
	Retry Retry
}

// Retry says when to run a whole unit of work again, with a new Manager. The zero value never does.
type Retry struct {
	// Attempts is the most runs, the first included.
	Attempts int
	// Backoff is the longest wait before the second run; zero means 5 ms. It doubles each time, up to MaxBackoff, for
	// which zero means 500 ms. Each wait is a random part of that.
	Backoff, MaxBackoff time.Duration
	// Stale also retries [ErrStale], unless it comes with [ErrVersionMismatch]. Otherwise only [ErrRetryable] is retried.
	Stale bool
}

// Run runs fn as a unit of work: it commits if fn returns nil, and rolls back on an error or a panic.
//
// If ctx already carries a unit of work of this Factory, fn joins it and nothing is committed here. An error from fn then
// dooms that unit, since part of fn's work may be in it; use [Manager.Savepoint] for a part that may fail alone. If that
// unit ends while fn runs, Run gives [ErrNoTransaction].
func (f *Factory) Run(ctx context.Context, fn func(context.Context) error) error {
	return f.RunWith(ctx, RunOptions{}, fn)
}

// RunWith is [Factory.Run] with options. Joining a unit with weaker isolation than is asked for is an error.
func (f *Factory) RunWith(ctx context.Context, opts RunOptions, fn func(context.Context) error) error {
	if ctx == nil || fn == nil {
		return fault.New(ErrUsage, "Run needs a context and a function")
	}
	outer := f.current(ctx)
	if outer != nil && !opts.Independent {
		if outer.Active() {
			return outer.join(ctx, opts.TxOptions, fn)
		}
		return outer.run(ctx, opts.TxOptions, fn)
	}
	for attempt := 1; ; attempt++ {
		m := f.Open()
		m.within = outer
		err := func() error {
			defer m.Close()
			return m.run(m.Context(ctx), opts.TxOptions, fn)
		}()
		// The function may have wrapped or replaced the error that doomed the transaction.
		if err == nil || !bridge.Retry(opts.Retry).Allows(attempt, errors.Join(err, m.Err())) {
			return err
		}
		if stop := bridge.Retry(opts.Retry).Wait(ctx, attempt); stop != nil {
			return errors.Join(stop, err)
		}
	}
}

func (m *Manager) run(ctx context.Context, opts TxOptions, fn func(context.Context) error) error {
	if err := fault.Cancelled(ctx); err != nil {
		return err
	}
	if err := m.Begin(opts); err != nil {
		return err
	}
	defer m.Rollback()
	if err := fn(ctx); err != nil {
		return err
	}
	return m.Commit(ctx)
}

var errPanicked = errors.New("a function that was part of the unit of work panicked")

func (m *Manager) join(ctx context.Context, opts TxOptions, fn func(context.Context) error) (err error) {
	if opts, err = opts.normalized(); err != nil {
		return err
	}
	m.mu.Lock()
	serial, isolation := m.tx.serial, m.tx.options.Isolation
	m.mu.Unlock()
	if opts.Isolation > isolation {
		return fault.New(ErrUsage, "%s was asked for inside a unit of work at %s; begin that one so, or set Independent", opts.Isolation, isolation)
	}
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		switch {
		case err != nil && m.tx.serial == serial:
			m.tx.doom(err)
		case err == nil && m.tx.serial != serial:
			err = fault.New(ErrNoTransaction, "the unit of work that Run joined ended before the function returned, so what that did last is not written; "+
				"wait for it, or use RunWith with Independent set")
		}
	}()
	err = errPanicked
	return fn(ctx)
}
