package changeset

import (
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/plan"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Links is the rows of a join table that one collection's edits delete and insert.
type Links struct {
	track.Edited
	Taken, Put []track.Link
}

// link is the write of a join table: one row, or all the rows of an entity that is deleted.
type link struct {
	shape *model.Shape
	args  []value.Value
}

// linkID tells whether two writes are the same, as they are when both ends of a link have logged it.
type linkID struct {
	table int
	op    driver.Op
	key   value.Value
}

func (s *Set) diffJoins() {
	for i, c := range s.Changes {
		if s.rows[i].shape.Op == driver.Delete || c.Op == driver.Insert && c.Old != nil {
			k, key := c.Old.Type(), c.Old.Key()
			for _, side := range k.Joins {
				if !side.Purges(c.Op == driver.Insert) {
					continue
				}
				shape := side.Purge[side.Side]
				s.links = append(s.links, link{shape, key.Split()})
				s.planned = append(s.planned, plan.Change{
					Op: driver.Delete, Table: side.Index, Shape: shape.ID,
					Key:   value.Join([]value.Value{{}, value.OfInt(int64(side.Side)), key}),
					Links: []plan.Link{{Space: int32(k.Index), Old: key}},
				})
			}
		}
	}
	if s.Links == nil {
		return
	}
	seen := map[linkID]bool{}
	for _, positioned := range []bool{true, false} { // the side that has the positions must be the one to insert
		for _, l := range s.Links {
			if l.Assoc.Positioned() != positioned {
				continue
			}
			side := l.Owner.Type().SideOf(l.Assoc)
			for _, taken := range l.Taken {
				s.addLink(seen, side, side.Unlink, l.Owner, taken.Item)
			}
			for _, put := range l.Put {
				if positioned {
					s.addLink(seen, side, side.Place, l.Owner, put.Item, value.OfInt(int64(put.Position)))
				} else {
					s.addLink(seen, side, side.Link, l.Owner, put.Item)
				}
			}
		}
	}
}

func (s *Set) addLink(seen map[linkID]bool, side model.Side, shape *model.Shape, owner *track.Entry, item mapping.Ptr, position ...value.Value) {
	var keys [2]value.Value
	keys[side.Side], keys[1-side.Side] = s.plannedKey(owner), s.plannedTarget(side.Types[1-side.Side].Type, item)
	row := plan.Change{Op: shape.Op, Table: side.Index, Shape: shape.ID, Key: value.Join(keys[:]), Links: make([]plan.Link, 2)}
	id := linkID{side.Index, row.Op, row.Key}
	if seen[id] {
		return
	}
	seen[id] = true
	var args []value.Value
	for i, key := range keys {
		row.Links[i].Space = int32(side.Types[i].Index)
		if row.Op == driver.Insert {
			row.Links[i].New = key
		} else {
			row.Links[i].Old = key
		}
		args = append(args, key.Split()...)
	}
	s.links, s.planned = append(s.links, link{shape, append(args, position...)}), append(s.planned, row)
}
