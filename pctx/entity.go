package pctx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync/atomic"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/naming"
)

// Entity maps the struct type T to a table. Its columns and associations come from T's tags.
//
// A hook may change its entity and use the Manager in the context it is given, but cannot flush; queries made from it
// do not see pending changes. An error from a Before hook fails the flush. Bulk writes run no hooks.
type Entity[T any] struct {
	// Table defaults to the type's name in snake_case. A dot separates a schema from the name.
	Table string
	// DynamicUpdate sets only the columns that changed. The default is one reusable statement that sets them all.
	DynamicUpdate bool
	// DynamicInsert leaves NULL columns out of the INSERT, so that database defaults apply, and reads those back.
	DynamicInsert bool
	// Scopes restrict every read and write of the entity. See [Tenant] and [SoftDelete].
	Scopes []Scope[T]

	// BeforeInsert, BeforeUpdate and BeforeDelete run once in the flush that writes the entity, before validation.
	BeforeInsert, BeforeUpdate, BeforeDelete func(ctx context.Context, entity *T) error
	// AfterLoad runs when the entity has been read from the database, or refreshed.
	AfterLoad func(ctx context.Context, entity *T) error
}

// Mapping is an [Entity] of any type.
type Mapping interface {
	resolve() (*entityType, error)
}

type hook func(context.Context, mapping.Ptr) error

// entityType is a mapped type as one factory uses it.
type entityType struct {
	*mapping.Type
	index int // among the factory's types, which are in the order that a flush writes them
	table string

	dynamicUpdate, dynamicInsert bool
	validated                    bool
	before                       [3]hook // by Op
	afterLoad                    hook
	tenants                      []tenantScope
	deleted                      *mapping.Column

	refs        []*mapping.Assoc
	collections []*mapping.Assoc
	eager       []*mapping.Assoc
	heldBy      []*mapping.Assoc // the collections, of any type, that hold this one
	referenced  bool             // some type has a reference to this one
	guessed     bool             // a later type has a plain column that looks like a foreign key to this one
	joins       []joinSide
	influences  []*entityType // the types whose pending changes can write to this one's table, itself included
	firstUnique int32         // the planner's number for Uniques[0]

	lastResult atomic.Int32 // the size of the latest query's result, as a guess at the next one's

	statements
}

func (e Entity[T]) resolve() (*entityType, error) {
	t, err := mapping.Of[T]()
	if err != nil {
		return nil, err
	}
	k := &entityType{
		Type: t, table: cmp.Or(e.Table, naming.Snake(t.GoType.Name())), dynamicUpdate: e.DynamicUpdate, dynamicInsert: e.DynamicInsert,
		before: [3]hook{Insert: untyped(e.BeforeInsert), Update: untyped(e.BeforeUpdate), Delete: untyped(e.BeforeDelete)}, afterLoad: untyped(e.AfterLoad),
	}
	problems := []error{checkTableName(t.Name, k.table)}
	if e.Table == "" && strings.Contains(t.Name, "[") {
		problems[0] = fmt.Errorf("%s is generic, so its name makes no table name; set Entity.Table", t.Name)
	}
	for _, s := range e.Scopes {
		problems = append(problems, s.addTo(k))
	}
	for _, a := range t.Assocs {
		if a.IsRef() {
			k.refs = append(k.refs, a)
		} else {
			k.collections = append(k.collections, a)
		}
		if a.Eager {
			k.eager = append(k.eager, a)
		}
	}
	return k, errors.Join(problems...)
}

func checkTableName(owner, table string) error {
	for _, part := range strings.SplitN(table, ".", 2) {
		if err := mapping.CheckName(part); err != nil {
			return fmt.Errorf("the table of %s %w", owner, err)
		}
	}
	return nil
}

func untyped[T any](typed func(context.Context, *T) error) hook {
	if typed == nil {
		return nil
	}
	return func(ctx context.Context, p mapping.Ptr) error { return typed(ctx, mapping.As[T](p)) }
}
