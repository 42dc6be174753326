package model

import (
	"context"
	"slices"
	"sync/atomic"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Shape is a driver.Shape and the columns that its arguments come from.
type Shape struct {
	driver.Shape
	ID                        int
	Written, Guards, ReadBack []*mapping.Column
	name                      string // in Type.partial
}

var shapeIDs atomic.Int64

// Purpose says which of a type's writes a shape is.
type Purpose byte

// The purposes.
const (
	Inserting    Purpose = iota
	InsertingKey         // the key is known, even if it is one that the database made for a row that has since been deleted
	Updating
	deleting
	Patching // an extra UPDATE that breaks a cycle; it leaves the version to the row's own statement
	Vacating // likewise, to free a unique value of a row that is to be deleted
)

func (m *Model) prepare(k *Type) error {
	if k.Version != nil {
		k.guards = append(k.guards, k.Version)
	}
	for _, s := range k.Tenants {
		if !s.Column.IsKey {
			k.guards = append(k.guards, s.Column)
		}
	}
	for _, c := range k.Columns {
		if k.ServerManaged(c) || c.HasDefault || c.Kind == value.Time || c.Kind == value.Null {
			k.SetByFlush = append(k.SetByFlush, c)
		}
	}
	k.Respellable = k.CanRespell()
	all := slices.Repeat([]bool{true}, len(k.Columns))
	k.InsertAll, k.UpdateAll, k.DeleteRow = k.newShape(Inserting, all), k.newShape(Updating, all), k.newShape(deleting, nil)
	if k.Scoped() {
		return nil
	}
	parts := make([]value.Value, len(k.Key))
	for i, c := range k.Key {
		if parts[i].Kind = c.Kind; c.Kind == value.Null {
			return nil
		}
	}
	// The text depends only on the kinds of the key's parts, unless a dialect repeats an argument.
	statement, err := k.ByKeys(value.Key(parts)).Write(Env{Model: m, Context: context.Background()})
	if len(statement.Args) == len(parts) {
		k.FindSQL = statement.SQL
	}
	return err
}

// newShape builds the statement that writes the columns marked in mask.
func (k *Type) newShape(p Purpose, mask []bool) *Shape {
	s := &Shape{ID: int(shapeIDs.Add(1))}
	s.Table, s.Op, s.Key = k.Table, [...]driver.Op{driver.Insert, driver.Insert, driver.Update, driver.Delete, driver.Update, driver.Update}[p], columnsOf(k.Key)
	for i, marked := range mask {
		switch c := k.Columns[i]; {
		case c == k.Auto && p == Inserting:
			s.Generated = &c.Column
		case c.Generated && p < Patching || !marked && s.Op == driver.Insert:
			s.ReadBack = append(s.ReadBack, c)
		case marked && (s.Op == driver.Insert || !c.IsKey):
			s.Written = append(s.Written, c)
		}
	}
	if s.Op == driver.Update && s.Written == nil {
		s.Written = k.Key[:1] // there is nothing to change, but the row must still be there
	}
	if p == Updating || p == deleting {
		s.Guards = k.guards
	}
	if s.Op != driver.Insert {
		s.Where = columnsOf(slices.Concat(k.Key, s.Guards))
	}
	// Without a version, a row that somebody else has deleted is just what was asked for.
	s.Set, s.Returning, s.Lenient = columnsOf(s.Written), columnsOf(s.ReadBack), p == Vacating || p == deleting && k.Version == nil
	return s
}

// ShapeFor returns the statement that writes the marked columns. A wide table has very many of those, so only some are kept.
func (k *Type) ShapeFor(p Purpose, mask []bool) *Shape {
	const kept = 1024
	name := make([]byte, 1, 128) // a constant size keeps it off the heap
	name[0] = byte(p)
	for _, marked := range mask {
		name = append(name, byte(value.OfBool(marked).N))
	}
	if s := k.latest.Load(); s != nil && s.name == string(name) {
		return s
	}
	s, ok := k.partial.Load(string(name))
	if !ok {
		if k.partials.Add(1) > kept {
			k.partial.Clear()
			k.partials.Store(0)
		}
		made := k.newShape(p, mask)
		made.name = string(name)
		s, _ = k.partial.LoadOrStore(made.name, made)
	}
	k.latest.Store(s.(*Shape))
	return s.(*Shape)
}

func columnsOf(columns []*mapping.Column) []driver.Column {
	var out []driver.Column
	for _, c := range columns {
		out = append(out, c.Column)
	}
	return out
}
