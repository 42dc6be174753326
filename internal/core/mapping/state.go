package mapping

import (
	"context"
	"reflect"
	"slices"

	"github.com/steward/steward/internal/core/value"
)

// Owner is a persistence context's record of the entity that an association is part of.
type Owner interface{ Entity() Ptr }

// Binding ties an association to its entity. It is zero until a persistence context has seen that entity.
type Binding struct {
	Owner Owner
	Assoc *Assoc
}

// RefState is the inside of a pctx.Ref.
type RefState struct {
	Binding
	Target  Ptr         // nil if the reference is NULL or not loaded
	Key     value.Value // as stored or set by key; NULL when it follows from Target
	When    uint64      // the tick at which the user last set it
	Noted   uint32      // the number of the flush before which the Manager last saw it change
	Cleared bool        // it had a target, and the user has taken that away

	inverse *Collection // on the side of a one-to-one that has no column
	self    *RefState   // differs in a copy
}

// KeyOf returns the key referred to, given the type of the target.
func (s *RefState) KeyOf(target *Type) value.Value {
	if s.Target.IsNil() || !s.Key.IsNull() {
		return s.Key
	}
	key, _ := target.KeyOf(s.Target)
	return key
}

// IsNull reports whether the reference points to nothing.
func (s *RefState) IsNull() bool { return s.Target.IsNil() && s.Key.IsNull() }

// SetKey points the reference at a row that is not loaded.
func (s *RefState) SetKey(key value.Value) { s.Target, s.Key = Ptr{}, key }

// SetTarget points the reference at an entity.
func (s *RefState) SetTarget(target Ptr) { s.Target, s.Key = target, value.Value{} }

// InPlace reports whether the reference was bound or set where it is now, and not copied or assigned there as a whole.
func (s *RefState) InPlace() bool { return s.self == s }

// Own must precede a change to a reference that has a column. A copy stops belonging to the entity that it came from.
func (s *RefState) Own() *RefState {
	if !s.InPlace() {
		s.Binding, s.self = Binding{}, s
	}
	return s
}

// Inverse returns the collection that stands for the side of a one-to-one with no column, or nil if there is none yet.
// It must not be changed; AsCollection gives one that may.
func (s *RefState) Inverse() *Collection { return s.inverse }

// AsCollection returns the state of the side of a one-to-one that has no column.
func (s *RefState) AsCollection() *Collection {
	switch {
	case s.inverse == nil:
		s.inverse = &Collection{}
		if !s.Target.IsNil() {
			s.inverse.Edits = []Edit{{Item: s.Target, Kind: Join, When: s.When}}
		}
		if s.When != 0 && s.Key.IsNull() { // a key, as JSON gives it, says nothing of that entity's state
			s.inverse.Replaced = &Replacement{When: s.When}
		}
		s.Target = Ptr{}
	case !s.InPlace():
		s.inverse = new(*s.inverse)
	}
	s.self = s
	return s.inverse.Own()
}

// Collection is the inside of a pctx.Many: the members that were read from the database, and a log of the edits since.
// Its slices are only ever appended to or replaced, so a copy of the struct keeps seeing what it saw.
type Collection struct {
	Binding
	Stored []Ptr
	Edits  []Edit // a commit folds them into Stored
	// Read counts the edits that had been flushed when Stored was loaded, and Written those that have been flushed by now.
	Read, Written int

	Replaced *Replacement // the first call of Replace since the last flush
	Scope    value.Value  // stands for the scopes under which Stored was loaded
	Extent   Extent

	Journaled   bool // the journal will fold the edits at the commit, or make them pending again at a rollback
	Uncommitted bool // Stored was loaded after the transaction had written

	Origin    Owner // in a copy, the entity that it was copied from
	Inherited int   // how many of Edits came with the copy

	self *Collection
}

// Extent says how much of what the database has is in Stored.
type Extent uint8

// The extents.
const (
	Fresh    Extent = iota // the collection was made in memory, and has never been loaded
	Unloaded               // nothing
	Loaded                 // all
	Outdated               // all that it had at some time: good to show, but loaded again while the owner is managed
)

// Replacement is a call of Replace, which also takes out the members that have yet to be loaded.
type Replacement struct {
	When   uint64
	Scope  context.Context // the owner's at the time, or nil
	Spared []Ptr           // the entities that had been removed by name at the time
}

// Edit is one entry of a collection's log.
type Edit struct {
	Item Ptr
	When uint64
	Kind EditKind
	By   Author
}

// EditKind says what an [Edit] does.
type EditKind uint8

// The kinds of edit.
const (
	Join  EditKind = iota // puts the item at the end, unless it is there already
	Leave                 // takes it out
	Touch                 // has no item: the rows of some members have changed, so their places need another look
)

// Author says where an [Edit] comes from.
type Author uint8

// The authors.
const (
	ByUser      Author = iota
	ByOtherSide        // the user, at the other end: on the item's reference, or its collection
	ByManager          // the Manager, from what it noticed or wrote; a rollback takes these back
)

// Pending returns the edits that no flush has written.
func (c *Collection) Pending() []Edit { return c.Edits[c.Written:] }

// Dirty reports whether there is anything for a flush to do.
func (c *Collection) Dirty() bool { return len(c.Edits) > c.Written || c.Replaced != nil }

// Known reports whether the members can be listed without loading.
func (c *Collection) Known() bool { return c.Extent != Unloaded || c.Replaced != nil }

// Own must precede any change. A copy stops belonging to the entity that it came from, and keeps the members it had there.
func (c *Collection) Own() *Collection {
	if c.self == c {
		return c
	}
	c.Stored, c.Edits = slices.Clip(c.Stored), slices.Clip(c.Edits)
	if c.Owner != nil {
		for _, last := range Fold(c.Stored, c.Edits[c.Read:], nil) {
			if kind := c.standing(last); kind != last.Kind {
				c.Edits = append(c.Edits, Edit{Item: last.Item, Kind: kind, When: c.Assoc.Back.State(last.Item).When})
			}
		}
		c.Origin, c.Inherited = c.Owner, len(c.Edits)
	}
	c.Owner, c.Journaled, c.self = nil, false, c
	return c
}

// standing says whether an item is in, given the last edit about it. Once the owner is known, a child's reference decides.
func (c *Collection) standing(last Edit) EditKind {
	switch {
	case c.Owner == nil || c.Assoc.Back == nil:
		return last.Kind
	case c.Assoc.Back.Refers(last.Item, c.Owner.Entity()):
		return Join
	}
	return Leave
}

// Members returns the items as far as the collection alone can tell, that is, with those that a Manager has removed.
func (c *Collection) Members() (items []Ptr) {
	for _, last := range Fold(c.Stored, c.Edits[c.Read:], nil) {
		if c.standing(last) == Join {
			items = append(items, last.Item)
		}
	}
	return items
}

// Identity stands for a row by its key, or for one instance.
type Identity struct {
	Key value.Value
	Ptr Ptr
}

// Fold applies edits to a list. It returns the last edit about each item that either mentions, in the order in which
// the items joined; for a stored item that no edit mentions, that is a Join with no tick. If identify is not nil, it
// says which instances are the same item.
func Fold(stored []Ptr, edits []Edit, identify func(Ptr) Identity) []Edit {
	if identify == nil {
		return fold(stored, edits, Ptr.Address) // which is much quicker to look up
	}
	return fold(stored, edits, identify)
}

func fold[ID comparable](stored []Ptr, edits []Edit, identify func(Ptr) ID) []Edit {
	list := make([]Edit, len(stored), len(stored)+len(edits))
	for i, item := range stored {
		list[i].Item = item
	}
	if len(edits) == 0 {
		return list
	}
	places := make(map[ID]int, len(stored)+len(edits)/2)
	for i, item := range stored {
		places[identify(item)] = i
	}
	for _, edit := range edits {
		if edit.Kind == Touch {
			continue
		}
		id := identify(edit.Item)
		i, listed := places[id]
		if listed && (edit.Kind == Leave || list[i].Kind == Join) {
			list[i] = edit
			continue
		}
		if listed {
			list[i].Item = Ptr{}
		}
		places[id], list = len(list), append(list, edit)
	}
	return slices.DeleteFunc(list, func(edit Edit) bool { return edit.Item.IsNil() })
}

// Contents returns what validation rules see of a Ref or Many: whether the reference is set, or a slice as long as the
// collection. Of a collection that is not loaded they see only what has been added.
func Contents(assoc reflect.Value) any {
	p := Ptr{addressable(assoc)}
	if assocKindOf(assoc.Type()) == toOne {
		s := As[RefState](p)
		return !s.IsNull() || s.inverse != nil && (!s.inverse.Known() || s.inverse.Members() != nil)
	}
	return make([]struct{}, len(As[Collection](p).Members()))
}
