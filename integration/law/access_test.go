package law

import (
	"context"
	"reflect"
	"strings"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// kind is an entity type.
type kind struct {
	letter    byte
	generated bool // the database makes its keys
	versioned bool
	soft      bool // it is deleted softly in the setups that do so
	leaf      bool // it has one parent and no other association

	name, table string
	key         func(label string) any
	make        func(label string) entity
	mapping     func(setup) pctx.Mapping
	repository  func(*pctx.Factory) repository
}

// repository is a repo.Repository of any type.
type repository interface {
	find(ctx context.Context, label string) (entity, error)
	merge(ctx context.Context, e entity) (entity, error)
	mergeDTO(ctx context.Context, label string, dto any) error
	preload(ctx context.Context, e entity, f *field) error
	count(ctx context.Context) error
	all(ctx context.Context, readOnly bool, preload *field) error
	stream(ctx context.Context, each func(entity) error) error
	setScore(ctx context.Context, score int, where string, arg any) error
	delete(ctx context.Context, where string, arg any) error
}

func baseOf[T any](e *T) *Base { return any(e).(entity).base() }

func newKind[T any, ID comparable](k kind, key func(label string) ID) *kind {
	k.name = reflect.TypeFor[T]().Name()
	k.table = strings.ToLower(k.name)
	k.key = func(label string) any { return key(label) }
	k.repository = func(f *pctx.Factory) repository { return typed[T, ID]{repo.MustNew[T, ID](f), key} }
	k.make = func(label string) entity {
		e := new(T)
		*baseOf(e) = Base{Label: label, Name: label}
		if shelf, ok := any(e).(*Shelf); ok {
			id := shelfKey(label)
			shelf.Room, shelf.Number = id.Room, id.Number
		} else if !k.generated {
			reflect.ValueOf(e).Elem().FieldByName("ID").Set(reflect.ValueOf(key(label)))
		}
		return any(e).(entity)
	}
	k.mapping = func(s setup) pctx.Mapping {
		derive := func(_ context.Context, e *T) error {
			baseOf(e).Slug = slugOf(baseOf(e).Name)
			return nil
		}
		m := pctx.Entity[T]{BeforeInsert: derive, BeforeUpdate: derive, BeforeDelete: derive}
		if s.tenants {
			m.Scopes = append(m.Scopes, pctx.Tenant(func(e *T) *string { return &baseOf(e).Org }, currentOrg))
		}
		if s.soft && k.soft {
			m.Scopes = append(m.Scopes, pctx.SoftDelete(func(e *T) **time.Time { return &baseOf(e).DeletedAt }))
		}
		return m
	}
	return &k
}

type typed[T any, ID comparable] struct {
	rows *repo.Repository[T, ID]
	key  func(label string) ID
}

func (r typed[T, ID]) find(ctx context.Context, label string) (entity, error) {
	e, err := r.rows.FindByID(ctx, r.key(label))
	return any(e).(entity), err
}

func (r typed[T, ID]) merge(ctx context.Context, e entity) (entity, error) {
	merged, err := r.rows.Merge(ctx, as[T](e))
	return any(merged).(entity), err
}

func (r typed[T, ID]) mergeDTO(ctx context.Context, label string, dto any) error {
	return errOf(r.rows.MergeDTO(ctx, r.key(label), dto))
}

func (r typed[T, ID]) preload(ctx context.Context, e entity, f *field) error {
	return r.rows.Preload(ctx, []*T{as[T](e)}, f.path.(repo.Path[T]))
}

func (r typed[T, ID]) count(ctx context.Context) error { return errOf(r.rows.Count(ctx)) }

func (r typed[T, ID]) all(ctx context.Context, readOnly bool, preload *field) error {
	q := r.rows.Query()
	if readOnly {
		q = q.ReadOnly()
	}
	if preload != nil {
		q = q.Preload(preload.path.(repo.Path[T]))
	}
	return errOf(q.All(ctx))
}

func (r typed[T, ID]) stream(ctx context.Context, each func(entity) error) error {
	for e, err := range r.rows.Query().Stream(ctx) {
		if err != nil {
			return err
		}
		if err := each(any(e).(entity)); err != nil {
			return err
		}
	}
	return nil
}

func (r typed[T, ID]) setScore(ctx context.Context, score int, where string, arg any) error {
	set := repo.Field(func(e *T) *int { return &baseOf(e).Score }).Set(score)
	return errOf(r.rows.Where(repo.SQL[T](where, arg)).Update(ctx, set))
}

func (r typed[T, ID]) delete(ctx context.Context, where string, arg any) error {
	return errOf(r.rows.Where(repo.SQL[T](where, arg)).Delete(ctx))
}

// field is a Ref or a Many of any type.
type field struct {
	name   string
	many   bool
	path   any // a repo.Path
	loaded func(e entity) bool
	load   func(ctx context.Context, e entity) ([]entity, error)

	add, remove, replace func(e entity, items []entity) // of a Many

	set, assign func(e, target entity) // of a Ref
	setKey      func(e entity, key any) error
	key         func(e entity) any
}

func selector[T, F any](name string) func(*T) *F {
	f, _ := reflect.TypeFor[T]().FieldByName(name)
	return func(e *T) *F { return reflect.ValueOf(e).Elem().FieldByIndex(f.Index).Addr().Interface().(*F) }
}

func manyField[T, U any](name string) *field {
	of := selector[T, pctx.Many[U]](name)
	call := func(method func(*pctx.Many[U], ...*U)) func(entity, []entity) {
		return func(e entity, items []entity) { method(of(as[T](e)), mapped(items, as[U])...) }
	}
	return &field{
		name: name, many: true, path: repo.Many(of),
		loaded: func(e entity) bool { return of(as[T](e)).Loaded() },
		load: func(ctx context.Context, e entity) ([]entity, error) {
			items, err := of(as[T](e)).All(ctx)
			return mapped(items, func(item *U) entity { return any(item).(entity) }), err
		},
		add: call((*pctx.Many[U]).Add), remove: call((*pctx.Many[U]).Remove), replace: call((*pctx.Many[U]).Replace),
	}
}

func refField[T, U any](name string) *field {
	of := selector[T, pctx.Ref[U]](name)
	return &field{
		name: name, path: repo.Ref(of),
		loaded: func(e entity) bool { return of(as[T](e)).Loaded() },
		load: func(ctx context.Context, e entity) ([]entity, error) {
			target, err := of(as[T](e)).Get(ctx)
			if target == nil {
				return nil, err
			}
			return []entity{any(target).(entity)}, err
		},
		set:    func(e, target entity) { of(as[T](e)).Set(as[U](target)) },
		assign: func(e, target entity) { *of(as[T](e)) = pctx.RefTo(as[U](target)) },
		setKey: func(e entity, key any) error { return of(as[T](e)).SetKey(key) },
		key:    func(e entity) any { return of(as[T](e)).Key() },
	}
}

func as[T any](e entity) *T {
	if e == nil {
		return nil
	}
	return any(e).(*T)
}

func mapped[A, B any](items []A, f func(A) B) []B {
	out := make([]B, len(items))
	for i, item := range items {
		out[i] = f(item)
	}
	return out
}

func filtered[A any](items []A, keep func(A) bool) (out []A) {
	for _, item := range items {
		if keep(item) {
			out = append(out, item)
		}
	}
	return out
}

func without(labels []string, label string) []string {
	return filtered(labels, func(l string) bool { return l != label })
}

// errOf drops a call's result.
func errOf[T any](_ T, err error) error { return err }
