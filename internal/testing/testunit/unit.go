package testunit

import (
	"cmp"
	"sync"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Now is the time of every flush.
var Now = time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)

// Unit is a tracker with the least that it takes to flush. It loads nothing by itself and runs no hooks. An error that
// a method does not return ends the test.
type Unit struct {
	track.Tracker
	t       testing.TB
	model   *model.Model
	lastKey int64
}

type host struct{ sync.Mutex }

func (*host) InHook() bool { return false }

// New returns an empty unit of work for this package's entities, and any others.
func New(t testing.TB, others ...*model.Type) *Unit {
	t.Helper()
	note := Type[Note]()
	Must(t, note.AddScope(note.Field("Deleted"), nil))
	types := []*model.Type{Type[Team](), Type[Player](), Type[Order](), Type[Line](), Type[Post](), Type[Tag](), note}
	u := &Unit{t: t, model: Model(t, append(types, others...)...), lastKey: 100}
	u.Init(&host{}, u.model)
	return u
}

// Locate returns an entity's table and address.
func (u *Unit) Locate(entity any) (*track.Table, mapping.Ptr) {
	goType, p := mapping.Inspect(entity)
	return u.Table(u.model.Lookup(goType)), p
}

// Entry returns an entity's entry, or nil.
func (u *Unit) Entry(entity any) *track.Entry {
	table, p := u.Locate(entity)
	return table.EntryOf(p)
}

// Load returns the entity that results from reading a row with these values.
func Load[T any](u *Unit, row T) *T {
	u.t.Helper()
	table, p := u.Locate(&row)
	k := table.Type()
	values := make([]value.Value, len(k.Columns))
	Must(u.t, k.Values(p, values))
	e, err := table.Load(model.KeyOrNull(k.Type, p), values, track.Tracked, false)
	Must(u.t, err)
	return mapping.As[T](e.Entity())
}

// Fill tells a collection that the database has these members.
func Fill[T any](u *Unit, c *Many[T], members ...*T) {
	var entries []*track.Entry
	for _, member := range members {
		entries = append(entries, u.Entry(member))
	}
	track.Owner(c.State.Binding).Fill(c.State.Assoc, entries, value.Value{})
}

// Persist persists entities by name. What they cascade to is left to the flush.
func (u *Unit) Persist(entities ...any) {
	u.t.Helper()
	for _, entity := range entities {
		table, p := u.Locate(entity)
		e := table.EntryOf(p)
		if e == nil {
			e = table.Reach(p)
		}
		e.Persist(u.t.Context(), true)
		u.admit(e)
	}
}

func (u *Unit) admit(e *track.Entry) {
	u.t.Helper()
	if e.State() == track.Reached {
		Must(u.t, e.Claim(model.KeyOrNull(e.Type().Type, e.Entity())))
		e.Admit()
	}
}

// Remove removes entities by name.
func (u *Unit) Remove(entities ...any) {
	u.t.Helper()
	for _, entity := range entities {
		_, err := u.Entry(entity).Remove(nil)
		Must(u.t, err)
	}
}

// Settle does the first step of a flush: it works out what goes, and persists what cascades have reached.
func (u *Unit) Settle() {
	u.t.Helper()
	u.Notice()
	_, err := u.Sweep(nil)
	Must(u.t, cmp.Or(err, u.TakeErr()))
	for table := range u.Tables() {
		for e := range table.Watched() {
			u.admit(e)
		}
	}
}

// Build makes the batch of a flush that sends every delete.
func (u *Unit) Build() (*changeset.Set, error) { return u.build(false) }

func (u *Unit) build(holds bool) (*changeset.Set, error) {
	u.Settle()
	s := &changeset.Set{}
	keepsRow := func(e *track.Entry) bool { return !e.Gone() || e.DeletesSoftly() || holds && e.HasRow() }
	for _, d := range u.Edited(nil) {
		if d.Assoc.Position != nil {
			Must(u.t, d.Owner.Number(d.Assoc, nil))
		} else if d.Assoc.Through != nil {
			taken, put, _ := d.Owner.Links(d.Assoc, keepsRow)
			s.Links = append(s.Links, changeset.Links{Edited: d, Taken: taken, Put: put})
		}
	}
	s.Changes = u.Changes(nil, func(e *track.Entry) bool { return holds && e.Gone() })
	return s, s.Build(&u.Tracker, u.model, func() time.Time { return Now })
}

// Accept ends a flush as if its batch had been sent. The keys that the database makes count from 101.
func (u *Unit) Accept(s *changeset.Set, o changeset.Outcome) []changeset.Record {
	u.t.Helper()
	for _, step := range s.Batch.Steps {
		for _, slot := range step.Write.Slots {
			u.lastKey++
			s.Batch.Keys[slot] = value.OfInt(u.lastKey)
		}
	}
	edited := u.Edited(nil)
	records, err := s.Accept(nil, o)
	Must(u.t, err)
	u.Flushed(edited, s.Rows() > 0, true, o.Unasked)
	return records
}

// Flush is a flush that the user has asked for.
func (u *Unit) Flush() { u.flush(changeset.Outcome{Flushed: true}) }

// Hold is a flush that nobody has asked for, which holds back every delete.
func (u *Unit) Hold() { u.flush(changeset.Outcome{Unasked: true}) }

func (u *Unit) flush(o changeset.Outcome) {
	s, err := u.build(o.Unasked)
	Must(u.t, err)
	u.Accept(s, o)
}

// Columns lists the names of columns.
func Columns(columns []driver.Column) string {
	return Join(columns, func(c driver.Column) string { return c.Name })
}

// Verb names an operation.
func Verb(op driver.Op) string { return [...]string{"insert", "update", "delete"}[op] }
