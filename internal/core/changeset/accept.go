package changeset

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Record is what a flush does, or has done, to one entity. Either row may be nil.
type Record struct {
	Type     *model.Type
	Op       driver.Op
	Key      value.Value
	Old, New []value.Value
	// If Assoc is set, Old and New are the keys taken out of and put into that collection.
	Assoc *mapping.Assoc
}

// Outcome says how a batch was sent.
type Outcome struct {
	Committed bool // so nothing will be taken back
	Flushed   bool // the user called Flush
	Unasked   bool // it went out for the sake of a query
	Recorded  bool // somebody wants its records
}

// Accept gives the entities what has been written: keys, versions, stamps and snapshots.
func (s *Set) Accept(records []Record, o Outcome) ([]Record, error) {
	if o.Recorded {
		s.cells = nil // the records keep them
	}
	if err := s.acceptReturned(o); err != nil {
		return nil, err
	}
	for i, c := range s.Changes {
		if err := s.acceptValues(c, i, o); err != nil {
			return nil, err
		}
	}
	// Only now is every key there, including those that follow from other entities'.
	for _, l := range s.Links {
		if !o.Recorded {
			break
		}
		if r := l.Record(); r.Old != nil || r.New != nil {
			records = append(records, r)
		}
	}
	for _, v := range s.Vacated {
		row := v.Entry.Snapshot().Values(v.Entry.Type().Type)
		v.Entry.NoteUpdate(slices.Clone(row), false, false)
		row[v.Column.Index] = value.Value{}
		if err := v.Entry.Rebase(row); err != nil {
			return nil, err
		}
	}
	var heirs map[mapping.Ptr]*track.Entry
	for i, c := range s.Changes {
		if c.Op == driver.Update || c.Old == nil {
			continue
		}
		old, softly := c.Old.Snapshot().Values(c.Old.Type().Type), c.Op == driver.Delete && s.rows[i].shape.Op == driver.Update
		if o.Recorded {
			records = append(records, Record{Type: c.Old.Type(), Op: driver.Delete, Key: c.Old.Key(), Old: old})
		}
		if softly {
			c.Old.NoteUpdate(old, false, false)
		}
		if err := c.Old.Erased(softly, o.Unasked); err != nil {
			return nil, err
		}
		if c.Op == driver.Insert {
			if heirs == nil {
				heirs = map[mapping.Ptr]*track.Entry{}
			}
			heirs[c.Old.Entity()] = c.Entry
		}
	}
	for i, c := range s.Changes {
		if c.Op == driver.Delete {
			continue
		}
		r, err := acceptWrite(c, s.rows[i].values, o)
		if err != nil {
			return nil, err
		}
		if o.Recorded {
			records = append(records, r)
		}
	}
	if heirs != nil {
		s.tracker.Inherit(heirs)
	}
	return records, nil
}

// Record returns the links that the user has edited on this side.
func (l Links) Record() Record {
	keys := func(links []track.Link) (keys []value.Value) {
		for _, link := range links {
			if link.ByUser {
				keys = append(keys, model.KeyOrNull(l.Assoc.Target, link.Item))
			}
		}
		return keys
	}
	return Record{Type: l.Owner.Type(), Op: driver.Update, Key: model.KeyOrNull(l.Assoc.Owner, l.Owner.Entity()), Assoc: l.Assoc, Old: keys(l.Taken), New: keys(l.Put)}
}

// acceptReturned gives entities the values that the database filled in.
func (s *Set) acceptReturned(o Outcome) error {
	for i, step := range s.Batch.Steps {
		width := len(step.Write.Shape.Returning)
		for j, v := range step.Write.Returned {
			index := s.sent[i][j/width]
			e, r := s.Changes[index].Entry, s.rows[index]
			column := r.shape.ReadBack[j%width]
			if err := assign(e, column, v, o); err != nil {
				return err
			}
			r.values[column.Index], _ = column.Get(e.Entity()) // it has just been read from this
		}
	}
	return nil
}

func assign(e *track.Entry, column *mapping.Column, v value.Value, o Outcome) (err error) {
	switch {
	case column.Ref != nil:
		if v, err = column.Codec.Normalize(v); err == nil {
			e.AssignRef(column.Ref, mapping.Ptr{}, v)
		}
	case o.Committed:
		err = column.Set(e.Entity(), v)
	default:
		err = e.Assign(column, v)
	}
	if err != nil {
		return &mapping.ColumnError{Type: e.Type().Type, Column: column, Err: err}
	}
	return nil
}

func (s *Set) acceptValues(c track.Change, slot int, o Outcome) error {
	e, k, r := c.Entry, c.Entry.Type(), &s.rows[slot]
	if r.shape.Op == driver.Delete {
		return nil
	}
	hides, columns := c.Op == driver.Delete, k.SetByFlush
	if hides {
		columns = k.Columns
	}
	for _, column := range columns {
		var err error
		switch i := column.Index; {
		case column == k.Auto && r.shape.Generated != nil:
			err = assign(e, column, s.Batch.Keys[slot], o)
		case column == k.Version || column == k.Updated || column == k.Created && c.Op == driver.Insert || hides && (column == k.Deleted || k.IsPosition(column)):
			err = assign(e, column, r.values[i], o)
		case column.HasDefault && c.Old != nil && takesDefault(c, column):
			err = assign(e, column, r.values[i], o)
		case r.values[i].Kind == value.Time:
			err = column.Settle(e.Entity(), r.values[i])
		case hides && column.Ref != nil && column.Part == 0 && !column.IsKey:
			kept := e.Tombstone(column.Ref)
			e.AssignRef(column.Ref, kept.Target, kept.Key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func acceptWrite(c track.Change, values []value.Value, o Outcome) (Record, error) {
	e, k := c.Entry, c.Entry.Type()
	r := Record{Type: k, Op: c.Op, New: values}
	if c.Op == driver.Update && (o.Recorded || !o.Committed) {
		r.Old = e.Snapshot().Values(k.Type)
		ownFields := slices.ContainsFunc(k.Columns, func(column *mapping.Column) bool { return k.IsOwn(column) && column.Changed(e.Entity(), e.Snapshot()) })
		e.NoteUpdate(r.Old, ownFields, o.Flushed)
	}
	if err := e.Written(o.Committed); err != nil || !o.Recorded {
		return r, err
	}
	for _, column := range k.Columns {
		if column.Auto || column.Ref != nil {
			values[column.Index] = e.Snapshot().Get(column)
		}
	}
	r.Key = e.Key()
	return r, nil
}
