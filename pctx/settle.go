package pctx

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// This file finds out what became of a commit whose answer was lost. See model.Markers for how.

// A marker is kept far longer than anybody may ask for it, which leaves room for clocks that disagree.
const longestSettling, markersTrusted, markersKept = 10 * time.Minute, 30 * time.Minute, time.Hour

var settling = request{cause: cause{verb: "settle"}, needsTx: true}

// commitAndSettle sends the last flush and the commit, with a marker between them. The marker comes last, so that
// nobody who asks has to wait for a transaction that is itself waiting for a lock.
func (f *flushing) commitAndSettle() error {
	r := request{cause: f.cause, needsTx: true}
	if !f.tx.wrote {
		err := f.send(f.ctx, &f.Batch, r)
		if fault.ClassOf(err) == driver.CommitUnknown {
			return notCommitted(err)
		}
		return f.explain(err)
	}
	last := f.Batch
	// What the database makes must be known before the commit is sent, or it could be lost along with the answer.
	if slices.ContainsFunc(last.Steps, func(s driver.Step) bool { return s.Write.Shape.Generated != nil || s.Write.Shape.Returning != nil }) {
		f.Batch.Commit, last = false, driver.Batch{Commit: true}
		if err := f.send(f.ctx, &f.Batch, r); err != nil {
			return f.explain(err)
		}
	}
	marker := model.Marker{At: time.Now().Round(0), ID: uuid.NewString()}
	mark := f.factory.model.Markers.Mark(marker)
	last.Steps = append(slices.Clip(last.Steps), driver.Step{Write: mark})
	err := f.send(f.ctx, &last, r)
	f.Batch.Committed = last.Committed
	switch failure, _ := errors.AsType[*driver.Error](err); {
	case err == nil:
		f.sweepMarkersSoon(f.ctx, marker.At)
		return nil
	case failure != nil && failure.Class == driver.CommitUnknown:
		return f.settleCommit(f.ctx, marker, err)
	case failure != nil && failure.Class == driver.Other && failure.Write == mark:
		return fmt.Errorf("%w (Config.SettleTimeout needs the table %s, which CreateSchema makes)", f.explain(err), mark.Shape.Table)
	}
	return f.explain(err)
}

// notCommitted takes only the text of the driver's error, which still says that the outcome is unknown.
func notCommitted(lost error) error {
	return fault.Also(fault.New(ErrUnavailable, "the commit did not happen, and can be tried again (%s)", lost.Error()), ErrRetryable)
}

// settleCommit asks until the database answers. It goes on if ctx is cancelled, as the commit did.
func (m *Manager) settleCommit(ctx context.Context, marker model.Marker, lost error) error {
	const firstPause, longestPause = 5 * time.Millisecond, 500 * time.Millisecond
	m.release(ctx)
	ctx, cancel := context.WithTimeout(withValues(context.WithoutCancel(ctx), m.tx.beginContext), m.factory.config.SettleTimeout)
	defer cancel()
	var failure error
	for pause := firstPause; ctx.Err() == nil; pause = min(2*pause, longestPause) {
		committed, err := m.factory.askAbout(ctx, marker)
		switch {
		case err == nil && committed:
			return nil
		case err == nil && time.Since(marker.At) < markersTrusted:
			return notCommitted(lost)
		case err == nil: // the process has been suspended
			failure = errors.New("its marker may have been deleted meanwhile")
			cancel()
		case failure == nil || ctx.Err() == nil:
			failure = err
		}
		select {
		case <-ctx.Done():
		case <-time.After(pause):
		}
	}
	// Only the text is taken, as the failure to ask may well be one that is safe to retry.
	return fault.New(ErrCommitUnknown, "commit: %w; it could not be settled within %v: %s", lost, m.factory.config.SettleTimeout, fmt.Sprint(failure))
}

// askAbout makes one attempt, which is short so that a server that has gone silent does not use up all the time.
func (f *Factory) askAbout(ctx context.Context, marker model.Marker) (bool, error) {
	const patience = 5 * time.Second
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	steps, committed := f.model.Markers.Ask(marker, time.Now())
	err := f.aside(ctx, func(m *Manager) error { return m.send(ctx, &driver.Batch{Steps: steps}, settling) })
	return err == nil && committed(), err
}

// aside runs statements about markers in a transaction of their own, which gets Config.OnBegin's settings like any other.
func (f *Factory) aside(ctx context.Context, fn func(*Manager) error) error {
	m := f.Open()
	defer m.Close()
	return m.run(m.Context(ctx), TxOptions{}, func(ctx context.Context) error {
		return m.do(ctx, func() error { return fn(m) })
	})
}

// sweepMarkersSoon has one commit in every ten seconds delete old markers once it is over, at most a minute's worth.
func (m *Manager) sweepMarkersSoon(ctx context.Context, now time.Time) {
	const every, most, patience = 10, 60, 5 * time.Second
	f, markers := m.factory, m.factory.model.Markers
	if last := f.lastSweep.Load(); now.Unix() < last+every || !f.lastSweep.CompareAndSwap(last, now.Unix()) {
		return
	}
	ctx, expired := withValues(context.WithoutCancel(ctx), m.tx.beginContext), now.Add(-markersKept).Unix()
	m.due = append(m.due, func() {
		ctx, cancel := context.WithTimeout(ctx, patience)
		defer cancel()
		err := f.aside(ctx, func(m *Manager) error {
			oldest, q := expired, markers.Oldest(f.primary)
			q.Row = func(row []value.Value) error {
				oldest = row[0].N
				return nil
			}
			if err := m.query(ctx, &q, request{cause: settling.cause}); err != nil || oldest >= expired {
				return err
			}
			return m.query(ctx, new(markers.Sweep(f.primary, min(expired, oldest+most))), settling)
		})
		if err != nil {
			f.Logger().WarnContext(ctx, "steward: old markers of commits were not deleted", "error", err)
		}
	})
}
