package pctx

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/core/value"
)

// Scope restricts which rows of T exist for a context. It holds for finds, queries, lazy loads, Merge, bulk writes and
// inserts, but not for SQL sent through [Manager.SQL].
type Scope[T any] struct {
	column  *mapping.Column
	current func(context.Context) (value.Value, bool) // nil for SoftDelete
	err     error
}

// Tenant confines T to the rows whose field equals the value that current takes from the context. Persist fills in the
// field if it is zero. Another tenant's row is not found, and cannot be referred to. If current reports false, every
// use of T fails with [ErrScope].
func Tenant[T any, V comparable](field func(*T) *V, current func(ctx context.Context) (V, bool)) Scope[T] {
	_, column, _, err := mapping.Locate(field)
	if err == nil && (column == nil || column.Nullable || current == nil) {
		err = errors.New("Tenant needs a plain field that cannot be NULL, and a function that finds its value")
	}
	return Scope[T]{column: column, err: err, current: func(ctx context.Context) (value.Value, bool) {
		tenant, ok := current(ctx)
		v, err := column.Codec.Get(mapping.PtrOf(&tenant))
		return v, ok && err == nil && !v.IsNull()
	}}
}

// SoftDelete makes Remove and bulk deletes set the field to the current time, and hides the rows that have it set. Such a
// removal cascades only to types that have this scope too.
func SoftDelete[T any](field func(*T) **time.Time) Scope[T] {
	_, column, _, err := mapping.Locate(field)
	return Scope[T]{column: column, err: err}
}

// WithDeleted returns a context in which [SoftDelete] hides nothing. Setting a row's field back to nil restores it.
func WithDeleted(ctx context.Context) context.Context {
	return model.WithDeleted.Set(ctx, true)
}

// AllTenants returns a context in which [Tenant] restricts nothing, for administration and jobs.
func AllTenants(ctx context.Context) context.Context {
	return model.AllTenants.Set(ctx, true)
}

func (s Scope[T]) addTo(k *model.Type) error {
	switch {
	case s.err != nil:
		return fmt.Errorf("a scope of %s is wrong: %w", k.Name, s.err)
	case s.column == nil:
		return fmt.Errorf("a scope of %s is the zero value; build it with Tenant or SoftDelete", k.Name)
	}
	return k.AddScope(s.column, s.current)
}

// scopeOf returns ctx with the values of the context in which the entity was last asked for. The middleware commits with
// the request's outermost context, which lacks a tenant that was added further in.
func scopeOf(ctx context.Context, e *track.Entry) context.Context { return withValues(ctx, e.Scope()) }

func withValues(ctx, values context.Context) context.Context {
	if values == nil {
		return ctx
	}
	return overlay{ctx, values}
}

// overlay is cancelled with its Context, and looks for values in another first.
type overlay struct {
	context.Context
	values context.Context
}

func (o overlay) Value(key any) any {
	switch key.(type) {
	case model.ContextKey:
		return o.values.Value(key)
	case hookKey, carrierKey, bridge.UnitKey:
	default:
		// WithoutCancel hides the other context's cancellation, which package context looks for among the values.
		if v := context.WithoutCancel(o.values).Value(key); v != nil {
			return v
		}
	}
	return o.Context.Value(key)
}
