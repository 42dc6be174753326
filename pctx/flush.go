package pctx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/driver"
)

// Flush sends the pending changes, inside the transaction. The entities stay managed and become clean. If it fails, the
// transaction is doomed: it runs no more SQL, and Commit refuses.
func (m *Manager) Flush(ctx context.Context) error {
	return m.do(ctx, func() error { return m.flush(ctx, flushRequest{cause: explicitFlush}) })
}

var explicitFlush = cause{verb: "flush"}

// flushRequest says what a flush is for, and so how much it writes.
type flushRequest struct {
	cause  cause
	commit bool
	// holds says that nobody asked for the flush, so that it deletes no row that a later edit could still keep. The
	// exceptions are those for which needs, if it is not nil, reports true.
	holds    bool
	needs    func(*track.Entry) bool
	onlyHeld bool // it writes nothing but deletes that an earlier flush held back
}

// flushing is one flush: gather, build, send, accept.
type flushing struct {
	*Manager
	flushRequest
	changeset.Set
	ctx context.Context

	edited   []track.Edited
	deleting map[*track.Entry]bool // with holds, the deletes that go out all the same
	unplaced []*track.Entry
	looked   map[lookUp]*track.Entry // the rows that it has asked for, with nil for those that do not exist
	settled  int                     // the progress when settle last began
	done     map[task]bool

	checkedAtOnce map[*mapping.Type][]string // see deferred
}

// task is something that a flush does once for an entity, however many rounds it takes: a hook, or a look at its links.
type task struct {
	e     *track.Entry
	op    driver.Op
	assoc *mapping.Assoc
}

// once reports whether a task is yet to be done, and notes that it now is.
func (f *flushing) once(t task) bool {
	if f.done[t] {
		return false
	}
	if f.done == nil {
		f.done = map[task]bool{}
	}
	f.done[t] = true
	return true
}

var (
	spareFlushes     = sync.Pool{New: func() any { return new(flushing) }}
	errFlushPanicked = errors.New("a flush panicked")
)

// flush writes the pending changes, and with commit, commits in the same batch.
func (m *Manager) flush(ctx context.Context, r flushRequest) (err error) {
	if err := m.tx.open(); err != nil {
		return err
	}
	if m.inHook(ctx) {
		return fault.New(ErrUsage, "a hook cannot flush, lock, write in bulk or start a savepoint")
	}
	serial, start := m.tx.serial, m.stopwatch()
	err = errFlushPanicked
	defer func() {
		if err != nil && m.tx.serial == serial {
			m.tx.doom(err)
		}
	}()
	if !r.holds {
		m.tracker.NoticeDeleted(r.cause != explicitFlush)
	}
	if (!r.commit || m.tx.conn == nil) && !m.tracker.HasChanges(!r.holds || r.needs != nil) {
		return nil
	}
	f := spareFlushes.Get().(*flushing)
	f.Manager, f.ctx, f.flushRequest = m, ctx, r
	err = f.write()
	if m.observed() && (err != nil || f.Rows() > 0) {
		m.notifySince(ctx, start, Event{Kind: EventFlush, Cause: r.cause.String(), Rows: int64(f.Rows()), Err: err})
	}
	if err != nil {
		return err
	}
	if err := f.accept(); err != nil && r.commit {
		return unreadableCommit(err)
	} else if err != nil {
		return err
	}
	f.Reset()
	*f = flushing{Set: f.Set}
	spareFlushes.Put(f)
	return nil
}

func unreadableCommit(err error) error {
	return fault.Also(fmt.Errorf("pctx: the commit succeeded, but its results cannot be read: %w", err), ErrCommitUnknown)
}

func (f *flushing) write() error {
	if err := public(f.gather()); err != nil {
		return err
	}
	if len(f.Changes) > 0 || len(f.edited) > 0 {
		if err := f.tx.writable(); err != nil {
			return err
		}
		f.Deferred = f.deferred
		if err := public(f.Build(&f.tracker, f.factory.model, f.factory.config.Now)); err != nil {
			return err
		}
	}
	if len(f.Batch.Steps) == 0 && (!f.commit || f.tx.conn == nil) {
		return nil
	}
	if err := fault.Cancelled(f.ctx); err != nil {
		return err
	}
	f.Batch.Commit, f.tx.wrote = f.commit, f.tx.wrote || len(f.Batch.Steps) > 0
	if f.heldInTheWay() {
		return f.sendPastHeld()
	}
	if f.commit && f.factory.model.Markers != nil {
		return f.commitAndSettle()
	}
	return f.explain(f.send(f.ctx, &f.Batch, request{cause: f.cause, needsTx: true}))
}

// explain puts a driver's failure in terms of entities.
func (f *flushing) explain(err error) error {
	if err == nil {
		return nil
	} else if f.Batch.Committed {
		return unreadableCommit(err)
	}
	if stale, ok := errors.AsType[*driver.StaleError](err); ok {
		return f.Stale(stale)
	}
	failure, ok := errors.AsType[*driver.Error](err)
	if !ok {
		return translate(f.ctx, err, f.cause.String())
	}
	doing, k := f.Blame(failure)
	return asConstraint(k, translate(f.ctx, err, cmp.Or(doing, f.cause.String())))
}

// gather finds the changes. Cascades, hooks and loads can each make more, so it goes round until they do not.
func (f *flushing) gather() error {
	const rounds = 100
	validated := false
	for range rounds {
		if err := f.settle(); err != nil {
			return err
		}
		f.collect()
		revision, callOuts := f.tracker.Revision(), f.callOuts
		changed := func() bool { return revision != f.tracker.Revision() || callOuts != f.callOuts }
		for _, step := range [...]func() error{f.tellOwners, f.findFollowers, f.number, f.runHooks, f.check} {
			if err := step(); err != nil {
				return err
			}
			if changed() {
				break
			}
		}
		if changed() {
			validated = false
			continue
		}
		if !validated {
			if err := f.validateChanges(); err != nil {
				return err
			}
		}
		validated = true
		if !changed() {
			return nil
		}
	}
	return fault.New(ErrUsage, "hooks were still making changes after %d rounds of one flush", rounds)
}

// settle turns the edits of associations into states of entities: it completes the collections that need their stored
// members, works out what is deleted, and persists what cascades have reached.
func (f *flushing) settle() error {
	for !f.onlyHeld && f.settled != f.progress() {
		f.tracker.Notice()
		f.settled = f.progress()
		for _, d := range f.tracker.Edited(f.edited[:0]) {
			if !d.NeedsMembers() {
				continue
			}
			ctx := scopeOf(f.ctx, d.Owner)
			if call := d.Owner.Collection(d.Assoc).Replaced; call != nil {
				ctx = withValues(f.ctx, call.Scope)
			}
			if err := f.loadWhole(ctx, d.Owner, d.Assoc); err != nil {
				return err
			}
		}
		removed, err := f.tracker.Sweep(f.loaderFor(f.ctx))
		for _, e := range removed {
			f.notifyOf(f.ctx, EventRemove, e)
		}
		if err = cmp.Or(err, f.admitReached()); err != nil {
			return err
		}
	}
	return f.tracker.TakeErr()
}

// progress differs once there is something new to settle. It is never zero.
func (f *flushing) progress() int { return 1 + f.tracker.Edits() + f.callOuts }

func (f *flushing) admitReached() error {
	for t := range f.tracker.Tables() {
		keyFollowsRefs := slices.ContainsFunc(t.Type().Key, func(c *mapping.Column) bool { return c.Ref != nil })
		if !keyFollowsRefs && !t.Type().CascadedTo && t.Type().Parents == nil {
			continue
		}
		for e := range t.Watched() {
			var err error
			if e.State() == track.Reached {
				if err = f.tx.writable(); err == nil {
					err = (&persisting{Manager: f.Manager, ctx: scopeOf(f.ctx, e)}).admit(e)
					f.notifyOf(f.ctx, EventPersist, e)
				}
			} else if key := model.KeyOrNull(t.Type().Type, e.Entity()); e.State() == track.New && keyFollowsRefs && key != e.Key() {
				err = e.Claim(key)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// collect lists what this flush writes.
func (f *flushing) collect() {
	var waits func(*track.Entry) bool
	f.edited, f.unplaced = f.edited[:0], nil
	if f.holds || f.onlyHeld {
		f.chooseDeletes()
		waits = f.waits
	}
	clear(f.Changes)
	f.Changes = f.tracker.Changes(f.Changes[:0], waits)
	if !f.onlyHeld {
		f.edited = f.tracker.Edited(f.edited)
	}
}

// keepsRow reports whether the entity has a row after this flush.
func (f *flushing) keepsRow(e *track.Entry) bool {
	return !e.Gone() || e.State() == track.Deleted && e.HasRow() || e.HasRow() && !e.Replaced() && (e.DeletesSoftly() || f.holds && !f.deleting[e])
}

func (f *flushing) runHooks() error {
	var due []task
	for _, c := range f.Changes {
		k := c.Entry.Type()
		if c.Op == driver.Insert && c.Old != nil && k.Before[driver.Delete] != nil && f.once(task{e: c.Old, op: driver.Delete}) {
			due = append(due, task{e: c.Old, op: driver.Delete})
		}
		if k.Before[c.Op] != nil && f.once(task{e: c.Entry, op: c.Op}) {
			due = append(due, task{e: c.Entry, op: c.Op})
		}
	}
	for _, t := range due {
		if t.e.State() == track.Detached || t.e.Gone() != (t.op == driver.Delete) { // an earlier hook has changed its fate
			delete(f.done, t)
			continue
		}
		err := f.callOut(scopeOf(f.ctx, t.e), func(ctx context.Context) error { return t.e.Type().Before[t.op](ctx, t.e.Entity()) })
		if err != nil {
			return fmt.Errorf("pctx: before the %s of %s: %w", Op(t.op), t.e, err)
		}
	}
	return nil
}

// accept makes the Manager agree with what has been written.
func (f *flushing) accept() (err error) {
	var erased, restored, followed []*model.Type
	for _, c := range f.Changes {
		if k := c.Entry.Type(); c.Op == driver.Delete && k.FollowedBy != nil && !c.Entry.DeletesSoftly() {
			followed = append(followed, k)
		}
		switch k := c.Entry.Type(); {
		case k.Joins == nil || !changesMembership(c) || c.Old == nil:
		case c.Op == driver.Update && k.Deleted.IsZero(c.Entry.Entity()):
			restored = append(restored, k)
		default:
			erased = append(erased, k)
		}
	}
	outcome := changeset.Outcome{Committed: f.commit, Flushed: f.cause == explicitFlush, Unasked: f.holds || f.onlyHeld, Recorded: !f.commit || f.listening()}
	if f.tx.records, err = f.Accept(f.tx.records, outcome); err != nil {
		return err
	}
	f.tracker.Flushed(f.edited, f.Rows() > 0, !f.onlyHeld, f.holds)
	f.follow(slices.Compact(followed), f.Followers, outcome.Unasked)
	for _, k := range slices.Compact(erased) {
		f.tracker.Table(k).Unlinked(false)
	}
	for _, k := range slices.Compact(restored) {
		f.tracker.Table(k).Unlinked(true)
	}
	if !f.onlyHeld {
		f.tx.unplaced = f.unplaced
	}
	return nil
}
