package pctx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/naming"
)

// Entity maps the struct type T to a table. Its columns and associations come from T's tags.
//
// A hook may change its entity and use the Manager in the context it is given, but cannot flush; queries made from it
// do not see pending changes. An error from a Before hook fails the flush. Bulk writes run no hooks.
type Entity[T any] struct {
	// Table defaults to the type's name in snake_case. A dot separates a schema from the name.
	Table string
	// View says that Table is a view. Its queries see every pending change, and give the entities that are already
	// managed their current values. Writing to it is [ErrReadOnly], and CreateSchema leaves it out.
	View bool
	// DynamicUpdate sets only the columns that changed. The default also sets the plain columns that did not, so that
	// rows share a statement. Neither writes back an unchanged field that may hold less than its column, such as JSON.
	DynamicUpdate bool
	// DynamicInsert leaves NULL columns out of the INSERT, so that database defaults apply, and reads those back.
	DynamicInsert bool
	// Scopes restrict every read and write of the entity. See [Tenant] and [SoftDelete].
	Scopes []Scope[T]
	// Indexes are those that a tag cannot declare: on several columns, on expressions, or partial.
	Indexes []Index
	// Checks are the table's check constraints.
	Checks []Check

	// BeforeInsert, BeforeUpdate and BeforeDelete run once in the flush that writes the entity, before validation.
	BeforeInsert, BeforeUpdate, BeforeDelete func(ctx context.Context, entity *T) error
	// AfterLoad runs when the entity has been read from the database, or refreshed.
	AfterLoad func(ctx context.Context, entity *T) error
}

// Mapping is an [Entity] of any type.
type Mapping interface {
	resolve() (*model.Type, error)
}

func (e Entity[T]) resolve() (*model.Type, error) {
	t, err := mapping.Of[T]()
	if err != nil {
		return nil, err
	}
	k := model.NewType(t, cmp.Or(e.Table, naming.Snake(t.GoType.Name())))
	k.DynamicUpdate, k.DynamicInsert, k.AfterLoad = e.DynamicUpdate, e.DynamicInsert, untyped(e.AfterLoad)
	k.View = e.View
	k.Before = [3]model.Hook{Insert: untyped(e.BeforeInsert), Update: untyped(e.BeforeUpdate), Delete: untyped(e.BeforeDelete)}
	problems := []error{model.CheckTableName(t.Name, k.Table)}
	if e.Table == "" && strings.Contains(t.Name, "[") {
		problems[0] = fmt.Errorf("%s is generic, so its name makes no table name; set Entity.Table", t.Name)
	}
	for _, s := range e.Scopes {
		problems = append(problems, s.addTo(k))
	}
	for _, index := range e.Indexes {
		problems = append(problems, k.AddIndex(index.Name, index.Columns, index.Unique, index.Where))
	}
	for _, check := range e.Checks {
		problems = append(problems, k.AddCheck(check.Name, check.Condition))
	}
	return k, errors.Join(problems...)
}

func untyped[T any](typed func(context.Context, *T) error) model.Hook {
	if typed == nil {
		return nil
	}
	return func(ctx context.Context, p mapping.Ptr) error { return typed(ctx, mapping.As[T](p)) }
}
