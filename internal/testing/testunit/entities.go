package testunit

import (
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Ref has the layout by which the mapping knows a pctx.Ref.
type Ref[T any] struct {
	_     [0]*T
	State mapping.RefState
}

// To returns a reference to an entity.
func To[T any](target *T) Ref[T] { return Ref[T]{State: track.RefTo(mapping.PtrOf(target))} }

// Key returns a reference to a row that is not loaded.
func Key[T any](key int64) Ref[T] { return Ref[T]{State: mapping.RefState{Key: value.OfInt(key)}} }

// Set points the reference at an entity, or with nil, clears it.
func (r *Ref[T]) Set(target *T) { track.Point(&r.State, mapping.PtrOf(target), value.Value{}) }

// SetKey points the reference at a row.
func (r *Ref[T]) SetKey(key int64) { track.Point(&r.State, mapping.Ptr{}, value.OfInt(key)) }

// Many has the layout by which the mapping knows a pctx.Many.
type Many[T any] struct {
	_     [0]*T
	State mapping.Collection
}

// Add puts items in.
func (c *Many[T]) Add(items ...*T) { track.Add(&c.State, mapping.Ptrs(items)) }

// Remove takes items out.
func (c *Many[T]) Remove(items ...*T) { track.Remove(&c.State, mapping.Ptrs(items)) }

// Replace makes these the only items.
func (c *Many[T]) Replace(items ...*T) { track.Replace(&c.State, mapping.Ptrs(items)) }

// Members returns the items that are in memory.
func (c *Many[T]) Members() []*T { return mapping.Slice[T](track.Members(&c.State)) }

// Team has players, and cascades nothing to them.
type Team struct {
	ID      int64        `db:"id,pk"`
	Players Many[Player] `db:"-" rel:"team_id"`
}

// Player has a key that the application gives.
type Player struct {
	ID   int64 `db:"id,pk"`
	Name string
	Team Ref[Team]
}

// Order owns its lines, and keeps them in order.
type Order struct {
	ID      int64      `db:"id,pk,auto"`
	Version int64      `db:"version,version"`
	Lines   Many[Line] `db:"-" rel:"order_id,cascade,orphans,index=place"`
}

// Line has a key that the database makes.
type Line struct {
	ID    int64 `db:"id,pk,auto"`
	Place int
	Order Ref[Order] `db:"order_id,required"`
}

// Post is one side of a many-to-many association.
type Post struct {
	ID   int64     `db:"id,pk"`
	Tags Many[Tag] `db:"-" rel:"post_id,through=post_tag,to=tag_id"`
}

// Tag is the other side.
type Tag struct {
	ID    int64      `db:"id,pk"`
	Posts Many[Post] `db:"-" rel:"tag_id,through=post_tag,to=post_id"`
}

// Note is deleted softly in a [Unit].
type Note struct {
	ID      int64 `db:"id,pk"`
	Text    string
	Version int64 `db:"version,version"`
	Deleted *time.Time
}
