// Package changeset turns the changes of one flush into a [driver.Batch], and the batch's results back into entities'
// keys, versions and snapshots. It sends no SQL.
package changeset

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Set is the writes of one flush. Fill in Changes and Links, then Build, send the Batch, and Accept.
type Set struct {
	Changes   []track.Change
	Links     []Links
	Vacated   []Vacated
	Followers []track.Follower
	// Deferred, if it is not nil, reports whether the database lets a reference dangle until the commit.
	Deferred func(*mapping.Assoc) (bool, error)
	Batch    driver.Batch

	tracker *track.Tracker
	model   *model.Model
	clock   func() time.Time
	now     value.Value

	rows    []row         // for each of Changes
	links   []link        // the writes of join tables
	planned []plan.Change // for each of rows, and then for each of links
	plan    plan.Plan
	sent    [][]int32 // for each step of the batch, its places in planned

	cells, args []value.Value // memory to hand out for rows, and for the arguments of writes
	edges       []plan.Link
	mask        []bool
}

// Vacated is a row whose delete is held back, and a column that it sets to NULL meanwhile to free a unique value.
type Vacated struct {
	Entry  *track.Entry
	Column *mapping.Column
}

// row is the values of one change, and the statement that writes them.
type row struct {
	values []value.Value
	shape  *model.Shape
}

// Rows returns how many rows the batch writes.
func (s *Set) Rows() int { return len(s.planned) }

// Reset empties the set, and keeps its memory unless that is large. An error about it may point into that memory.
func (s *Set) Reset() {
	if cap(s.Changes) > track.RecycledRows || cap(s.planned) > track.RecycledRows {
		*s = Set{}
	}
	*s = Set{Changes: emptied(s.Changes), rows: emptied(s.rows), planned: emptied(s.planned), cells: emptied(s.cells), args: emptied(s.args), mask: s.mask}
}

func emptied[E any](s []E) []E {
	clear(s)
	return s[:0]
}

// carve returns an empty slice with room for n values, from the unused end of buffer.
func carve(buffer *[]value.Value, n int) []value.Value {
	if cap(*buffer)-len(*buffer) < n {
		*buffer = make([]value.Value, 0, max(n, min(2*cap(*buffer), track.RecycledRows)))
	}
	start := len(*buffer)
	*buffer = (*buffer)[:start+n]
	return (*buffer)[start : start : start+n]
}

// Build plans the changes and lays them out as the batch. The clock gives the time for stamps.
func (s *Set) Build(t *track.Tracker, m *model.Model, clock func() time.Time) error {
	s.tracker, s.model, s.clock = t, m, clock
	if err := s.diff(); err != nil {
		return err
	}
	if err := s.order(); err != nil {
		return err
	}
	for _, v := range s.Vacated {
		k := v.Entry.Type()
		mask := make([]bool, len(k.Columns))
		mask[v.Column.Index] = true
		w := s.add(k.ShapeFor(model.Vacating, mask), nil)
		w.Rows, w.Args = 1, append([]value.Value{{}}, v.Entry.Key().Split()...)
	}
	s.addPatches(s.plan.Clear, false)
	// The values that are filled in afterwards are hidden from the steps before.
	var withheld []value.Value
	s.eachFilled(func(v *value.Value, column *mapping.Column) {
		withheld, *v = append(withheld, *v), value.Value{}
		if !column.Nullable { // a stand-in, which its foreign key does not look at yet
			*v = column.Zero()
		}
	})
	for _, step := range s.plan.Steps {
		if int(step[0]) < len(s.rows) {
			s.addWrite(s.rows[step[0]].shape, step)
		} else {
			s.addLinks(step)
		}
	}
	s.eachFilled(func(v *value.Value, _ *mapping.Column) { *v, withheld = withheld[0], withheld[1:] })
	s.addPatches(s.plan.Fill, true)
	return nil
}

func (s *Set) eachFilled(fn func(*value.Value, *mapping.Column)) {
	for _, patch := range s.plan.Fill {
		for _, column := range taggedColumns(s.Changes[patch.Change].Entry.Type(), patch.Tag) {
			fn(&s.rows[patch.Change].values[column.Index], column)
		}
	}
}

func (s *Set) add(shape *model.Shape, rows []int32) *driver.Write {
	w := &driver.Write{Shape: &shape.Shape, Rows: len(rows), Args: carve(&s.args, len(rows)*shape.Width())}
	s.Batch.Steps, s.sent = append(s.Batch.Steps, driver.Step{Write: w}), append(s.sent, rows)
	return w
}

func (s *Set) addWrite(shape *model.Shape, rows []int32) *driver.Write {
	w := s.add(shape, rows)
	if shape.Generated != nil {
		w.Slots = make([]int, len(rows))
		if s.Batch.Keys == nil {
			s.Batch.Keys = make([]value.Value, len(s.Changes))
		}
	}
	for i, index := range rows {
		values, start := s.rows[index].values, len(w.Args)
		w.Args = w.Args[:start+len(shape.Written)] // add has made room
		args := w.Args[start:]
		for j, column := range shape.Written {
			args[j] = values[column.Index]
		}
		if key := s.planned[index].Key; shape.Op != driver.Insert && key.Kind == value.Tuple {
			w.Args = append(w.Args, key.Split()...)
		} else if shape.Op != driver.Insert {
			w.Args = append(w.Args, key)
		}
		for _, column := range shape.Guards {
			w.Args = append(w.Args, s.Changes[index].Old.Snapshot().Get(column))
		}
		if w.Slots != nil {
			w.Slots[i] = int(index)
		}
	}
	return w
}

func (s *Set) addLinks(rows []int32) {
	w := s.add(s.links[int(rows[0])-len(s.rows)].shape, rows)
	for _, index := range rows {
		w.Args = append(w.Args, s.links[int(index)-len(s.rows)].args...)
	}
}

// addPatches adds the UPDATEs that set links to NULL, or with fill, to their values.
func (s *Set) addPatches(patches []plan.Patch, fill bool) {
	for len(patches) > 0 {
		k, tag := s.Changes[patches[0].Change].Entry.Type(), patches[0].Tag
		var rows []int32
		for ; len(patches) > 0 && patches[0].Tag == tag && s.Changes[patches[0].Change].Entry.Type() == k; patches = patches[1:] {
			rows = append(rows, patches[0].Change)
		}
		mask := make([]bool, len(k.Columns))
		for _, column := range taggedColumns(k, tag) {
			mask[column.Index] = true
		}
		w := s.addWrite(k.ShapeFor(model.Patching, mask), rows)
		for i := 0; i < w.Rows && !fill; i++ {
			clear(w.Row(i)[:len(w.Shape.Set)])
		}
	}
}

// list names some rows for a message.
func (s *Set) list(rows []int32) string {
	const most = 10
	var names []string
	for _, index := range rows[:min(most, len(rows))] {
		if int(index) < len(s.rows) {
			names = append(names, s.Changes[index].Entry.String())
		} else {
			names = append(names, "a row of "+s.links[int(index)-len(s.rows)].shape.Table)
		}
	}
	if len(rows) > most {
		names = append(names, fmt.Sprintf("%d more", len(rows)-most))
	}
	if last := len(names) - 1; last > 0 {
		return strings.Join(names[:last], ", ") + " and " + names[last]
	}
	return names[0]
}

// rowsOf returns the rows that a failure is about: one of a write's, or if row is -1, all.
func (s *Set) rowsOf(w *driver.Write, row int) []int32 {
	i := slices.IndexFunc(s.Batch.Steps, func(step driver.Step) bool { return step.Write == w })
	switch {
	case w == nil || i < 0:
		return nil
	case row < 0 || row >= len(s.sent[i]):
		return s.sent[i]
	}
	return s.sent[i][row : row+1]
}

// Stale names the entity whose row an update or delete did not find.
func (s *Set) Stale(failure *driver.StaleError) error {
	c := s.Changes[s.rowsOf(failure.Write, failure.Row)[0]]
	if k := c.Entry.Type(); k.Version != nil && c.Old != nil {
		return fault.New(fault.ErrStale, "%s changed or vanished after version %s was read; reload it and retry", c.Entry, c.Old.StoredValue(k.Version))
	}
	return fault.New(fault.ErrStale, "%s vanished after it was read", c.Entry)
}

// Blame returns what the batch was doing when it failed, and to which type, as far as the failure tells.
func (s *Set) Blame(failure *driver.Error) (doing string, k *model.Type) {
	rows := s.rowsOf(failure.Write, failure.Row)
	if rows == nil {
		return "", nil
	}
	doing = [...]string{"inserting ", "updating ", "deleting "}[failure.Write.Shape.Op] + s.list(rows)
	if int(rows[0]) < len(s.rows) {
		k = s.Changes[rows[0]].Entry.Type()
	}
	if failure.Class == driver.Duplicate && k != nil {
		for _, a := range k.HeldBy {
			if !a.Many && (failure.Columns == nil || slices.Contains(failure.Columns, a.Back.Columns[0].Name)) {
				doing += fmt.Sprintf(" (to put it in another's place, Set %s)", a)
			}
		}
	}
	if failure.Class == driver.Duplicate && s.plan.Swapped != nil {
		slices.Sort(s.plan.Swapped)
		doing += fmt.Sprintf(" (%s exchange unique values that cannot be NULL meanwhile, which needs a deferred constraint)", s.list(slices.Compact(s.plan.Swapped)))
	}
	return doing, k
}
