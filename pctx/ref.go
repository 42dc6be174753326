package pctx

import (
	"context"
	sqldriver "database/sql/driver"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Ref is a to-one association, loaded on first use. Its zero value is NULL.
//
// Tagged with a column, as in `db:"team_id"`, it is a foreign key. Tagged `db:"-" rel:"user_id"` it is the other side
// of a one-to-one. In JSON it is the target's key, or null, and plain sqlx reads and writes it as that key.
type Ref[T any] struct {
	_     [0]*T // the mapping learns the target's type from this
	state mapping.RefState
}

// RefTo returns a reference to target, for use in a struct literal.
func RefTo[T any](target *T) Ref[T] {
	return Ref[T]{state: track.RefTo(mapping.PtrOf(target))}
}

// Get returns the target, or nil for NULL. The first call loads it, along with the targets of the entities that were
// loaded with the owner. It gives [ErrDetached] if that is needed and the owner is detached, and [ErrNotFound] if the
// key has no row in scope.
func (r *Ref[T]) Get(ctx context.Context) (*T, error) {
	target, err := resolveRef(ctx, &r.state, reflect.TypeFor[T]())
	return mapping.As[T](target), err
}

// Set points the reference at target; nil clears it. A managed owner also moves between the collections on the other side.
func (r *Ref[T]) Set(target *T) {
	defer track.Guard(r.state.Binding)()
	if r.state.Inverse() != nil {
		track.Replace(r.state.AsCollection(), mapping.Ptrs([]*T{target}))
		return
	}
	track.Point(&r.state, mapping.PtrOf(target), value.Value{})
}

// SetKey points the reference at the row with this key, and loads nothing; nil clears it. A key with no row fails the
// flush with [ErrConstraint].
func (r *Ref[T]) SetKey(key any) error {
	if key == nil {
		r.Set(nil)
		return nil
	}
	t, err := mapping.Of[T]()
	if err != nil {
		return misuse(err)
	}
	v, err := t.EncodeKey(key)
	if err != nil {
		return misuse(err)
	}
	return r.setKey(t, v)
}

func (r *Ref[T]) setKey(t *mapping.Type, key value.Value) error {
	defer track.Guard(r.state.Binding)()
	if r.state.Inverse() != nil {
		return fault.New(ErrUsage, "this reference to %s has no column, so it cannot be set by key; use Set", t.Name)
	}
	var loaded mapping.Ptr
	if !key.IsNull() && key == r.state.KeyOf(t) {
		loaded = r.state.Target
	}
	track.Point(&r.state, loaded, key)
	return nil
}

// Key returns the target's key, in the type of its key field, and loads nothing. It is nil for NULL, for a target that
// has no key yet, and for the side of a one-to-one with no column until that is loaded.
func (r *Ref[T]) Key() any {
	t, _, key, _ := r.resolve()
	if key.IsNull() {
		return nil
	}
	return t.DecodeKey(key)
}

// resolve returns what the reference knows of its target without loading it.
func (r *Ref[T]) resolve() (t *mapping.Type, target mapping.Ptr, key value.Value, err error) {
	if t, err = mapping.Of[T](); err != nil {
		return nil, target, key, misuse(err)
	}
	defer track.Guard(r.state.Binding)()
	target = r.state.Target
	if c := r.state.Inverse(); c != nil {
		if items := track.Members(c); len(items) > 0 {
			target = items[len(items)-1]
		}
	}
	if target.IsNil() || !r.state.Key.IsNull() {
		return t, target, r.state.Key, nil
	}
	if key, set := t.KeyOf(target); set {
		return t, target, key, nil
	}
	return t, target, value.Value{}, nil
}

// Is reports whether the reference points to target or to another instance of its row, and loads nothing. With nil it
// reports whether the reference is NULL. The side of a one-to-one with no column must be loaded to say.
func (r *Ref[T]) Is(target *T) bool {
	t, held, key, err := r.resolve()
	if err != nil || target == nil {
		return err == nil && held.IsNil() && key.IsNull() && r.Loaded()
	}
	theirs, set := t.KeyOf(mapping.PtrOf(target))
	return held == mapping.PtrOf(target) || set && theirs == key
}

// Loaded reports whether Get can answer without a Manager.
func (r *Ref[T]) Loaded() bool {
	defer track.Guard(r.state.Binding)()
	if c := r.state.Inverse(); c != nil {
		return c.Known()
	}
	return !r.state.Target.IsNil() || r.state.Key.IsNull()
}

// IsZero reports whether Key is nil, so that the omitzero option of encoding/json leaves the field out.
func (r Ref[T]) IsZero() bool { return r.Key() == nil }

// MarshalJSON writes the key. It runs no SQL.
func (r Ref[T]) MarshalJSON() ([]byte, error) { return json.Marshal(r.Key()) }

// UnmarshalJSON reads a key, or null.
func (r *Ref[T]) UnmarshalJSON(text []byte) error {
	t, err := mapping.Of[T]()
	if err != nil {
		return misuse(err)
	}
	key, err := t.UnmarshalKey(text)
	if err != nil {
		return err
	}
	// Null is also how the side of a one-to-one with no column is written when it is not loaded, and a field that no
	// Manager has seen cannot tell which side it is.
	switch {
	case key.IsNull() && r.state.Inverse() != nil:
		return nil
	case key.IsNull() && r.state.Owner == nil:
		r.state = mapping.RefState{}
		return nil
	}
	return r.setKey(t, key)
}

// Scan implements [database/sql.Scanner] for a target whose key is one column.
func (r *Ref[T]) Scan(src any) error {
	t, err := mapping.Of[T]()
	if err != nil {
		return misuse(err)
	}
	key, ok := value.From(src)
	if !ok || len(t.Key) > 1 {
		return fault.New(ErrUsage, "a %T cannot be read as the key of %s", src, t.Name)
	}
	if key, err = t.Key[0].Codec.Normalize(key); err != nil {
		return fmt.Errorf("pctx: the key of %s %w", t.Name, err)
	}
	return r.setKey(t, key)
}

// Value implements [database/sql/driver.Valuer] for a target whose key is one column.
func (r Ref[T]) Value() (sqldriver.Value, error) {
	t, _, key, err := r.resolve()
	switch {
	case err != nil:
		return nil, err
	case key.Kind == value.Tuple:
		return nil, fault.New(ErrUsage, "the key of %s has several columns, so it is not one value", t.Name)
	case key.IsNull() && !r.state.Target.IsNil():
		return nil, fault.New(ErrTransientRef, "the %s has no key yet; flush first", t.Name)
	}
	return key.Any(), nil
}

// String shows the key, so that printing an entity neither loads anything nor walks the Manager.
func (r Ref[T]) String() string { return fmt.Sprint(r.Key()) }
