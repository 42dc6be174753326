package pctx

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// statements is what a type's statements have in common from one unit of work to the next.
type statements struct {
	findSQL                      string // empty if scopes make it depend on the context
	insertAll, updateAll, remove *shape
	guards                       []*mapping.Column // what an UPDATE or DELETE compares besides the key
	partial                      sync.Map          // of shapes that write only some columns
	partials                     atomic.Int32

	canRespell bool
	// foldsCase and foldsSpelling are set once the database has found a row by a key that the row spells otherwise.
	foldsCase, foldsSpelling atomic.Bool
}

// shape is a driver.Shape and the columns that its arguments come from.
type shape struct {
	driver.Shape
	id                    int
	set, guards, returned []*mapping.Column
}

var shapeIDs atomic.Int64

// purpose says which of a type's writes a shape is.
type purpose byte

const (
	inserting    purpose = iota
	insertingKey         // the key is known, even if it is one that the database made for a row that has since been deleted
	updating
	deleting
	patching // an extra UPDATE that breaks a cycle; it leaves the version to the row's own statement
)

func (k *entityType) prepare(f *Factory) error {
	if k.Version != nil {
		k.guards = append(k.guards, k.Version)
	}
	for _, s := range k.tenants {
		if !s.column.IsKey {
			k.guards = append(k.guards, s.column)
		}
	}
	k.canRespell = k.CanRespell()
	all := slices.Repeat([]bool{true}, len(k.Columns))
	k.insertAll, k.updateAll, k.remove = k.newShape(inserting, all), k.newShape(updating, all), k.newShape(deleting, nil)
	if k.scoped() {
		return nil
	}
	parts := make([]value.Value, len(k.Key))
	for i, c := range k.Key {
		if parts[i].Kind = c.Kind; c.Kind == value.Null {
			return nil
		}
	}
	// The text depends only on the kinds of the key's parts, unless a dialect repeats an argument.
	statement, err := f.write(context.Background(), k.byKeys(value.Key(parts)))
	if len(statement.Args) == len(parts) {
		k.findSQL = statement.SQL
	}
	return err
}

// newShape builds the statement that writes the columns marked in mask.
func (k *entityType) newShape(p purpose, mask []bool) *shape {
	s := &shape{id: int(shapeIDs.Add(1))}
	s.Table, s.Op, s.Key = k.table, [...]driver.Op{driver.Insert, driver.Insert, driver.Update, driver.Delete, driver.Update}[p], columnsOf(k.Key)
	for i, marked := range mask {
		switch c := k.Columns[i]; {
		case c == k.Auto && p == inserting:
			s.Generated = &c.Column
		case c.Generated && p != patching || !marked && s.Op == driver.Insert:
			s.returned = append(s.returned, c)
		case marked && (s.Op == driver.Insert || !c.IsKey):
			s.set = append(s.set, c)
		}
	}
	if s.Op == driver.Update && s.set == nil {
		s.set = k.Key[:1] // there is nothing to change, but the row must still be there
	}
	if p == updating || p == deleting {
		s.guards = k.guards
	}
	if s.Op != driver.Insert {
		s.Where = columnsOf(slices.Concat(k.Key, s.guards))
	}
	// Without a version, a row that somebody else has deleted is just what was asked for.
	s.Set, s.Returning, s.Lenient = columnsOf(s.set), columnsOf(s.returned), p == deleting && k.Version == nil
	return s
}

// shapeFor is newShape, remembered. A wide table has very many subsets of columns, so only so many are kept.
func (k *entityType) shapeFor(p purpose, mask []bool) *shape {
	const kept = 1024
	name := make([]byte, 1, 1+len(mask))
	name[0] = byte(p)
	for _, marked := range mask {
		name = append(name, byte(value.OfBool(marked).N))
	}
	if s, ok := k.partial.Load(string(name)); ok {
		return s.(*shape)
	}
	if k.partials.Add(1) > kept {
		k.partial.Clear()
		k.partials.Store(0)
	}
	s, _ := k.partial.LoadOrStore(string(name), k.newShape(p, mask))
	return s.(*shape)
}

func columnsOf(columns []*mapping.Column) []driver.Column {
	var out []driver.Column
	for _, c := range columns {
		out = append(out, c.Column)
	}
	return out
}
