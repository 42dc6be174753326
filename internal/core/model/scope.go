package model

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
)

// ContextKey is the key of a context's bool that lifts one kind of scope.
type ContextKey uint8

// The keys.
const (
	WithDeleted ContextKey = iota
	AllTenants
)

// Set returns a context in which the scope is lifted, or is not.
func (k ContextKey) Set(ctx context.Context, lifted bool) context.Context {
	return context.WithValue(ctx, k, lifted)
}

// In reports whether ctx lifts the scope.
func (k ContextKey) In(ctx context.Context) bool { return ctx.Value(k) == true }

// Tenant is a column that must hold the value that Current finds in the context.
type Tenant struct {
	Column  *mapping.Column
	Current func(context.Context) (value.Value, bool)
}

// AddScope adds a tenant scope, or with no function, a soft delete.
func (k *Type) AddScope(column *mapping.Column, current func(context.Context) (value.Value, bool)) error {
	switch {
	case k.ServerManaged(column):
		return fmt.Errorf("%s.%s has a scope, but the flush or the database sets it; use a plain field", k.Name, column.Field)
	case current != nil:
		k.Tenants = append(k.Tenants, Tenant{column, current})
	case k.Deleted != nil:
		return fmt.Errorf("%s has two SoftDelete scopes; keep one", k.Name)
	default:
		k.Deleted = column
	}
	return nil
}

// Scoped reports whether the type has a scope.
func (k *Type) Scoped() bool { return k.Tenants != nil || k.Deleted != nil }

// IsTenant reports whether the column holds a tenant.
func (k *Type) IsTenant(c *mapping.Column) bool {
	return slices.ContainsFunc(k.Tenants, func(s Tenant) bool { return s.Column == c })
}

// eachTenant calls fn with each tenant column that ctx restricts, and its value.
func (k *Type) eachTenant(ctx context.Context, fn func(*mapping.Column, value.Value)) error {
	if k.Tenants == nil || AllTenants.In(ctx) {
		return nil
	}
	for _, s := range k.Tenants {
		tenant, ok := s.Current(ctx)
		if !ok {
			return fault.New(fault.ErrScope, "the context has no tenant for %s.%s; add one, or use AllTenants", k.Name, s.Column.Field)
		}
		fn(s.Column, tenant)
	}
	return nil
}

func (k *Type) hidesDeleted(ctx context.Context) bool {
	return k.Deleted != nil && !WithDeleted.In(ctx)
}

// Filter returns the scopes as a condition.
func (k *Type) Filter(ctx context.Context) (query.Node, error) {
	var conditions []query.Node
	if k.hidesDeleted(ctx) {
		conditions = append(conditions, query.IsNull{Node: query.Column{Column: k.Deleted}})
	}
	err := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) { conditions = append(conditions, query.Equal(c, tenant)) })
	return query.And(conditions...), err
}

// Admits applies the scopes to a row in memory.
func (k *Type) Admits(ctx context.Context, get func(*mapping.Column) value.Value) (bool, error) {
	visible := !k.hidesDeleted(ctx) || get(k.Deleted).IsNull()
	err := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) { visible = visible && get(c) == tenant })
	return visible && err == nil, err
}

// ScopeKey is equal for contexts that show the same rows of the type. Its first part says whether deleted rows are hidden.
func (k *Type) ScopeKey(ctx context.Context) (value.Value, error) {
	if !k.Scoped() {
		return value.Value{}, nil
	}
	parts := []value.Value{value.OfBool(k.hidesDeleted(ctx))}
	if err := k.eachTenant(ctx, func(_ *mapping.Column, tenant value.Value) { parts = append(parts, tenant) }); err != nil {
		return value.Value{}, err
	}
	return value.Join(parts), nil
}

// SameTenants reports whether two contexts have the same tenants for the type. A nil one matches any.
func (k *Type) SameTenants(x, y context.Context) bool {
	if k.Tenants == nil || x == nil || y == nil {
		return true
	}
	first, _ := k.ScopeKey(WithDeleted.Set(x, true)) // a load reports a missing tenant
	second, _ := k.ScopeKey(WithDeleted.Set(y, true))
	return first == second
}

// Foreign is the error for a tenant column that holds another tenant's value.
func (k *Type) Foreign(c *mapping.Column) error {
	return fault.New(fault.ErrScope, "%s.%s is another tenant's; leave it zero, or as it was", k.Name, c.Field)
}

// CheckTenant refuses a row that does not belong to the tenant of ctx.
func (k *Type) CheckTenant(ctx context.Context, get func(*mapping.Column) value.Value) (err error) {
	missing := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) {
		if get(c) != tenant {
			err = k.Foreign(c)
		}
	})
	return errors.Join(missing, err)
}

// AdoptTenant gives a new entity the context's tenant, and refuses one that names another.
func (k *Type) AdoptTenant(ctx context.Context, p mapping.Ptr) (err error) {
	missing := k.eachTenant(ctx, func(c *mapping.Column, tenant value.Value) {
		if c.IsZero(p) {
			err = errors.Join(err, c.Set(p, tenant))
		} else if v, _ := c.Get(p); v != tenant {
			err = k.Foreign(c)
		}
	})
	return errors.Join(missing, err)
}
