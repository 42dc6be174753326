package pctx

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Observer hears what Managers do. Observe is called on the goroutine that did it, with that Manager locked, so it must
// be quick and must not use the Manager or its entities' associations. With no observer, no event is built.
type Observer interface {
	Observe(ctx context.Context, e Event)
}

// Event is one thing that a Manager has done. It is reported when it ends, so a flush comes after its statements.
type Event struct {
	Kind     EventKind
	Unit     uint64 // tells one Manager from another
	Start    time.Time
	Duration time.Duration
	Err      error

	Entity string // the type's name, for the life cycle of an entity and for a load
	Key    any
	Cause  string // of a statement, a load or a flush, as in "commit" or "lazy load Order.Lines"

	SQL  string
	Args []any // with "[secret]" for those of columns tagged secret
	Trip int   // the statement's round trip, counted from 1 in each Manager
	Rows int64 // returned or affected by a statement, new to the Manager in a load, or written by a flush

	Replica bool // the connection acquired is a replica's

	manager *Manager
}

// EventKind says what an [Event] is.
type EventKind uint8

// The kinds of event.
const (
	EventStatement EventKind = iota // BEGIN, COMMIT and ROLLBACK are statements too, if they are sent
	EventBegin
	EventCommit
	EventRollback // Err is the failure that caused it, if any
	EventClose
	EventFlush   // only if it had something to write, or failed
	EventAcquire // Duration is the wait for a connection
	EventRelease // Duration is how long it was held
	EventLoad
	EventPersist
	EventMerge
	EventRemove
	EventRefresh
	EventDetach
	EventClear
)

func (k EventKind) String() string {
	return name(k, "statement", "begin", "commit", "rollback", "close", "flush", "acquire", "release", "load", "persist",
		"merge", "remove", "refresh", "detach", "clear")
}

// EntityState is one entry of an identity map.
type EntityState struct {
	Entity   string
	Key      any
	State    State
	New      bool          // it has no row yet
	ReadOnly bool          // it has no snapshot
	Fields   []FieldChange // against the snapshot
}

// Entities returns up to limit entries of the Manager's identity map, and how many there are. It may be called only
// during Observe. For a flush it shows the entities before they were made clean, and for a rollback, clear or close
// before they were detached.
func (e Event) Entities(limit int) (states []EntityState, total int) {
	if e.manager == nil {
		return nil, 0
	}
	going := e.manager.tracker.Going()
	for t := range e.manager.tracker.Tables() {
		for entry := range t.All() {
			if entry.State() == track.Deleted || entry.Gone() && !entry.HasRow() {
				continue
			}
			if total++; total > limit {
				continue
			}
			state := EntityState{Entity: t.Type().Name, Key: showKey(t.Type(), entry.Key()), State: Removed, New: !entry.HasRow(), ReadOnly: entry.Mode() >= track.ReadOnly}
			if !going[entry] {
				state.State, state.Fields = Managed, changedFields(entry)
			}
			states = append(states, state)
		}
	}
	return states, total
}

func changedFields(e *track.Entry) (fields []FieldChange) {
	if r, changed := preview(e, false); changed {
		fields = export(r).Fields
	} else if _, _, versionOnly := e.Pending(); versionOnly {
		version := e.Type().Version
		old := e.StoredValue(version)
		fields = []FieldChange{{Field: version.Field, Old: version.Codec.Decode(old), New: version.Codec.Decode(value.OfInt(old.N + 1))}}
	}
	for _, r := range previewCollections(e) {
		fields = append(fields, export(r).Fields...)
	}
	return fields
}

type observersKey struct{}

// WithObserver returns a context whose units of work report to o too: those that [Factory.Run], the middleware or
// [Manager.Context] start from it.
func WithObserver(ctx context.Context, o Observer) context.Context {
	if o == nil {
		return ctx
	}
	return context.WithValue(ctx, observersKey{}, append(slices.Clip(observersIn(ctx)), o))
}

func observersIn(ctx context.Context) []Observer {
	observers, _ := ctx.Value(observersKey{}).([]Observer)
	return observers
}

// cause is why statements are sent. It becomes text only if someone reads it.
type cause struct {
	verb  string
	kind  *model.Type
	assoc *mapping.Assoc
}

func (c cause) String() string {
	switch {
	case c.assoc != nil:
		return c.verb + " " + c.assoc.String()
	case c.kind != nil:
		return c.verb + " " + c.kind.Name
	}
	return c.verb
}

func (m *Manager) observed() bool { return len(m.observers) > 0 }

// traced reports whether anyone wants to hear of statements.
func (m *Manager) traced(ctx context.Context) bool { return m.observed() || m.factory.log.wants(ctx) }

// stopwatch reads the clock only if someone will ask how long it has been.
func (m *Manager) stopwatch() (start time.Time) {
	if m.observed() {
		return time.Now()
	}
	return start
}

func (m *Manager) notify(ctx context.Context, e Event) {
	if !m.observed() {
		return
	}
	if e.Unit, e.manager = m.id, m; e.Start.IsZero() {
		e.Start = time.Now()
	}
	for _, o := range m.observers {
		o.Observe(ctx, e)
	}
}

func (m *Manager) notifySince(ctx context.Context, start time.Time, e Event) {
	if !start.IsZero() {
		e.Start, e.Duration = start, time.Since(start)
		m.notify(ctx, e)
	}
}

func (m *Manager) notifyOf(ctx context.Context, kind EventKind, e *track.Entry) {
	if m.observed() {
		m.notify(ctx, Event{Kind: kind, Entity: e.Type().Name, Key: showKey(e.Type(), e.Key())})
	}
}

// report tells of a statement in the latest round trip.
func (m *Manager) report(ctx context.Context, e Event) {
	e.Kind, e.Unit, e.Trip = EventStatement, m.id, m.trips
	m.factory.log.Observe(ctx, e)
	m.notify(ctx, e)
}

// annotate has the driver comment and trace a batch, if that is wanted.
func (m *Manager) annotate(ctx context.Context, batch *driver.Batch, r request) {
	if m.factory.config.CommentSQL {
		batch.Comment = strings.NewReplacer("*", "", "/", "", "?", "").Replace(r.cause.String()) // a generic type's name may have them
	}
	if !m.traced(ctx) {
		return
	}
	why := r.cause.String()
	batch.Trace = func(t driver.Trace) {
		if t.NewTrip {
			m.trips++
		}
		m.report(ctx, Event{SQL: t.SQL, Args: shownArgs(t.Args, t.Columns, r.secret), Rows: t.Rows, Start: t.Start, Duration: t.Duration, Cause: why, Err: t.Err})
	}
}

func shownArgs(values []value.Value, columns []*driver.Column, secret bool) []any {
	args := make([]any, len(values))
	for i, v := range values {
		if args[i] = v.Any(); secret || i < len(columns) && columns[i] != nil && columns[i].Secret {
			args[i] = model.Secret
		}
	}
	return args
}

// traceRollback tells of the statement that releasing the connection is about to send.
func (m *Manager) traceRollback(ctx context.Context) {
	if m.traced(ctx) {
		m.trips++
		m.report(ctx, Event{SQL: "ROLLBACK", Cause: "rollback"})
	}
}
