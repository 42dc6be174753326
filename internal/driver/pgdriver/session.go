package pgdriver

import (
	"cmp"
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/steward/steward/internal/core/value"
)

const (
	sessionKey = "steward.session"
	txIdle     = 'I'

	maxPrepared   = 256
	maxKeptBuffer = 1 << 20
	maxKeptQueue  = 256
)

// socketState is what a look at an idle socket shows.
type socketState uint8

const (
	socketUnknown socketState = iota
	socketQuiet
	socketReadable // most likely the server's last words
	socketClosed
)

// session is what the driver keeps with a connection from one lease to the next.
type session struct {
	owner  *pgx.Conn
	pg     *pgconn.PgConn
	peek   func() socketState
	opened time.Time // or first seen

	noCancel *atomic.Bool // while it is set, a connection that the driver opened sends no cancel request
	stalled  bool         // a commit has outlasted its timeout, and is still waiting for a standby

	prepared map[text]*prepared
	closing  []string // statements that the next trip closes
	prefix   string
	clock    uint64
	epoch    uint64

	interrupt   func() // fails the socket's reads and writes, then signals interrupted
	interrupted chan struct{}

	sender sender
	out    []byte
	queue  []statement
	args   []value.Value
	row    []value.Value
}

// text identifies a statement.
type text struct {
	comment, sql string
	// scale separates bulk statements of very different sizes. Otherwise a plan that scans the table for each row, made
	// while the table was tiny, would be kept for thousands of rows until the table is next analysed.
	scale int
}

// prepared is a statement that the server has parsed, or is about to.
type prepared struct {
	parameters []uint32 // their types, known only for a named statement in bulk
	name       string
	lastUsed   uint64
	parsed     bool
	described  bool
	columns    []string
	results    []result // as of the latest description
}

// result is how the server sends one column.
type result struct {
	oid    uint32
	binary bool
}

func sessionOf(owner *pgx.Conn) *session {
	pg := owner.PgConn()
	if s, ok := pg.CustomData()[sessionKey].(*session); ok {
		return s
	}
	s := &session{
		owner:    owner,
		pg:       pg,
		noCancel: new(atomic.Bool),
		peek:     peeker(pg.Conn()),
		opened:   time.Now(),
		prepared: map[text]*prepared{},
		// Behind a pooler by mistake, a name that another client also chose would run that client's statement.
		prefix:      "steward_" + rand.Text()[:12] + "_",
		interrupted: make(chan struct{}, 1),
	}
	s.interrupt = func() {
		_ = pg.Conn().SetDeadline(time.Unix(1, 0)) // fails only if the socket is closed, which does as well
		s.interrupted <- struct{}{}
	}
	pg.CustomData()[sessionKey] = s
	return s
}

// lookup returns the named statement for a text, and whether it is new and so must be parsed.
func (s *session) lookup(t text) (p *prepared, fresh bool) {
	s.clock++
	if p = s.prepared[t]; p == nil {
		p, fresh = &prepared{name: s.prefix + strconv.FormatUint(s.clock, 36)}, true
		s.prepared[t] = p
	}
	p.lastUsed = s.clock
	return p, fresh
}

func (s *session) forget(t text) {
	if p := s.prepared[t]; p != nil {
		delete(s.prepared, t)
		if p.parsed {
			s.closing = append(s.closing, p.name)
		}
	}
}

// prune drops the statements of an earlier epoch, or the least recently used quarter of too many.
func (s *session) prune(epoch uint64) {
	keep := maxPrepared * 3 / 4
	if s.epoch != epoch {
		s.epoch, keep = epoch, 0
	} else if len(s.prepared) <= maxPrepared {
		return
	}
	newestFirst := slices.SortedFunc(maps.Keys(s.prepared), func(a, b text) int {
		return cmp.Compare(s.prepared[b].lastUsed, s.prepared[a].lastUsed)
	})
	for _, t := range newestFirst[keep:] {
		s.forget(t)
	}
}

// clearTrip empties the buffers, so that an idle connection holds on to little memory and to nothing of a caller's.
func (s *session) clearTrip() {
	for i := range s.queue {
		if st := &s.queue[i]; st.parses && st.prepared.name != "" && !st.prepared.parsed {
			s.forget(st.text)
		}
	}
	clear(s.queue)
	clear(s.row)
	s.queue, s.out = s.queue[:0], s.out[:0]
	if cap(s.out) > maxKeptBuffer {
		s.out = nil
	}
	if cap(s.queue) > maxKeptQueue {
		s.queue = nil
	}
}

// rollback reports whether the connection is now outside any transaction.
func (s *session) rollback() bool {
	ctx, cancel := context.WithTimeout(context.Background(), rollbackTimeout)
	defer cancel()
	return s.pg.Exec(ctx, "ROLLBACK").Close() == nil && s.pg.TxStatus() == txIdle
}

// cancel asks the server to stop the running statement, which would otherwise keep its locks after the socket closes.
func (s *session) cancel(wait time.Duration) {
	ctx, cancel := context.WithTimeout(context.Background(), wait)
	defer cancel()
	_ = s.pg.CancelRequest(ctx) // the connection is closed next, whatever came of it
}

// close closes the socket first, so that pgconn's farewell cannot block or be read as part of an unfinished message.
func (s *session) close() {
	s.pg.Conn().Close()
	s.pg.Close(context.Background())
}
