package bridge

import (
	"context"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
)

// Store is what a repository can ask, about one entity type, of the Manager that it finds in each context.
type Store interface {
	// Find returns the entity with the key, or ErrNotFound.
	Find(ctx context.Context, key value.Value) (mapping.Ptr, error)
	// FindAll returns the entities with the keys, in that order, leaving out those that do not exist.
	FindAll(ctx context.Context, keys []value.Value) ([]mapping.Ptr, error)
	// Exists reports whether Find would find the key, without loading the entity.
	Exists(ctx context.Context, key value.Value) (bool, error)
	// Load runs a query for entities.
	Load(ctx context.Context, l *Load) ([]mapping.Ptr, error)
	// Scan runs a query for values. The slice given to row is reused.
	Scan(ctx context.Context, s *query.Select, row func([]value.Value) error) error
	// Raw runs a query.Fragment that returns whole rows.
	Raw(ctx context.Context, sql query.Node) ([]mapping.Ptr, error)
	// Preload loads the paths from managed entities.
	Preload(ctx context.Context, entities []mapping.Ptr, paths []query.Path) error
	// Write runs a bulk update or delete and returns the number of rows. With purge, a delete is never a soft one.
	Write(ctx context.Context, b query.Bulk, purge bool) (int64, error)

	// Save persists or merges the entity, and returns the managed instance with its key.
	Save(ctx context.Context, entity mapping.Ptr) (mapping.Ptr, error)
	// Delete removes the entity, or the managed instance of its row if their versions agree.
	Delete(ctx context.Context, entity mapping.Ptr) error
	// MergeDTO copies a DTO onto the entity with the key.
	MergeDTO(ctx context.Context, key value.Value, dto any) (mapping.Ptr, error)
	// PersistDTO persists a new entity made from a DTO.
	PersistDTO(ctx context.Context, dto any) (mapping.Ptr, error)
}

// Load is a query for entities.
type Load struct {
	query.Select
	Preload  []query.Path
	ReadOnly bool
	// Row, if not nil, sees each row of the result, and can leave it out by returning false.
	Row func(row []value.Value) bool

	// Streamed makes the query read-only, and has Load set Release, which detaches what it and the lazy loads that
	// followed brought into the Manager.
	Streamed bool
	Release  func()
}
