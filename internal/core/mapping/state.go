package mapping

import (
	"reflect"
	"slices"
	"sync/atomic"

	"github.com/steward/steward/internal/core/value"
)

var clock atomic.Uint64

// Tick returns a number greater than any it has returned before.
func Tick() uint64 { return clock.Add(1) }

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
	Touched bool        // it has been assigned, if only nil
	When    uint64      // the Tick at which the user last pointed it somewhere

	inverse *Collection // on the side of a one-to-one that has no column
	self    *RefState   // the field that inverse belongs to; differs in a copy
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
func (s *RefState) SetKey(key value.Value) { s.Target, s.Key, s.Touched = Ptr{}, key, true }

// SetTarget points the reference at an entity.
func (s *RefState) SetTarget(target Ptr) { s.Target, s.Key, s.Touched = target, value.Value{}, true }

// Inverse returns the collection that stands for the side of a one-to-one with no column, or nil on the other side.
// It must not be changed; AsCollection gives one that may.
func (s *RefState) Inverse() *Collection { return s.inverse }

// AsCollection returns the state of the side of a one-to-one that has no column.
func (s *RefState) AsCollection() *Collection {
	switch {
	case s.inverse == nil:
		s.inverse = (&Collection{}).Own()
		if !s.Target.IsNil() {
			s.inverse.Add(s.Target)
		}
		said := s.Touched && s.Key.IsNull() // a key, as JSON gives it, says nothing of that entity's state
		s.inverse.Touched, s.inverse.Replaced, s.Target = said, said, Ptr{}
	case s.self != s:
		copied := *s.inverse
		s.inverse = copied.Own()
	}
	s.self = s
	return s.inverse
}

// Collection is the inside of a pctx.Many. Its slices are only ever appended to or replaced, so a copy of the struct
// keeps seeing what it saw.
type Collection struct {
	Binding
	// Items are the members known in memory. In a collection with a Back reference it may also hold entities that have
	// since been pointed elsewhere, since that reference is the truth.
	Items []Ptr
	// Stored is what the database had when a collection with a join table was last loaded or flushed.
	Stored []Ptr
	// Added and Removed log the calls since the last flush.
	Added, Removed []Ptr
	// Hidden are members that the other side of a join table has taken out since then.
	Hidden []Ptr
	// When has a Tick for each of Added while the collection does not know its owner, and so cannot yet point the
	// items' references at it. A reference that is assigned after that tick must stay as it is.
	When []uint64

	Scope value.Value // stands for the scopes under which it was last loaded

	Unloaded bool // the database may have members that Items lacks
	Replaced bool // since the last flush, Items was declared to be the whole
	Touched  bool // it has been loaded or changed
	Partial  bool // since the last flush, it was told to let go of something that it did not have

	self  *Collection
	index map[Ptr]struct{} // of Items, once there are many
}

// Own must precede any change. It makes a collection that was copied with its entity independent of the original.
func (c *Collection) Own() *Collection {
	if c.self != c {
		c.Items, c.Stored = slices.Clip(c.Items), slices.Clip(c.Stored)
		c.Added, c.Removed = slices.Clip(c.Added), slices.Clip(c.Removed)
		c.When, c.Hidden = slices.Clip(c.When), slices.Clip(c.Hidden)
		c.Binding, c.self, c.index = Binding{}, c, nil
	}
	return c
}

// Restore takes on the contents of an earlier copy.
func (c *Collection) Restore(saved Collection) {
	*c = saved
	c.self = nil
	c.Own().Binding = saved.Binding
}

// Dirty reports whether there is anything for a flush to do.
func (c *Collection) Dirty() bool { return c.Added != nil || c.Removed != nil || c.Replaced }

// Known reports whether Items is the whole collection.
func (c *Collection) Known() bool { return !c.Unloaded || c.Replaced }

// Whole reports whether Items may replace the stored collection. One that is merely empty says nothing about that.
func (c *Collection) Whole() bool {
	return c.Replaced || !c.Unloaded && (!c.Partial || c.Owner != nil) && (c.Touched || len(c.Items) > 0)
}

// Has reports whether Items holds the entity.
func (c *Collection) Has(item Ptr) bool {
	const searchLimit = 16
	if c.index == nil && len(c.Items) > searchLimit {
		c.index = Set(c.Items)
	}
	if c.index == nil {
		return slices.Contains(c.Items, item)
	}
	_, ok := c.index[item]
	return ok
}

// Join makes sure that Items holds the entity, and logs nothing.
func (c *Collection) Join(item Ptr) {
	if !c.Has(item) {
		c.Items = append(c.Items, item)
		if c.index != nil {
			c.index[item] = struct{}{}
		}
	}
}

// Add joins the entity and logs that.
func (c *Collection) Add(item Ptr) {
	c.Join(item)
	if c.Owner == nil && len(c.When) == len(c.Added) {
		c.When = append(c.When, Tick())
	}
	c.Added, c.Touched = append(c.Added, item), true
}

// SetItems replaces Items.
func (c *Collection) SetItems(items []Ptr) { c.Items, c.index = items, nil }

// Drop takes the entities for which gone reports true out of Items, and logs nothing.
func (c *Collection) Drop(gone func(Ptr) bool) {
	if slices.ContainsFunc(c.Items, gone) {
		c.SetItems(slices.DeleteFunc(slices.Clone(c.Items), gone))
	}
}

// Flushed records that the database now agrees with the collection.
func (c *Collection) Flushed() {
	c.Added, c.Removed, c.Hidden, c.When, c.Replaced, c.Partial = nil, nil, nil, nil, false, false
	if c.Unloaded {
		c.SetItems(nil)
	} else if c.Assoc.Through != nil {
		c.Stored = slices.Clip(c.Items)
	}
}

// Unflush makes pending again the changes that an earlier copy had, before those that it has now.
func (c *Collection) Unflush(earlier *Collection) {
	if c.Unloaded && !c.Replaced {
		since, left := c.Items, Set(c.Removed)
		c.SetItems(nil)
		for _, item := range earlier.Added {
			if _, gone := left[item]; !gone && earlier.Has(item) {
				c.Join(item)
			}
		}
		for _, item := range since {
			c.Join(item)
		}
	}
	c.Added, c.Removed = slices.Concat(earlier.Added, c.Added), slices.Concat(earlier.Removed, c.Removed)
}

// Set returns the entities as a set.
func Set(items []Ptr) map[Ptr]struct{} {
	set := make(map[Ptr]struct{}, len(items))
	for _, item := range items {
		set[item] = struct{}{}
	}
	return set
}

// Contents returns what validation rules see of a Ref or Many: whether the reference is set, or a slice as long as the
// collection. Of a collection that is not loaded they see only what has been added.
func Contents(assoc reflect.Value) any {
	p := Ptr{addressable(assoc)}
	if assocKindOf(assoc.Type()) == toOne {
		s := As[RefState](p)
		return !s.IsNull() || s.inverse != nil && (!s.inverse.Known() || len(s.inverse.Items) > 0)
	}
	return make([]struct{}, len(As[Collection](p).Items))
}
