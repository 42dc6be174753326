package pctx

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/track"
)

// Many is a to-many association, loaded on first use. Its zero value is empty and usable. Nil items are skipped.
//
// Tagged `db:"-" rel:"team_id"` it holds the rows whose team_id points to the owner. Tagged
// `db:"-" rel:"playlist_id,through=playlist_tracks,to=track_id"` it goes through a join table.
//
// In JSON it is null until it is loaded, and then an array of the items. If T's own collections can lead back to a type
// already passed, the array holds keys instead, so that encoding cannot loop.
type Many[T any] struct {
	_     [0]*T // the mapping learns the target's type from this
	state mapping.Collection
}

// All returns the items in a new slice. The first call loads them, along with the same collection of the entities that
// were loaded with the owner. It does not flush, but it shows the items that have been added, taken out or moved. See
// [Manager.Remove] for removed ones. It gives [ErrDetached] if a load is needed and the owner is detached.
func (c *Many[T]) All(ctx context.Context) ([]*T, error) {
	items, err := resolveCollection(ctx, &c.state)
	if err != nil {
		return nil, err
	}
	return mapping.Slice[T](items), nil
}

// Add appends the items that are not yet there, and loads nothing. It points each item's reference at the owner, which
// takes the item out of its old parent's collection. A field cannot tell which struct it is in, so for an owner that no
// Manager has seen yet, the references are set when one does, at Persist or Merge.
func (c *Many[T]) Add(items ...*T) {
	defer track.Guard(c.state.Binding)()
	track.Add(&c.state, mapping.Ptrs(items))
}

// Remove takes the items out, and loads nothing. It clears each item's reference to the owner. With the orphans option
// the flush deletes those that have not been given another parent by then.
func (c *Many[T]) Remove(items ...*T) {
	defer track.Guard(c.state.Binding)()
	track.Remove(&c.state, mapping.Ptrs(items))
}

// Replace makes these the only items, in this order, as by Remove and Add. It loads nothing; the flush does if it must.
func (c *Many[T]) Replace(items ...*T) {
	defer track.Guard(c.state.Binding)()
	track.Replace(&c.state, mapping.Ptrs(items))
}

// Loaded reports whether All can answer without a Manager.
func (c *Many[T]) Loaded() bool {
	defer track.Guard(c.state.Binding)()
	return c.state.Known()
}

// IsZero reports whether the collection is not loaded, so that the omitzero option of encoding/json leaves it out.
func (c Many[T]) IsZero() bool { return !c.Loaded() }

func (c *Many[T]) inMemory() (items []mapping.Ptr, loaded bool) {
	defer track.Guard(c.state.Binding)()
	return track.Members(&c.state), c.state.Known()
}

// MarshalJSON writes the items, their keys or null. It runs no SQL.
func (c Many[T]) MarshalJSON() ([]byte, error) {
	t, err := mapping.Of[T]()
	if err != nil {
		return nil, misuse(err)
	}
	items, loaded := c.inMemory()
	switch {
	case !loaded:
		return []byte("null"), nil
	case t.CanNest():
		return json.Marshal(mapping.Slice[T](items))
	}
	keys := make([]any, len(items))
	for i, item := range items {
		if key, set := t.KeyOf(item); set {
			keys[i] = t.DecodeKey(key)
		}
	}
	return json.Marshal(keys)
}

// UnmarshalJSON reads an array of items. Null and an array of keys say nothing of the items' state, so they leave a new
// collection unloaded, and Merge then keeps the stored one.
func (c *Many[T]) UnmarshalJSON(text []byte) error {
	t, err := mapping.Of[T]()
	if err != nil {
		return misuse(err)
	}
	var raw []json.RawMessage
	if err := json.Unmarshal(text, &raw); err != nil {
		return err
	}
	if raw == nil || len(raw) > 0 && (!bytes.HasPrefix(raw[0], []byte("{")) || len(t.Key) > 1 && !t.CanNest()) {
		if c.state.Owner == nil && c.state.Extent == mapping.Fresh && !c.state.Dirty() {
			c.state.Own().Extent = mapping.Unloaded
		}
		return nil
	}
	var items []*T
	if err := json.Unmarshal(text, &items); err != nil {
		return err
	}
	c.Replace(items...)
	return nil
}

// String shows the number of items, so that printing an entity neither loads anything nor walks the Manager.
func (c Many[T]) String() string {
	if items, loaded := c.inMemory(); loaded {
		return fmt.Sprintf("[%d items]", len(items))
	}
	return "[not loaded]"
}
