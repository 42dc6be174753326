package changeset

import (
	"errors"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// This file tells the planner what the order of the rows depends on.

// order plans the changes. If required references form a cycle, it asks which of those the database checks only at the
// commit. A unique one is the last choice, since two rows could not hold the same stand-in for a key that is yet to be made.
func (s *Set) order() (err error) {
	s.plan, err = plan.Build(s.planned)
	for _, evenUnique := range []bool{false, true} {
		if err == nil || s.Deferred == nil {
			break
		}
		if err := s.markDeferred(evenUnique); err != nil {
			return err
		}
		s.plan, err = plan.Build(s.planned)
	}
	cycle, found := errors.AsType[*plan.CycleError](err)
	if !found {
		return err
	}
	return &fault.Constraint{Type: s.Changes[cycle.Changes[0]].Entry.Type().Type, Err: fault.New(fault.ErrConstraint,
		"%s depend on each other in a cycle of required references; make one of those nullable, or defer its foreign key", s.list(cycle.Changes))}
}

func (s *Set) markDeferred(evenUnique bool) (err error) {
	for i, c := range s.Changes {
		k := c.Entry.Type()
		for j := range s.planned[i].Links {
			l := &s.planned[i].Links[j]
			if l.Unique || l.Nullable || int(l.Tag) == len(k.Refs) {
				continue
			}
			a := k.Refs[l.Tag]
			unique := slices.ContainsFunc(k.UniqueKeys, func(u *model.Unique) bool { return slices.Contains(u.Columns, a.Columns[0]) })
			if l.New.HasPending() && (a.Columns[0].IsKey || unique && !evenUnique) {
				continue
			}
			if l.Deferred, err = s.Deferred(a); err != nil {
				return err
			}
		}
	}
	return nil
}

// precedeRules puts before a delete the changes to rows that the database will delete or change along with it.
func (s *Set) precedeRules() {
	if s.Followers == nil {
		return
	}
	rootsOf := map[*track.Entry][]*track.Entry{}
	precede := func(e, root *track.Entry) {
		if i := e.Slot(); i < len(s.Changes) && s.Changes[i].Entry == e {
			s.planned[i].Links = append(s.planned[i].Links, plan.Link{Space: int32(root.Type().Index), Old: root.Key(), Tag: int32(len(e.Type().Refs))})
		}
	}
	for _, f := range s.Followers {
		precede(f.Entry, f.Root)
		if f.Ref.OnDelete == driver.Cascade {
			rootsOf[f.Entry] = append(rootsOf[f.Entry], f.Root)
		}
	}
	for _, c := range s.Changes { // those that are moved away from such a row, or deleted by a statement of their own
		for _, a := range c.Entry.Type().Refs {
			if c.Old == nil {
				break
			}
			for _, root := range rootsOf[s.tracker.TableOf(a.Target).RowOf(c.Old.RowRef(a))] {
				precede(c.Entry, root)
			}
		}
	}
}

// deferDeletes puts last the deletes from a table that plain columns may refer to, unless that table also takes new
// values, which the deletes may be there to free.
func (s *Set) deferDeletes() {
	for start, end := 0, 0; start < len(s.Changes); start = end {
		k, onlyDeletes := s.Changes[start].Entry.Type(), true
		for end = start; end < len(s.Changes) && s.planned[end].Table == k.Index; end++ {
			onlyDeletes = onlyDeletes && s.planned[end].Op == driver.Delete
		}
		for i := start; i < end && onlyDeletes && k.MayBeReferenced; i++ {
			s.planned[i].Late = true
		}
	}
}

// linksOf returns the foreign keys and unique values that a change moves. Their tags count from 0 and from -1.
func (s *Set) linksOf(c track.Change, r *row) []plan.Link {
	const block = 256
	k := c.Entry.Type()
	most := len(k.Refs) + len(k.UniqueKeys)
	if most == 0 {
		return nil
	}
	if cap(s.edges)-len(s.edges) < most {
		s.edges = make([]plan.Link, 0, most*min(block, len(s.Changes)))
	}
	start := len(s.edges)
	before := func(column *mapping.Column) value.Value { return c.Old.Snapshot().Get(column) }
	after := func(column *mapping.Column) value.Value { return r.values[column.Index] }
	add := func(l plan.Link, holder *model.Unique) {
		if c.Old != nil {
			l.Old = holder.Value(before)
		}
		if r.shape.Op != driver.Delete {
			l.New = holder.Value(after)
		}
		if l.Old != l.New {
			s.edges = append(s.edges, l)
		}
	}
	for i, a := range k.Refs {
		add(plan.Link{Space: int32(s.model.TypeOf(a.Target).Index), Tag: int32(i), Nullable: !a.Required}, &model.Unique{Columns: a.Columns})
	}
	for i, unique := range k.UniqueKeys {
		add(plan.Link{Space: k.FirstUnique + int32(i), Tag: int32(-1 - i), Unique: true, Nullable: unique.Spare != nil}, unique)
	}
	return s.edges[start:len(s.edges):len(s.edges)]
}

// taggedColumns returns the columns to set to NULL to break the link with this tag.
func taggedColumns(k *model.Type, tag int32) []*mapping.Column {
	if tag >= 0 {
		return k.Refs[tag].Columns
	}
	return []*mapping.Column{k.UniqueKeys[-1-tag].Spare}
}
