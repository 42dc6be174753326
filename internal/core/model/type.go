package model

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Hook is a function of the user's that is given an entity.
type Hook func(context.Context, mapping.Ptr) error

// Type is a mapped type as one factory uses it.
type Type struct {
	*mapping.Type
	Index int // in Model.Types
	Table string
	View  bool // Table is a view, so its rows are only read

	DynamicUpdate, DynamicInsert bool
	Validated                    bool
	Before                       [3]Hook // by driver.Op
	AfterLoad                    Hook
	Tenants                      []Tenant
	Deleted                      *mapping.Column // the stamp of a soft delete, or nil

	indexes    []driver.Index
	checks     []driver.Check
	foldsASCII bool // the database's lower and upper leave other letters alone

	SetByFlush []*mapping.Column // those whose fields an insert or update may change: keys, versions, defaults and times
	Positions  []*mapping.Column // those in which the flush stores the entity's place in a collection

	Refs, Collections, Eager []*mapping.Assoc
	HeldBy                   []*mapping.Assoc // the collections, of any type, that hold this one
	Parents                  []*mapping.Assoc // those of Refs that have a collection on their other side
	Joins                    []Side
	Influences               []*Type // the types whose pending changes can write to this one's table, itself included
	MayBeReferenced          bool    // a later type has a plain column that looks like a foreign key to this one
	CascadedTo               bool    // some association cascades to this type
	UniqueKeys               []*Unique
	FirstUnique              int32 // the planner's number for UniqueKeys[0]
	referenced               bool  // some type has a reference to this one
	DeleteRules

	FindSQL                         string // empty if scopes make it depend on the context
	InsertAll, UpdateAll, DeleteRow *Shape
	guards                          []*mapping.Column // what an UPDATE or DELETE compares besides the key
	partial                         sync.Map          // of shapes that write only some columns
	partials                        atomic.Int32
	latest                          atomic.Pointer[Shape] // of those, since the next row is likely to want the same

	Respellable bool // some part of the key has more than one spelling
	// FoldsCase and FoldsSpelling are set once the database has found a row by a key that the row spells otherwise.
	FoldsCase, FoldsSpelling atomic.Bool
	LastResult               atomic.Int32 // the size of the latest query's result, as a guess at the next one's
}

// NewType returns the view of a mapped type that is stored in this table.
func NewType(t *mapping.Type, table string) *Type {
	k := &Type{Type: t, Table: table}
	for _, columns := range t.Uniques {
		k.UniqueKeys = append(k.UniqueKeys, plainUnique(columns))
	}
	for _, a := range t.Assocs {
		if a.IsRef() {
			k.Refs = append(k.Refs, a)
		} else {
			k.Collections = append(k.Collections, a)
		}
		if a.Eager {
			k.Eager = append(k.Eager, a)
		}
	}
	return k
}

// CheckTableName refuses a name that some database cannot take.
func CheckTableName(owner, table string) error {
	for _, part := range strings.SplitN(table, ".", 2) {
		if err := mapping.CheckName(part); err != nil {
			return fmt.Errorf("the table of %s %w", owner, err)
		}
	}
	return nil
}

// Secret stands in for a value that is tagged secret.
const Secret = "[secret]"

// Describe names a row in a message.
func (k *Type) Describe(key value.Value) string {
	if key.IsNull() {
		return "a new " + k.Name
	}
	if k.SecretKey() {
		return k.Name + " " + Secret
	}
	return k.Name + " " + key.String()
}

// SecretKey reports whether some part of the key is tagged secret.
func (k *Type) SecretKey() bool {
	return slices.ContainsFunc(k.Key, func(c *mapping.Column) bool { return c.Secret })
}

// LooksStored reports whether the entity has something that only a flush gives.
func (k *Type) LooksStored(p mapping.Ptr) bool {
	return k.HasMadeKey(p) || k.Version != nil && !k.Version.IsZero(p) || k.WasReadAsZero(p)
}

// ReplacesInPlace reports whether Remove and Persist of one key become an UPDATE. A DELETE would fail on the rows that
// refer to it, and a soft-deleted row would still hold the key.
func (k *Type) ReplacesInPlace() bool { return k.referenced || k.Deleted != nil }

// IsPosition reports whether the flush stores the entity's place in a collection in this column.
func (k *Type) IsPosition(column *mapping.Column) bool {
	return slices.Contains(k.Positions, column)
}

// IsOwn reports whether a column is the user's to fill, and says nothing of where the entity is in a collection.
func (k *Type) IsOwn(column *mapping.Column) bool {
	return column.Ref == nil && !k.ServerManaged(column) && !k.IsPosition(column)
}

// KeyOrNull returns the entity's key, or NULL if it has none yet.
func KeyOrNull(t *mapping.Type, p mapping.Ptr) value.Value {
	if key, set := t.KeyOf(p); set {
		return key
	}
	return value.Value{}
}

// Combine returns the values of some columns as one, which is NULL if any is.
func Combine(columns []*mapping.Column, get func(*mapping.Column) value.Value) value.Value {
	if len(columns) == 1 {
		return get(columns[0])
	}
	parts := make([]value.Value, len(columns))
	for i, c := range columns {
		if parts[i] = get(c); parts[i].IsNull() {
			return value.Value{}
		}
	}
	return value.Join(parts)
}
