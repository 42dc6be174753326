package middleware

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"slices"
	"sync/atomic"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/pctx"
)

// unit is one attempt at a request: it decides whether the work is committed, dropped or done again.
// The atomic fields are those that a handler's other goroutines reach, as under http.TimeoutHandler.
type unit struct {
	factory  *pctx.Factory
	manager  *pctx.Manager
	outer    *unit // of another Factory
	original *recording
	attempt  int
	ctx      context.Context
	cancel   context.CancelCauseFunc
	response response
	position *position
	leases   *leases // nil unless the request has an Idempotency-Key

	opts     atomic.Pointer[Options]
	reported atomic.Pointer[error]          // the last error that the handler answered with
	format   atomic.Pointer[problem.Format] // of the route, if it has its own
	claim    atomic.Pointer[claim]          // to the request's Idempotency-Key
	verdict  verdict
	final    atomic.Bool // something has happened that a replay would repeat
	dropped  atomic.Bool // the handler closed the Manager with the transaction under way
}

type unitKey struct{}

// unitOf returns the unit of f that is serving the request of ctx, or nil.
func unitOf(ctx context.Context, f *pctx.Factory) *unit {
	for u, _ := ctx.Value(unitKey{}).(*unit); u != nil; u = u.outer {
		if u.factory == f && !u.response.closed.Load() {
			return u
		}
	}
	return nil
}

func newUnit(f *pctx.Factory, opts *Options, original *recording, attempt int) *unit {
	u := &unit{factory: f, manager: f.Open(), original: original, attempt: attempt}
	u.opts.Store(opts)
	u.response.unit, u.response.dst = u, original.writer

	ctx, cancel := context.WithCancelCause(original.request.Context())
	u.outer, _ = ctx.Value(unitKey{}).(*unit)
	u.position = newPosition(f, opts.PositionName, original.request)
	if hasKey(original.request) {
		u.leases = new(leases)
		ctx = pctx.WithObserver(ctx, u.leases)
	}
	ctx = context.WithValue(u.position.watch(ctx), unitKey{}, u)
	u.ctx, u.cancel = u.manager.Context(problem.WithListener(ctx, u)), cancel
	return u
}

func (u *unit) options() *Options { return u.opts.Load() }

func (u *unit) tx() pctx.TxOptions {
	tx := u.options().tx()
	tx.After = u.position.after()
	return tx
}

// serve runs next and answers the client, unless it returns the error that calls for a replay.
func (u *unit) serve(next http.Handler) (replay error) {
	r := u.original.play(u.ctx)
	// Nothing is recovered, so a panic keeps its value and its stack, and runtime.Goexit is covered too.
	defer u.close(r)

	if err := u.begin(); err != nil {
		u.response.refuse(err)
		return nil
	}
	next.ServeHTTP(&u.response, r)
	replay = u.response.finish()
	if c := u.claim.Load(); c != nil && u.response.phase == released {
		c.finish()
	}
	return replay
}

func (u *unit) begin() error {
	opts := u.options()
	if err := u.manager.Begin(u.tx()); err != nil {
		return err
	}
	if err := u.manager.AfterRollback(u.noteClose); err != nil {
		return err
	}
	return u.prepareReplay(opts)
}

// noteClose tells a rollback that the handler asked for from one that came with Close, which it may not have meant.
func (u *unit) noteClose(context.Context) {
	_, err := u.manager.Pending()
	u.dropped.Store(errors.Is(err, pctx.ErrClosed))
}

// adopt applies the options of a nested middleware.
func (u *unit) adopt(inner *Options) error {
	outer := u.options()
	opts := inner.within(outer)
	if opts.tx() != outer.tx() {
		if err := u.retune(opts.tx()); err != nil {
			return cmp.Or(u.restartAs(opts.tx()), err)
		}
	}
	u.opts.Store(opts)
	return u.prepareReplay(opts)
}

func (u *unit) prepareReplay(opts *Options) error {
	limit := opts.replayLimit()
	if u.leases != nil {
		// A route further in may need the whole body for the key's fingerprint.
		limit = max(limit, defaultRequestLimit)
	}
	u.original.body.keep(limit, opts.replays())
	if !opts.replays() || !u.manager.Active() {
		return nil
	}
	// A handler may commit by itself, and what it has committed must not be done twice.
	return u.manager.AfterCommit(func(context.Context, []pctx.Change) { u.final.Store(true) })
}

// settle ends the transaction as status demands, unless the verdict is in. An error means that the handler's response must not
// be sent: either the work was lost, or the request is to be replayed.
func (u *unit) settle(status int) (replay bool, err error) {
	if status >= 400 && !slices.Contains(u.options().CommitOn, status) {
		u.verdict.decide(rollingBack)
	}
	commits := u.verdict.decide(committing)
	if status >= 400 || !commits {
		if cause := u.cause(); cause != nil && u.mayReplay(cause) {
			u.rollback()
			return true, cause
		}
	}
	if !commits {
		u.rollback()
		return false, nil
	}
	if err := u.commit(); err != nil {
		replay = u.mayReplay(err)
		u.rollback()
		return replay, err
	}
	return false, nil
}

func (u *unit) commit() error {
	if err := u.ctx.Err(); err != nil {
		return err
	}
	open, err := u.resume()
	if c := u.claim.Load(); open && c != nil {
		err = c.commit()
	} else if open {
		err = u.manager.Commit(u.ctx)
	}
	if open && err == nil {
		u.position.discount()
	}
	if u.outer != nil && bridge.Current(u.ctx).Wrote() {
		// A replay for the sake of the other database would repeat what this one has saved.
		for outer := u.outer; outer != nil; outer = outer.outer {
			outer.final.Store(true)
		}
	}
	return err
}

// resume reports whether there is a transaction to commit. If the handler has ended the request's own, it begins
// another, because what the handler has changed since is still part of the request.
func (u *unit) resume() (open bool, err error) {
	if u.manager.Active() {
		return true, nil
	}
	u.final.Store(true)
	if err := u.manager.Err(); err != nil {
		return false, fmt.Errorf("%w: %w", pctx.ErrRollbackOnly, err)
	}
	switch err := u.manager.Begin(u.tx()); {
	case !errors.Is(err, pctx.ErrClosed):
		return err == nil, err
	case u.dropped.Load():
		return false, fmt.Errorf("middleware: the handler closed the Manager before the commit, which rolled its work back; "+
			"leave Close to the middleware: %w", err)
	}
	return false, nil
}

func (u *unit) rollback() {
	_ = u.manager.Rollback() // it fails only if the handler has closed the Manager, which rolls back too
}

// cause returns the error behind the handler's failure status, if it is known.
func (u *unit) cause() error {
	if reported := u.reported.Load(); reported != nil {
		return errors.Join(*reported, u.manager.Err())
	}
	return u.manager.Err()
}

func (u *unit) mayReplay(err error) bool {
	if u.mayRestart(err) {
		return true
	}
	opts := u.options()
	if !opts.replays() || u.final.Load() || u.ctx.Err() != nil || !bridge.Retry(opts.Retry).Allows(u.attempt, err) {
		return false
	}
	if !u.original.body.intact() {
		u.final.Store(true)
		u.log(slog.LevelWarn, "request not replayed, because its body was not kept; raise ReplayLimit on the outermost Transaction", "error", err)
		return false
	}
	return true
}

// Failed implements [problem.Listener]. An error that a replay is about to mend is not worth a log line.
func (u *unit) Failed(err error) *slog.Logger {
	u.reported.Store(&err)
	if u.mayReplay(err) {
		return nil
	}
	return u.factory.Logger()
}

// UseFormat implements [problem.FormatListener].
func (u *unit) UseFormat(format problem.Format) {
	for ; u != nil; u = u.outer {
		u.format.Store(&format)
	}
}

// answer sends the problem for err in place of the handler's response.
func (u *unit) answer(err error) {
	r := u.original.request
	if format := u.format.Load(); format != nil {
		r = r.WithContext(problem.WithFormat(r.Context(), *format))
	}
	problem.Send(u.original.writer, r, err, u.factory.Logger())
}

func (u *unit) close(r *http.Request) {
	if early := u.response.close(); early {
		u.reportLateChanges()
	}
	u.cancel(nil)
	u.manager.Close()
	// net/http removes the temporary files of its own request only, and the handler had a copy.
	if form := r.MultipartForm; form != nil && form != u.original.request.MultipartForm {
		_ = form.RemoveAll() // the handler may have moved or removed them
	}
}

// reportLateChanges names what was changed after an early commit. Values stay out, since they may be private.
func (u *unit) reportLateChanges() {
	const message = "changes made after the response had started were NOT saved; " +
		"make them before the first flush or large write, or inside Factory.Run"
	if u.manager.Active() && bridge.Current(u.ctx).Wrote() {
		// What has been flushed is no longer pending, so the list below would miss it.
		u.log(slog.LevelError, "writes in a transaction begun after the response had started were NOT saved; "+
			"call Commit, or use Factory.Run")
	}
	changes, err := u.manager.Pending()
	if err != nil {
		u.log(slog.LevelWarn, "any changes made after the response had started were dropped unseen; leave Close to the middleware", "error", err)
		return
	}
	if len(changes) == 0 {
		return
	}
	const most = 20
	var lost []string
	for _, c := range changes[:min(len(changes), most)] {
		fields := make([]string, len(c.Fields))
		for i, f := range c.Fields {
			fields[i] = f.Field
		}
		lost = append(lost, fmt.Sprint(c.Entity, " ", c.Key, " ", fields))
	}
	u.log(slog.LevelError, message, "count", len(changes), "changes", lost)
}

func (u *unit) log(level slog.Level, message string, args ...any) {
	r := u.original.request
	u.factory.Logger().Log(u.ctx, level, message, append([]any{"method", r.Method, "path", r.URL.Path}, args...)...)
}
