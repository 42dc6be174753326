package middleware

import (
	"cmp"
	"database/sql"
	"errors"
	"fmt"
	"net/http"

	"github.com/steward/steward/pctx"
)

const (
	defaultBufferLimit = 1 << 20
	defaultReplayLimit = 1 << 20

	// precautionLimit is how much of a body is kept while no route has asked for replay. Middleware
	// that reads a form or checks a signature runs before the route's options are known.
	precautionLimit = 16 << 10
)

// Options adjusts the unit of work of the routes behind [TransactionWith]. The zero value is [Transaction].
//
// Inside another Transaction of the same Factory, the fields that are set replace the outer ones and
// the rest are inherited.
type Options struct {
	// Isolation is the transaction's level. Zero means read committed.
	Isolation sql.IsolationLevel

	// ReadOnly refuses writes and keeps no snapshots, so an assignment to an entity goes unnoticed.
	ReadOnly bool

	// CommitOn lists 4xx statuses that commit instead of rolling back, such as the 401 of a login
	// that counts its failures.
	CommitOn []int

	// Retry replays the whole request, from the outermost Transaction inwards, after an error that
	// the policy allows. The handler must be safe to repeat: put effects outside the database in
	// [pctx.Manager.AfterCommit]. Nothing is replayed once a commit may have happened or a byte has left.
	Retry pctx.Retry

	// ReplayLimit is the most bytes of a request body that are kept for Retry. A request that has
	// read more is served, but only once. Zero means 1 MiB.
	ReplayLimit int

	// BufferLimit is the most bytes of a response body that are held back for the commit. A longer
	// body commits early. Zero means 1 MiB.
	BufferLimit int

	// PositionName names the cookie and the header by which a client reads its own writes when the
	// Factory has replicas. Two such Factories on one host need a name each. Only the outermost
	// Transaction's counts. Empty means "Steward-Position".
	PositionName string

	// Idempotency makes requests that have an Idempotency-Key header safe to repeat. Keys are checked
	// where this middleware stands, so put it inside authentication. Nil ignores the header.
	Idempotency *Idempotency
}

func (o *Options) check(f *pctx.Factory) error {
	switch {
	case f == nil:
		return errors.New("the Factory is nil; make one with pctx.NewFactory")
	case o.BufferLimit < 0 || o.ReplayLimit < 0:
		return errors.New("a negative BufferLimit or ReplayLimit; leave it zero for the default")
	case o.Retry.Attempts < 0 || o.Retry.Backoff < 0 || o.Retry.MaxBackoff < 0:
		return errors.New("a negative number in Retry; leave it zero for the default")
	case o.PositionName != "" && (&http.Cookie{Name: o.PositionName}).Valid() != nil:
		return fmt.Errorf("%q as PositionName; use letters, digits and hyphens, as in a header's name", o.PositionName)
	}
	for _, status := range o.CommitOn {
		if status < 400 || status > 499 {
			return fmt.Errorf("status %d in CommitOn; list only 400 to 499, since lower ones always commit and higher ones never do", status)
		}
	}
	// Begin takes no connection, and knows which levels the database has.
	m := f.Open()
	defer m.Close()
	return m.Begin(o.tx())
}

// within returns the options of a route that has o and is nested in outer.
func (o *Options) within(outer *Options) *Options {
	merged := &Options{
		Isolation:   cmp.Or(o.Isolation, outer.Isolation),
		ReadOnly:    o.ReadOnly || outer.ReadOnly,
		CommitOn:    o.CommitOn,
		Retry:       cmp.Or(o.Retry, outer.Retry),
		ReplayLimit: cmp.Or(o.ReplayLimit, outer.ReplayLimit),
		BufferLimit: cmp.Or(o.BufferLimit, outer.BufferLimit),
	}
	if merged.CommitOn == nil {
		merged.CommitOn = outer.CommitOn
	}
	return merged
}

func (o *Options) tx() pctx.TxOptions {
	return pctx.TxOptions{Isolation: o.Isolation, ReadOnly: o.ReadOnly}
}

func (o *Options) replays() bool { return o.Retry != pctx.Retry{} }

func (o *Options) bufferLimit() int { return cmp.Or(o.BufferLimit, defaultBufferLimit) }

func (o *Options) replayLimit() int {
	if o.replays() {
		return cmp.Or(o.ReplayLimit, defaultReplayLimit)
	}
	return cmp.Or(o.ReplayLimit, precautionLimit)
}
