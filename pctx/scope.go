package pctx

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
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

type (
	withDeletedKey struct{}
	allTenantsKey  struct{}
)

// WithDeleted returns a context in which [SoftDelete] hides nothing. Setting a row's field back to nil restores it.
func WithDeleted(ctx context.Context) context.Context {
	return context.WithValue(ctx, withDeletedKey{}, true)
}

// AllTenants returns a context in which [Tenant] restricts nothing, for administration and jobs.
func AllTenants(ctx context.Context) context.Context {
	return context.WithValue(ctx, allTenantsKey{}, true)
}

type tenantScope struct {
	column  *mapping.Column
	current func(context.Context) (value.Value, bool)
}

func (s Scope[T]) addTo(k *entityType) error {
	switch {
	case s.err != nil:
		return fmt.Errorf("a scope of %s is wrong: %w", k.Name, s.err)
	case s.column == nil:
		return fmt.Errorf("a scope of %s is the zero value; build it with Tenant or SoftDelete", k.Name)
	case k.ServerManaged(s.column):
		return fmt.Errorf("%s.%s has a scope, but the flush or the database sets it; use a plain field", k.Name, s.column.Field)
	case s.current != nil:
		k.tenants = append(k.tenants, tenantScope{s.column, s.current})
	case k.deleted != nil:
		return fmt.Errorf("%s has two SoftDelete scopes; keep one", k.Name)
	default:
		k.deleted = s.column
	}
	return nil
}

func (k *entityType) scoped() bool { return k.tenants != nil || k.deleted != nil }

func (k *entityType) isTenant(c *mapping.Column) bool {
	return slices.ContainsFunc(k.tenants, func(s tenantScope) bool { return s.column == c })
}

// eachTenant calls fn with each tenant column that ctx restricts, and its value.
func (k *entityType) eachTenant(ctx context.Context, fn func(*mapping.Column, value.Value)) error {
	if k.tenants == nil || ctx.Value(allTenantsKey{}) != nil {
		return nil
	}
	for _, s := range k.tenants {
		tenant, ok := s.current(ctx)
		if !ok {
			return fault(ErrScope, "the context has no tenant for %s.%s; add one, or use AllTenants", k.Name, s.column.Field)
		}
		fn(s.column, tenant)
	}
	return nil
}

func (k *entityType) hidesDeleted(ctx context.Context) bool {
	return k.deleted != nil && ctx.Value(withDeletedKey{}) == nil
}

// filter returns the scopes as a condition.
func (k *entityType) filter(ctx context.Context) (query.Node, error) {
	var conditions []query.Node
	if k.hidesDeleted(ctx) {
		conditions = append(conditions, query.IsNull{Node: query.Column{Column: k.deleted}})
	}
	err := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) { conditions = append(conditions, query.Equal(c, tenant)) })
	return query.And(conditions...), err
}

// admits applies the scopes to a row in memory.
func (k *entityType) admits(ctx context.Context, get func(*mapping.Column) value.Value) (bool, error) {
	visible := !k.hidesDeleted(ctx) || get(k.deleted).IsNull()
	err := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) { visible = visible && get(c) == tenant })
	return visible && err == nil, err
}

// visible reports whether the entity exists for ctx. It goes by the row, so that assigning to a field opens no door.
func (e *entry) visible(ctx context.Context) (bool, error) {
	if !e.kind().scoped() {
		return true, nil
	}
	return e.kind().admits(ctx, e.storedValue)
}

func (e *entry) storedValue(c *mapping.Column) value.Value {
	if e.snap.IsZero() {
		v, _ := c.Get(e.ptr) // one that cannot be stored is no tenant's
		return v
	}
	return e.snap.Get(c)
}

// inScope drops from items the managed entities that do not exist for ctx.
func (m *Manager) inScope(ctx context.Context, k *entityType, items []mapping.Ptr) ([]mapping.Ptr, error) {
	if !k.scoped() {
		return items, nil
	}
	if _, err := k.filter(ctx); err != nil {
		return nil, err
	}
	return slices.DeleteFunc(items, func(item mapping.Ptr) bool {
		if item.IsNil() {
			return true
		}
		e := m.tableOf(k).entryOf(item)
		if e == nil {
			return false
		}
		visible, _ := e.visible(ctx) // filter has found the tenant
		return !visible
	}), nil
}

func (k *entityType) foreign(c *mapping.Column) error {
	return fault(ErrScope, "%s.%s is another tenant's; leave it zero, or as it was", k.Name, c.Field)
}

// checkTenant refuses an entity that is not ctx's tenant's.
func (e *entry) checkTenant(ctx context.Context) (err error) {
	k := e.kind()
	missing := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) {
		if e.storedValue(c) != tenant {
			err = k.foreign(c)
		}
	})
	return errors.Join(missing, err)
}

// adoptTenant gives a new entity the context's tenant, and refuses one that names another.
func (k *entityType) adoptTenant(ctx context.Context, p mapping.Ptr) (err error) {
	missing := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) {
		if c.IsZero(p) {
			err = errors.Join(err, c.Set(p, tenant))
		} else if v, _ := c.Get(p); v != tenant {
			err = k.foreign(c)
		}
	})
	return errors.Join(missing, err)
}

// scopeContext returns ctx with the values of the context in which the entity was last asked for. The middleware commits with the
// request's outermost context, which lacks a tenant that was added further in.
func (e *entry) scopeContext(ctx context.Context) context.Context { return e.group.context(ctx) }

func (g *group) context(ctx context.Context) context.Context {
	if g == nil || g.ctx == nil {
		return ctx
	}
	return overlay{ctx, g.ctx}
}

// overlay is cancelled with its Context, and looks for values in another first.
type overlay struct {
	context.Context
	values context.Context
}

func (o overlay) Value(key any) any {
	switch key.(type) {
	case withDeletedKey, allTenantsKey:
		return o.values.Value(key)
	case hookKey, carrierKey:
	default:
		// WithoutCancel hides the other context's cancellation, which package context looks for among the values.
		if v := context.WithoutCancel(o.values).Value(key); v != nil {
			return v
		}
	}
	return o.Context.Value(key)
}

// scopeKey is equal for contexts that show the same rows of the type.
func (k *entityType) scopeKey(ctx context.Context) (value.Value, error) {
	if !k.scoped() {
		return value.Value{}, nil
	}
	parts := []value.Value{value.OfBool(k.hidesDeleted(ctx))}
	err := k.eachTenant(ctx, func(_ *mapping.Column, tenant value.Value) { parts = append(parts, tenant) })
	if err != nil {
		return value.Value{}, err
	}
	return value.Join(parts), nil
}
