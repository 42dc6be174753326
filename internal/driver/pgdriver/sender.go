package pgdriver

import (
	"context"
	"database/sql"
	"time"

	"github.com/steward/steward/internal/driver"
)

const (
	maxAttempts = 4
	// maxTrip bounds the memory of a huge batch: a trip ends once it holds this many bytes.
	maxTrip = 16 << 20
)

// sender is one attempt at one batch. It queues statements, and makes a trip when it needs an answer to go on.
type sender struct {
	ctx    context.Context
	driver *Driver
	*session
	batch *driver.Batch
	held  bool // the connection may have sat idle since it was last known to be alive

	begin     *driver.Tx // a BEGIN that is yet to be queued
	lone      bool       // the batch is one statement, which the trip's Sync commits
	unchecked bool       // the queue holds a write that the server will not refuse if it is stale
	commits   bool       // the queue's last statement commits
	commitAt  int        // where in the buffer that statement starts
	closes    int        // how many of the session's closing statements the buffer closes
	carried   carriedKeys

	irrevocable bool // a caller has seen a result, or a statement has taken effect outside a transaction
	curable     bool // the failure came of something that the driver has now learnt to do otherwise

	decoder    decoder
	describing *statement // follows the queue, to be described but not run
	paramTypes []uint32   // its description
	mark       time.Time
}

// send runs a batch. If it fails only because something cached was out of date, and left no trace, it runs it again.
func send(ctx context.Context, d *Driver, s *session, b *driver.Batch, held bool) error {
	r := &s.sender
	finished := false
	defer func() {
		if !finished { // a callback has panicked in the middle of an answer
			s.close()
		}
		*r = sender{}
	}()
	wasIdle := s.pg.TxStatus() == txIdle
	for attempt := 1; ; attempt++ {
		s.prune(d.epoch.Load())
		*r = sender{ctx: ctx, driver: d, session: s, batch: b, held: held, begin: b.Begin}
		err := r.run()
		s.clearTrip()
		if err == nil || !r.curable || !wasIdle || r.irrevocable || attempt == maxAttempts || !r.undo() {
			finished = true
			return err
		}
	}
}

func (r *sender) run() error {
	if err := r.ctx.Err(); err != nil {
		return err
	}
	b := r.batch
	r.carried.plan(b)
	for i, step := range b.Steps {
		var err error
		if last := i == len(b.Steps)-1; step.Query != nil {
			err = r.query(step.Query, last)
		} else {
			err = r.write(step.Write, last)
		}
		if err != nil {
			return err
		}
	}
	switch {
	case r.begin != nil && b.Commit: // nothing to do, so nothing to commit
		b.Committed = true
		return nil
	case r.begin != nil:
		r.queueBegin()
	case b.Commit && !r.lone:
		if r.unchecked {
			if err := r.trip(); err != nil {
				return err
			}
		}
		r.commits, r.commitAt = true, len(r.out)
		r.control("COMMIT")
	}
	return r.trip()
}

func (r *sender) query(q *driver.Query, last bool) error {
	if err := r.awaitKeys(q.Args); err != nil {
		return err
	}
	sql := q.SQL
	if q.Brief {
		sql = fitCasts(sql, q.Args)
	}
	return r.add(statement{text: text{comment: r.batch.Comment, sql: sql}, query: q, args: q.Args}, last)
}

// standsAlone reports whether the next statement can do without BEGIN and COMMIT, given whether it is the batch's last.
func (r *sender) standsAlone(last bool) bool {
	return last && r.batch.Commit && r.begin != nil && !r.begin.ReadOnly &&
		r.begin.Isolation == sql.LevelReadCommitted && r.driver.readCommitted
}

// add queues one of the batch's statements.
func (r *sender) add(st statement, last bool) error {
	if len(r.out) > maxTrip {
		if err := r.trip(); err != nil {
			return err
		}
	}
	types, err := r.typesFor(&st)
	if err != nil {
		return err
	}
	if r.standsAlone(last) {
		r.begin, r.lone = nil, true
		r.commits, r.commitAt = true, len(r.out)
	} else if r.begin != nil {
		r.queueBegin()
	}
	if st.write != nil && mustMatch(st.write.Shape) && !st.guarded {
		r.unchecked = true
	}
	return r.enqueue(st, types)
}

func (r *sender) queueBegin() {
	statement := "BEGIN ISOLATION LEVEL READ COMMITTED"
	switch r.begin.Isolation {
	case sql.LevelRepeatableRead:
		statement = "BEGIN ISOLATION LEVEL REPEATABLE READ"
	case sql.LevelSerializable:
		statement = "BEGIN ISOLATION LEVEL SERIALIZABLE"
	}
	if r.begin.ReadOnly {
		statement += " READ ONLY"
	}
	r.begin = nil
	r.control(statement)
}

// undo takes back a failed attempt, and reports whether the connection is fit for another.
func (r *sender) undo() bool {
	if r.pg.IsClosed() || r.stalled {
		return false
	}
	if r.pg.TxStatus() != txIdle {
		r.commits = false
		r.control("ROLLBACK")
		if r.trip() != nil {
			return false
		}
	}
	forgetKeys(r.batch)
	return true
}
