package inspector

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/pctx"
)

// What is kept of one request. Its totals go on counting past these.
const (
	maxEvents    = 500
	maxEndings   = 20 // commits, rollbacks and failures beyond maxEvents
	maxSnapshots = 10
	maxEntities  = 100 // in a snapshot
	maxFields    = 20  // of an entity
	maxArgs      = 20  // of a statement
	maxQueries   = 200 // different ones watched for repeats

	maxValueBytes = 100
	maxTextBytes  = 300 // of a path or an error
	maxSQLBytes   = 2000
)

// recording is one request. It holds only text and numbers, so it keeps no entity or Manager alive.
type recording struct {
	inspector           *Inspector
	method, path, query string
	start               time.Time
	misplaced           bool // a unit of work had begun before Record saw the request

	mu       sync.Mutex
	id       int // zero until it is listed
	ignored  bool
	route    string
	status   int
	end      time.Time // zero while the handler runs
	panicked bool
	secrets  bool // a key or an argument has been a secret, or may have been
	bySecret bool // likewise outside a flush, as in a look-up

	totals    totals
	units     map[uint64]*unit // those that are open
	events    []event
	snapshots []snapshot
	repeats   repeats
}

type totals struct {
	Units, Statements, Trips, Flushes int
	Database, Held                    time.Duration
	LostEvents, LostSnapshots         int
}

type unit struct {
	number, trip int
}

// event is a pctx.Event made safe to keep and to show.
type event struct {
	kind         pctx.EventKind
	unit, trip   int
	at, duration time.Duration // at counts from the start of the request
	entity, key  string
	cause, err   string
	reason       string // of a flush
	sql, args    string
	rows         int64
	replica      bool
	caller       caller
}

func (e *event) end() time.Duration { return e.at + e.duration }

func newRecording(in *Inspector, r *http.Request) *recording {
	return &recording{
		inspector: in, start: time.Now(),
		method: clip(r.Method, maxValueBytes), path: clip(r.URL.Path, maxTextBytes), query: queryNames(r.URL.RawQuery),
	}
}

// Observe implements [pctx.Observer].
func (rec *recording) Observe(_ context.Context, e pctx.Event) {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	if rec.ignored {
		return
	}
	// The page's own request may begin a transaction before the page can say to ignore it.
	if e.Kind != pctx.EventBegin {
		rec.enlist()
	}
	u := rec.unitOf(e)
	rec.count(e, u)
	if isHidden(e.Key) || slices.ContainsFunc(e.Args, isHidden) || handWritten(e) && len(e.Args) > 0 {
		rec.secrets, rec.bySecret = true, rec.bySecret || asked(e)
	}
	if controlsTransaction(e.SQL) {
		e.Rows = 0 // SQLite repeats the count of the last write
	}
	var reason string
	if e.Kind == pctx.EventFlush {
		reason = flushReason(e.Cause)
	}
	rec.takeSnapshot(e, u.number, reason)

	room := maxEvents
	if e.Kind == pctx.EventCommit || e.Kind == pctx.EventRollback || e.Err != nil {
		room += maxEndings
	}
	keep := len(rec.events) < room
	var from caller
	if keep || e.Kind == pctx.EventStatement || e.Kind == pctx.EventFlush {
		from = findCaller()
	}
	rec.repeats.note(e, from)
	if !keep {
		rec.totals.LostEvents++
		return
	}
	rec.events = append(rec.events, event{
		kind: e.Kind, unit: u.number, trip: e.Trip, at: e.Start.Sub(rec.start), duration: e.Duration,
		entity: e.Entity, key: showKey(e.Key), cause: e.Cause, reason: reason, err: rec.showError(e),
		sql: clip(e.SQL, maxSQLBytes), args: showArgs(e), rows: e.Rows, replica: e.Replica, caller: from,
	})
}

func (rec *recording) enlist() {
	if rec.id == 0 {
		rec.id = rec.inspector.list(rec)
	}
}

func (rec *recording) unitOf(e pctx.Event) *unit {
	u := rec.units[e.Unit]
	if u == nil {
		if rec.units == nil || len(rec.units) == maxEvents { // Managers that are never closed must not pile up
			rec.units = map[uint64]*unit{}
		}
		rec.totals.Units++
		u = &unit{number: rec.totals.Units}
		rec.units[e.Unit] = u
	}
	if e.Kind == pctx.EventClose {
		delete(rec.units, e.Unit)
	}
	return u
}

func (rec *recording) count(e pctx.Event, u *unit) {
	switch t := &rec.totals; e.Kind {
	case pctx.EventStatement:
		t.Statements++
		t.Database += e.Duration
		if e.Trip != u.trip {
			u.trip = e.Trip
			t.Trips++
		}
	case pctx.EventFlush:
		t.Flushes++
	case pctx.EventRelease:
		t.Held += e.Duration
	}
}

func (rec *recording) ignore() {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	rec.ignored = true
}

func (rec *recording) answer(status int) {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	if rec.status == 0 && (status >= 200 || status == http.StatusSwitchingProtocols) {
		rec.status = status
	}
}

func (rec *recording) finish(r *http.Request, returned bool) {
	rec.mu.Lock()
	defer rec.mu.Unlock()
	rec.end, rec.panicked = time.Now(), !returned
	route := cmp.Or(chi.RouteContext(r.Context()).RoutePattern(), r.Pattern)
	if slash := strings.IndexByte(route, '/'); slash >= 0 { // a ServeMux pattern may start with a method and a host
		rec.route = clip(route[slash:], maxTextBytes)
	}
	if rec.misplaced && !rec.ignored {
		rec.enlist()
	}
}

// target is the request's URL as it may be shown. Where a secret was used the path may hold it, as in /reset/{token}.
func (rec *recording) target() string {
	if rec.secrets && rec.route != "" && !strings.HasSuffix(rec.route, "/") {
		return rec.route + rec.query
	}
	if !rec.bySecret {
		return rec.path + rec.query
	}
	if first, _, more := strings.Cut(strings.TrimPrefix(rec.path, "/"), "/"); more {
		return "/" + first + "/…" + rec.query
	}
	return "/…" + rec.query
}
