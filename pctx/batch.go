package pctx

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// build plans the changes and lays them out as a batch for the driver.
func (f *flushing) build() (err error) {
	if err := f.diff(); err != nil {
		return err
	}
	if f.plan, err = plan.Build(f.rows); err != nil {
		cycle, _ := errors.AsType[*plan.CycleError](err)
		return &ConstraintError{Entity: f.changes[cycle.Changes[0]].e.kind().Name, err: fault(ErrConstraint,
			"%s depend on each other in a cycle of required references; make one of those nullable", f.list(cycle.Changes))}
	}
	f.addPatches(f.plan.Clear, false)
	// The values that are filled in afterwards are hidden from the steps before.
	var withheld []value.Value
	f.eachFilled(func(v *value.Value) { withheld, *v = append(withheld, *v), value.Value{} })
	for _, step := range f.plan.Steps {
		if int(step[0]) < len(f.changes) {
			f.addWrite(f.changes[step[0]].shape, step)
		} else {
			f.addLinks(step)
		}
	}
	f.eachFilled(func(v *value.Value) { *v, withheld = withheld[0], withheld[1:] })
	f.addPatches(f.plan.Fill, true)
	return nil
}

func (f *flushing) eachFilled(fn func(*value.Value)) {
	for _, patch := range f.plan.Fill {
		c := &f.changes[patch.Change]
		for _, column := range c.e.kind().taggedColumns(patch.Tag) {
			fn(&c.row[column.Index])
		}
	}
}

func (f *flushing) add(w *driver.Write, rows []int32) {
	f.batch.Steps, f.sent = append(f.batch.Steps, driver.Step{Write: w}), append(f.sent, rows)
}

func (f *flushing) addWrite(s *shape, rows []int32) *driver.Write {
	w := &driver.Write{Shape: &s.Shape, Rows: len(rows), Args: carve(&f.args, len(rows)*s.Width())}
	if s.Generated != nil {
		if w.Slots = make([]int, len(rows)); f.batch.Keys == nil {
			f.batch.Keys = make([]value.Value, len(f.changes))
		}
	}
	for i, index := range rows {
		c := &f.changes[index]
		for _, column := range s.set {
			w.Args = append(w.Args, c.row[column.Index])
		}
		if key := f.rows[index].Key; s.Op != driver.Insert && key.Kind == value.Tuple {
			w.Args = append(w.Args, key.Split()...)
		} else if s.Op != driver.Insert {
			w.Args = append(w.Args, key)
		}
		for _, column := range s.guards {
			w.Args = append(w.Args, c.old.snap.Get(column))
		}
		if w.Slots != nil {
			w.Slots[i] = int(index)
		}
	}
	f.add(w, rows)
	return w
}

func (f *flushing) addLinks(rows []int32) {
	s := f.links[int(rows[0])-len(f.changes)].shape
	w := &driver.Write{Shape: &s.Shape, Rows: len(rows), Args: carve(&f.args, len(rows)*s.Width())}
	for _, index := range rows {
		w.Args = append(w.Args, f.links[int(index)-len(f.changes)].args...)
	}
	f.add(w, rows)
}

// addPatches adds the UPDATEs that set links to NULL, or with fill, to their values.
func (f *flushing) addPatches(patches []plan.Patch, fill bool) {
	for len(patches) > 0 {
		k, tag := f.changes[patches[0].Change].e.kind(), patches[0].Tag
		var rows []int32
		for ; len(patches) > 0 && patches[0].Tag == tag && f.changes[patches[0].Change].e.kind() == k; patches = patches[1:] {
			rows = append(rows, patches[0].Change)
		}
		mask := make([]bool, len(k.Columns))
		for _, column := range k.taggedColumns(tag) {
			mask[column.Index] = true
		}
		w := f.addWrite(k.shapeFor(patching, mask), rows)
		for i := 0; i < w.Rows && !fill; i++ {
			clear(w.Row(i)[:len(w.Shape.Set)])
		}
	}
}

// list names some rows for a message.
func (f *flushing) list(rows []int32) string {
	const most = 10
	var names []string
	for _, index := range rows[:min(most, len(rows))] {
		if int(index) < len(f.changes) {
			names = append(names, f.changes[index].e.String())
		} else {
			names = append(names, "a row of "+f.links[int(index)-len(f.changes)].table.name)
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
func (f *flushing) rowsOf(w *driver.Write, row int) []int32 {
	i := slices.IndexFunc(f.batch.Steps, func(s driver.Step) bool { return s.Write == w })
	switch {
	case w == nil || i < 0:
		return nil
	case row < 0 || row >= len(f.sent[i]):
		return f.sent[i]
	}
	return f.sent[i][row : row+1]
}

// explain puts a driver's failure in terms of entities.
func (f *flushing) explain(err error) error {
	if stale, ok := errors.AsType[*driver.StaleError](err); ok {
		c := f.changes[f.rowsOf(stale.Write, stale.Row)[0]]
		if k := c.e.kind(); k.Version != nil && c.old != nil {
			return fault(ErrStale, "%s changed or vanished after version %s was read; reload it and retry", c.e, c.old.snap.Get(k.Version))
		}
		return fault(ErrStale, "%s vanished after it was read", c.e)
	}
	failure, ok := errors.AsType[*driver.Error](err)
	if !ok {
		return translate(f.ctx, err, f.cause.String())
	}
	doing, rows := f.cause.String(), f.rowsOf(failure.Write, failure.Row)
	if rows != nil {
		doing = [...]string{"inserting ", "updating ", "deleting "}[failure.Write.Shape.Op] + f.list(rows)
	}
	if failure.Class == driver.Duplicate && f.plan.Swapped != nil {
		slices.Sort(f.plan.Swapped)
		doing += fmt.Sprintf(" (%s exchange unique values that cannot be NULL meanwhile, which needs a deferred constraint)", f.list(slices.Compact(f.plan.Swapped)))
	}
	var k *entityType
	if rows != nil && int(rows[0]) < len(f.changes) {
		k = f.changes[rows[0]].e.kind()
	}
	return asConstraint(k, translate(f.ctx, err, doing))
}

// asConstraint wraps a violated constraint in a ConstraintError, with what is known of where it was.
func asConstraint(k *entityType, err error) error {
	failure, ok := errors.AsType[*driver.Error](err)
	switch {
	case !ok || failure.Class != driver.Duplicate && failure.Class != driver.Constraint:
		return err
	case k == nil:
		return &ConstraintError{err: err}
	}
	var columns []*mapping.Column
	for _, name := range failure.Columns {
		// A violated foreign key names the referring table's columns when this one's row is deleted.
		if failure.Write == nil || failure.Write.Shape.Op != driver.Delete {
			columns = append(columns, k.Column(name))
		}
	}
	return constraintError(k.Type, columns, err)
}
