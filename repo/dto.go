package repo

import (
	"context"
	"reflect"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// MergeDTO copies a struct that holds some of T's fields onto the entity with this key, and returns the entity. It only
// updates: with no such entity it gives [pctx.ErrNotFound]. The result is validated before any managed entity changes.
//
// Fields are matched by name, and one that matches nothing is an error; a tag merge:"Name" renames one, and merge:"-"
// skips it. A nil pointer leaves a field that cannot be NULL as it is, and clears one that can. A version is checked,
// never copied, and neither are the created, updated and generated fields.
//
// A reference Team is set by a field Team or TeamID that holds a key. A collection is set by a slice of keys, or of
// nested DTOs that are matched by key: a nil slice keeps it, an empty one clears it, and another parent's key is refused.
func (r *Repository[T, ID]) MergeDTO(ctx context.Context, id ID, dto any) (*T, error) {
	return one[T](r.store.MergeDTO(ctx, r.keyOf(&id), dto))
}

// PersistDTO makes a new entity from a DTO, by the rules of [Repository.MergeDTO], and persists it.
func (r *Repository[T, ID]) PersistDTO(ctx context.Context, dto any) (*T, error) {
	return one[T](r.store.PersistDTO(ctx, dto))
}

// ToDTO fills a D from an entity, by the rules of [Repository.MergeDTO], and loads the associations that D shows. The
// result shares no memory with the entity. It does not flush, so a changed entity shows its old version and a new one
// no generated key; in a reply, use web.View.
func ToDTO[D, T any](ctx context.Context, e *T) (out D, _ error) {
	t, err := mapping.Of[T]()
	if err != nil {
		return out, misuse("%w", err)
	}
	dto, err := mapping.DTOOf(t, reflect.TypeFor[D]())
	if err != nil {
		return out, misuse("%w", err)
	}
	if e == nil {
		return out, misuse("the %s is nil", t.Name)
	}
	err = filling{ctx, map[visit]bool{}}.fill(dto, mapping.PtrOf(&out), mapping.PtrOf(e))
	return out, err
}

type filling struct {
	ctx  context.Context
	path map[visit]bool
}

type visit struct {
	dto    *mapping.DTO
	entity mapping.Ptr
}

func (f filling) fill(dto *mapping.DTO, out, entity mapping.Ptr) error {
	for _, a := range dto.Entity.Assocs {
		if a.Many && dto.GoType == dto.Entity.GoType {
			a.Collection(out).Extent = mapping.Unloaded // it is not copied, and must not pass for empty
		}
	}
	for i := range dto.Fields {
		field := &dto.Fields[i]
		if field.Assoc != nil {
			if err := f.fillAssoc(field, out, visit{dto, entity}); err != nil {
				return err
			}
			continue
		}
		v, err := field.Column.Get(entity)
		if err == nil {
			err = field.SetValue(out, v)
		}
		if err != nil {
			return misuse("%s.%s %w", dto.GoType.Name(), field.Name, err)
		}
	}
	return nil
}

func (f filling) fillAssoc(field *mapping.DTOField, out mapping.Ptr, at visit) error {
	a := field.Assoc
	setKey := func(elem mapping.Ptr, key value.Value) error {
		if err := field.SetKey(elem, key); err != nil {
			return misuse("%s.%s %w", at.dto.GoType.Name(), field.Name, err)
		}
		return nil
	}
	if a.IsRef() && field.Elem == nil {
		if key := a.Key(at.entity); !key.IsNull() {
			return setKey(field.MakeElems(out, 1)[0], key)
		}
		return nil
	}
	if f.path[at] {
		return misuse("%s.%s leads back to the entity it started from, so the DTO has no end; show keys there", at.dto.GoType.Name(), field.Name)
	}
	f.path[at] = true
	defer delete(f.path, at)
	items, err := bridge.Related(f.ctx, a, at.entity)
	if err != nil {
		return err
	}
	elems := field.MakeElems(out, len(items))
	for i, item := range items {
		if field.Elem != nil {
			err = f.fill(field.Elem, elems[i], item)
		} else {
			key, _ := a.Target.KeyOf(item)
			err = setKey(elems[i], key)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
