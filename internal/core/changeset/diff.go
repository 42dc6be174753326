package changeset

import (
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// diff turns the changes into rows of values, and describes each to the planner.
func (s *Set) diff() error {
	cells := 0
	for _, c := range s.Changes {
		cells += len(c.Entry.Type().Columns)
	}
	free := carve(&s.cells, cells)[:cells]
	s.rows = slices.Grow(s.rows, len(s.Changes))[:len(s.Changes)]
	s.planned = slices.Grow(s.planned, len(s.Changes))[:len(s.Changes)]
	for i, c := range s.Changes {
		k, r := c.Entry.Type(), &s.rows[i]
		r.values, free = free[:len(k.Columns):len(k.Columns)], free[len(k.Columns):]
		s.mask = slices.Grow(s.mask[:0], len(k.Columns))[:len(k.Columns)]
		var err error
		if c.Op == driver.Delete {
			err = s.diffDelete(c, r)
		} else {
			err = s.diffWrite(c, r)
		}
		if err != nil {
			return err
		}
		s.planned[i] = plan.Change{Op: r.shape.Op, Table: k.Index, Key: s.plannedKey(c.Entry), Shape: r.shape.ID, Links: s.linksOf(c, r)}
		// A delete that a query has seen must not be overtaken, nor one whose position the other children are about to take.
		s.planned[i].Early = c.Op == driver.Delete && (c.Entry.State() == track.Held || k.Positions != nil)
	}
	s.deferDeletes()
	s.precedeRules()
	s.diffJoins()
	return nil
}

// plannedKey returns an entity's key, in which a part that the database is yet to make is the slot that will hold it.
func (s *Set) plannedKey(e *track.Entry) value.Value {
	k := e.Type()
	switch {
	case !e.Key().IsNull():
		return e.Key()
	case k.Auto != nil && len(k.Key) == 1:
		return value.Value{Kind: value.Pending, N: int64(e.Slot())}
	}
	parts := make([]value.Value, len(k.Key))
	for i, c := range k.Key {
		switch {
		case c == k.Auto:
			parts[i] = value.Value{Kind: value.Pending, N: int64(e.Slot())}
		case c.Ref != nil:
			parts[i] = s.plannedRef(c.Ref, c.Ref.State(e.Entity())).Part(c.Part)
		default:
			parts[i], _ = c.Get(e.Entity()) // Persist has read it
		}
	}
	return value.Key(parts)
}

func (s *Set) plannedRef(a *mapping.Assoc, state *mapping.RefState) value.Value {
	if state.Target.IsNil() || !state.Key.IsNull() {
		return state.Key
	}
	return s.plannedTarget(a.Target, state.Target)
}

func (s *Set) plannedTarget(t *mapping.Type, target mapping.Ptr) value.Value {
	key, set := t.KeyOf(target)
	if !set {
		if e := s.tracker.TableOf(t).InstanceOf(target); e.Managed() {
			return s.plannedKey(e)
		}
	}
	return key
}

func (s *Set) setRef(r *row, a *mapping.Assoc, state *mapping.RefState) {
	key := s.plannedRef(a, state)
	for i, column := range a.Columns {
		r.values[column.Index] = key.Part(i)
	}
}

func (s *Set) diffDelete(c track.Change, r *row) error {
	e, k := c.Entry, c.Entry.Type()
	if err := checkVersion(e); err != nil {
		return err
	}
	for i, column := range k.Columns {
		r.values[i], s.mask[i] = e.Snapshot().Get(column), false
	}
	if !e.DeletesSoftly() {
		r.shape = k.DeleteRow
		return nil
	}
	// The row stays, so it takes what has been assigned to its fields, as by a hook that notes who deleted it.
	for _, a := range k.Refs {
		if !a.Columns[0].IsKey {
			s.setRef(r, a, new(e.Tombstone(a)))
		}
	}
	for i, column := range k.Columns {
		var err error
		switch {
		case column.Ref != nil:
		case k.IsPosition(column):
			r.values[i] = e.FirstValue(column)
		case column.IsKey || k.ServerManaged(column) || k.IsTenant(column) || column == k.Deleted || !column.Changed(e.Entity(), e.Snapshot()):
			continue
		default:
			if r.values[i], err = column.Get(e.Entity()); err != nil {
				return &mapping.ColumnError{Type: k.Type, Column: column, Err: err}
			}
		}
		s.mask[i] = r.values[i] != e.Snapshot().Get(column)
		if s.mask[i] {
			if err := checkColumn(c, r, column); err != nil {
				return err
			}
		}
	}
	if r.values[k.Deleted.Index].IsNull() {
		s.stamp(r, k.Deleted)
	}
	err := s.advance(c, r)
	r.shape = k.ShapeFor(model.Updating, s.mask)
	return err
}

func (s *Set) diffWrite(c track.Change, r *row) error {
	e, k, p := c.Entry, c.Entry.Type(), c.Entry.Entity()
	if err := k.Values(p, r.values); err != nil {
		return err
	}
	for _, a := range k.Refs {
		s.setRef(r, a, a.State(p))
	}
	for i, column := range k.Columns {
		s.mask[i] = c.Op == driver.Insert || r.values[i].Kind == value.Pending || column.Changed(p, e.Snapshot())
		if column.HasDefault && takesDefault(c, column) {
			if err := s.useDefault(c, r, column); err != nil {
				return err
			}
		} else if s.mask[i] && !k.ServerManaged(column) {
			if err := checkColumn(c, r, column); err != nil {
				return err
			}
		}
	}
	if err := s.checkIdentity(c); err != nil {
		return err
	}
	switch {
	case k.Created == nil || k.Created.IsKey: // Persist has given it a stamp that is part of the key
	case c.Op == driver.Insert && !continues(c, r):
		s.stamp(r, k.Created)
	case c.Op == driver.Update && k.Created.IsZero(p): // as when the whole struct has been assigned
		r.values[k.Created.Index], s.mask[k.Created.Index] = e.Snapshot().Get(k.Created), false
	}
	if err := s.advance(c, r); err != nil {
		return err
	}
	r.shape = s.shapeOf(c, r)
	return nil
}

// takesDefault reports whether a column tagged default is to get it. A row that is put back keeps the zero that it had,
// and the first place in a collection is a value like any other.
func takesDefault(c track.Change, column *mapping.Column) bool {
	returning, _, _ := c.Entry.Returning()
	return c.Op == driver.Insert && !returning && column.IsZero(c.Entry.Entity()) && !c.Entry.Type().IsPosition(column)
}

// useDefault leaves a column out of an insert. A row that replaces another is an UPDATE, in which SQLite has no way to
// ask for a default, so that takes the tag's.
func (s *Set) useDefault(c track.Change, r *row, column *mapping.Column) error {
	switch {
	case c.Old == nil:
		r.values[column.Index], s.mask[column.Index] = value.Value{}, false
	case !column.StatesDefault:
		return fault.New(fault.ErrUsage, "%s replaces a row with an UPDATE, which cannot take the default of %s; set the field, or state the value as in default=3",
			c.Entry, column.Field)
	case column.DefaultsToNow:
		s.stamp(r, column)
	default:
		r.values[column.Index] = column.Default
	}
	return nil
}

func (s *Set) shapeOf(c track.Change, r *row) *model.Shape {
	k, hasKey := c.Entry.Type(), !c.Entry.Key().IsNull()
	switch {
	case c.Old == nil && (k.DynamicInsert || k.Defaults != nil || k.Auto != nil && hasKey):
		for i, column := range k.Columns {
			s.mask[i] = s.mask[i] && (!k.DynamicInsert || !r.values[i].IsNull() || column.Ref != nil && len(column.Ref.Columns) > 1)
		}
		if hasKey {
			return k.ShapeFor(model.InsertingKey, s.mask)
		}
		return k.ShapeFor(model.Inserting, s.mask)
	case c.Old == nil:
		return k.InsertAll
	case c.Op == driver.Update && (k.DynamicUpdate || k.HasLossy()):
		return s.partialUpdate(c.Entry, r)
	}
	return k.UpdateAll
}

// partialUpdate returns the statement for the changed columns, which are marked, and unless the type has DynamicUpdate,
// for those that can be written back as they were read.
func (s *Set) partialUpdate(e *track.Entry, r *row) *model.Shape {
	k := e.Type()
	// The planner may set this column to NULL for a moment, to free the others' values.
	for _, unique := range k.UniqueKeys {
		if spare := unique.Spare; spare != nil && slices.ContainsFunc(unique.Columns, func(c *mapping.Column) bool { return s.mask[c.Index] }) {
			s.mask[spare.Index] = true
		}
	}
	for i, column := range k.Columns {
		switch {
		case s.mask[i]:
		case column.Lossy(): // a value that varies must not look changed to the planner, or in the record
			r.values[i] = e.Snapshot().Get(column)
		default:
			s.mask[i] = !k.DynamicUpdate
		}
	}
	return k.ShapeFor(model.Updating, s.mask)
}

// continues reports whether an insert puts back a row that has a past. It goes on from the version and the creation
// time that it had, or a copy from before its earlier updates would pass for current. As in JPA, a row that was
// removed by name and flushed starts anew.
func continues(c track.Change, r *row) bool {
	returning, unasked, byName := c.Entry.Returning()
	version := c.Entry.Type().Version
	return returning && (!byName || unasked && (version == nil || r.values[version.Index].N > 1))
}

func checkColumn(c track.Change, r *row, column *mapping.Column) error {
	k, v := c.Entry.Type(), r.values[column.Index]
	if c.Op == driver.Update && column.IsKey {
		return keyChanged(c.Entry, column)
	}
	if c.Op == driver.Update && k.IsTenant(column) {
		return k.Foreign(column)
	}
	if v.Form == value.Plain && (v.Kind == value.Int || v.Kind == value.Bool) { // no option limits these
		return nil
	}
	err := column.Check(v)
	if err == nil || v.IsNull() && c.Old == nil && k.DynamicInsert && column.Ref == nil {
		return nil
	}
	return &fault.Field{ColumnError: mapping.ColumnError{Type: k.Type, Column: column, Err: err}, Null: v.IsNull()}
}

func keyChanged(e *track.Entry, column *mapping.Column) error {
	return fault.New(fault.ErrUsage, "the key of %s was changed, in %s; a key is fixed, so remove the entity and persist another", e, column.Field)
}

// checkIdentity refuses an entity that has been given another key or version behind the Manager's back.
func (s *Set) checkIdentity(c track.Change) error {
	e, k := c.Entry, c.Entry.Type()
	if k.Auto != nil && e.Key().IsNull() && !k.Auto.IsZero(e.Entity()) {
		return keyChanged(e, k.Auto)
	}
	if c.Old == nil && k.HasMadeKey(e.Entity()) && k.Auto.IsZero(e.Entity()) { // MySQL would give it another
		return fault.New(fault.ErrUsage, "%s has been deleted, and a generated key of 0 cannot be inserted again; keep it before the flush", e)
	}
	for _, column := range k.Key {
		if c.Op == driver.Update && s.mask[column.Index] {
			return keyChanged(e, column)
		}
	}
	if c.Op == driver.Update {
		return checkVersion(e)
	}
	if !e.Key().IsNull() {
		if key, _ := k.KeyOf(e.Entity()); key != e.Key() {
			part := 0
			for part < len(k.Key)-1 && key.Part(part) == e.Key().Part(part) {
				part++
			}
			return keyChanged(e, k.Key[part])
		}
	}
	return nil
}

// checkVersion takes a version that was assigned to a managed entity, as from a form, for the one that the caller saw.
func checkVersion(e *track.Entry) error {
	if version := e.Type().Version; version != nil && version.Changed(e.Entity(), e.Snapshot()) {
		given, _ := version.Get(e.Entity()) // one that cannot be stored is wrong all the same
		return e.CheckVersion(given)
	}
	return nil
}

// advance sets the version and the updated stamp of a row that is written.
func (s *Set) advance(c track.Change, r *row) error {
	k := c.Entry.Type()
	if k.Updated != nil {
		s.stamp(r, k.Updated)
	}
	if k.Version == nil {
		return nil
	}
	next := value.OfInt(1)
	if c.Op != driver.Insert {
		next.N += c.Entry.Snapshot().Get(k.Version).N
	} else if continues(c, r) {
		next.N += r.values[k.Version.Index].N
	}
	r.values[k.Version.Index], s.mask[k.Version.Index] = next, true
	if k.Version.GoType.Size() < 8 && k.Version.Codec.Decode(next) == nil {
		return fault.New(fault.ErrUsage, "the version of %s has outgrown its type, %s; make it an int64", c.Entry, k.Version.GoType)
	}
	return nil
}

// stamp puts the time of the flush in a column.
func (s *Set) stamp(r *row, column *mapping.Column) {
	if s.now.IsNull() {
		s.now = value.OfTime(s.clock())
	}
	r.values[column.Index], s.mask[column.Index] = column.Codec.Cut(s.now), true
}
