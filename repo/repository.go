package repo

import (
	"context"
	"fmt"
	"reflect"
	"slices"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/pctx"
)

// Repository finds and stores entities of type T, whose key is an ID. It is safe for concurrent use. Every method needs
// a context from [pctx.Factory.Run] or the middleware, and otherwise gives [pctx.ErrNoManager].
type Repository[T any, ID comparable] struct {
	factory *pctx.Factory
	entity  *mapping.Type
	key     *mapping.KeyForm
	store   bridge.Store
}

// New returns the repository of T, which f must map. ID is the type of T's key field. For a composite key it is a struct
// with a field for each part, named as in T; the part held by a reference Order is named OrderID.
func New[T any, ID comparable](f *pctx.Factory) (*Repository[T, ID], error) {
	if f == nil {
		return nil, misuse("the factory is nil")
	}
	t, err := mapping.Of[T]()
	if err != nil {
		return nil, misuse("%w", err)
	}
	r := &Repository[T, ID]{factory: f, entity: t}
	if r.store, err = bridge.FactoryOf(f).Store(t); err != nil {
		return nil, err
	}
	id := reflect.TypeFor[ID]()
	if r.key, err = t.KeyForm(id); err != nil || len(t.Key) == 1 && id.Kind() != t.KeyType().Kind() {
		return nil, misuse("the key of %s is a %s, not a %s; use that as the repository's ID", t.Name, t.KeyType(), id)
	}
	return r, nil
}

// MustNew is [New] for start-up code. It panics on an error.
func MustNew[T any, ID comparable](f *pctx.Factory) *Repository[T, ID] {
	r, err := New[T, ID](f)
	if err != nil {
		panic(err)
	}
	return r
}

func misuse(format string, args ...any) error {
	return fmt.Errorf("%w: %w", pctx.ErrUsage, fmt.Errorf(format, args...))
}

// Factory returns the factory that the repository belongs to.
func (r *Repository[T, ID]) Factory() *pctx.Factory { return r.factory }

// ID returns an entity's key, which is zero until it has one.
func (r *Repository[T, ID]) ID(e *T) (id ID) {
	if e != nil {
		key, _ := r.entity.KeyOf(mapping.PtrOf(e))
		_ = r.key.Set(mapping.PtrOf(&id), key) // New has checked that it fits
	}
	return id
}

// keyOf is NULL, which no row has, for an id that no column could hold.
func (r *Repository[T, ID]) keyOf(id *ID) value.Value {
	key, err := r.key.Get(mapping.PtrOf(id))
	if err != nil || mapping.CheckValue(key) != nil {
		return value.Value{}
	}
	return key
}

func one[T any](p mapping.Ptr, err error) (*T, error) {
	if err != nil {
		return nil, err
	}
	return mapping.As[T](p), nil
}

func several[T any](ps []mapping.Ptr, err error) ([]*T, error) {
	if err != nil {
		return nil, err
	}
	return mapping.Slice[T](ps), nil
}

// FindByID returns the entity, or [pctx.ErrNotFound]. It asks the identity map first, and never flushes.
func (r *Repository[T, ID]) FindByID(ctx context.Context, id ID) (*T, error) {
	return one[T](r.store.Find(ctx, r.keyOf(&id)))
}

// FindAllByID returns the entities in the order asked, and leaves out those that do not exist.
func (r *Repository[T, ID]) FindAllByID(ctx context.Context, ids []ID) ([]*T, error) {
	keys := make([]value.Value, len(ids))
	for i := range ids {
		keys[i] = r.keyOf(&ids[i])
	}
	return several[T](r.store.FindAll(ctx, keys))
}

// LockByID flushes, and returns the entity with its row locked and its fields read from that row.
func (r *Repository[T, ID]) LockByID(ctx context.Context, id ID, mode pctx.LockMode) (*T, error) {
	var is query.Node = query.Const(false)
	if key := r.keyOf(&id); !key.IsNull() {
		is = query.KeysIn(query.Columns(r.entity.Key), []value.Value{key})
	}
	return r.Where(Cond[T]{is}).Lock(mode).First(ctx)
}

// FindAll returns every entity, ordered by key.
func (r *Repository[T, ID]) FindAll(ctx context.Context) ([]*T, error) { return r.Query().All(ctx) }

// Count returns the number of entities.
func (r *Repository[T, ID]) Count(ctx context.Context) (int64, error) { return r.Query().Count(ctx) }

// ExistsByID reports whether there is an entity with this key, without loading it.
func (r *Repository[T, ID]) ExistsByID(ctx context.Context, id ID) (bool, error) {
	return r.store.Exists(ctx, r.keyOf(&id))
}

// Persist has the next flush insert a new entity. See [pctx.Manager.Persist].
func (r *Repository[T, ID]) Persist(ctx context.Context, e *T) error {
	m, err := r.factory.From(ctx)
	if err != nil {
		return err
	}
	return m.Persist(ctx, e)
}

// Save persists an entity whose key is zero, and merges any other. It returns the managed instance, which has its key:
// if the database makes that, Save flushes. A managed entity needs no Save.
func (r *Repository[T, ID]) Save(ctx context.Context, e *T) (*T, error) {
	if e == nil {
		return nil, r.nilEntity()
	}
	return one[T](r.store.Save(ctx, mapping.PtrOf(e)))
}

// SaveAll is Save for each entity, with at most one flush. It stops at the first error.
func (r *Repository[T, ID]) SaveAll(ctx context.Context, entities []*T) ([]*T, error) {
	m, err := r.factory.From(ctx)
	if err != nil {
		return nil, err
	}
	if slices.Contains(entities, nil) {
		return nil, r.nilEntity()
	}
	if err := r.loadRowsOf(ctx, entities); err != nil {
		return nil, err
	}
	saved := slices.Clone(entities)
	for i, e := range entities {
		if r.hasKey(e) {
			saved[i], err = pctx.Merge(ctx, m, e)
		} else {
			err = m.Persist(ctx, e)
		}
		if err != nil {
			return nil, err
		}
	}
	if slices.ContainsFunc(saved, func(e *T) bool { return !r.hasKey(e) }) {
		if err := m.Flush(ctx); err != nil {
			return nil, err
		}
	}
	return saved, nil
}

func (r *Repository[T, ID]) hasKey(e *T) bool {
	_, set := r.entity.KeyOf(mapping.PtrOf(e))
	return set
}

// loadRowsOf reads together the rows that merging or deleting the entities would read one by one.
func (r *Repository[T, ID]) loadRowsOf(ctx context.Context, entities []*T) error {
	var keys []value.Value
	for _, e := range entities {
		if key, set := r.entity.KeyOf(mapping.PtrOf(e)); set {
			keys = append(keys, key)
		}
	}
	_, err := r.store.FindAll(ctx, keys)
	return err
}

// Merge copies a detached entity onto its managed instance, and returns that. See [pctx.Merge].
func (r *Repository[T, ID]) Merge(ctx context.Context, e *T) (*T, error) {
	m, err := r.factory.From(ctx)
	if err != nil {
		return nil, err
	}
	return pctx.Merge(ctx, m, e)
}

// Delete has the next flush delete the entity. A detached instance stands for its row, if it still has the row's version.
func (r *Repository[T, ID]) Delete(ctx context.Context, e *T) error {
	if e == nil {
		return r.nilEntity()
	}
	return r.store.Delete(ctx, mapping.PtrOf(e))
}

// DeleteByID finds the entity, so that cascades and hooks apply, and deletes it. With none it gives [pctx.ErrNotFound].
func (r *Repository[T, ID]) DeleteByID(ctx context.Context, id ID) error {
	p, err := r.store.Find(ctx, r.keyOf(&id))
	if err != nil {
		return err
	}
	return r.store.Delete(ctx, p)
}

// DeleteAll is Delete for each entity. It stops at the first error.
func (r *Repository[T, ID]) DeleteAll(ctx context.Context, entities []*T) error {
	if slices.Contains(entities, nil) {
		return r.nilEntity()
	}
	err := r.loadRowsOf(ctx, entities)
	for i := 0; i < len(entities) && err == nil; i++ {
		err = r.Delete(ctx, entities[i])
	}
	return err
}

// DeleteAllByID deletes the entities that have these keys, with their cascades and hooks. It ignores a key with none.
func (r *Repository[T, ID]) DeleteAllByID(ctx context.Context, ids []ID) error {
	found, err := r.FindAllByID(ctx, ids)
	if err != nil {
		return err
	}
	return r.DeleteAll(ctx, found)
}

func (r *Repository[T, ID]) nilEntity() error { return misuse("the %s is nil", r.entity.Name) }

// Raw returns managed entities from SQL that selects every column of T, in any order. Each ? stands for an argument,
// and a slice for its elements; ?? is a question mark. Scopes are applied to the rows that come back.
//
// If the statement inserts or updates, entities that are already managed take the rows that it returns.
func (r *Repository[T, ID]) Raw(ctx context.Context, sql string, args ...any) ([]*T, error) {
	return several[T](r.store.Raw(ctx, query.Fragment(sql, args)))
}

// Preload loads associations of managed entities, so that they can be used once detached.
func (r *Repository[T, ID]) Preload(ctx context.Context, entities []*T, paths ...Path[T]) error {
	loads, err := pathsOf(paths)
	if err != nil {
		return err
	}
	return r.store.Preload(ctx, mapping.Ptrs(entities), loads)
}
