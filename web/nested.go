package web

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// itemOps are the operations whose path has a key.
const itemOps = Get | Replace | Patch | Delete

// nest is what a request's path says of the rows that it may reach: the key that each of some columns must hold.
// It is empty for a resource that has no parent.
type nest []foreignKey

type foreignKey struct {
	column *mapping.Column
	key    value.Value
}

// parentsOf goes by the route that the request took, since an outer router may have parameters that Mount never saw.
func (s *server[T, ID, In, Out]) parentsOf(r *http.Request, op Op) []parent {
	route := chi.RouteContext(r.Context())
	if route == nil || len(route.URLParams.Keys) == 0 {
		return nil
	}
	pattern := route.RoutePattern()
	if op&itemOps != 0 {
		pattern = strings.TrimSuffix(pattern, s.key.pattern())
	}
	if known, ok := s.parents.Load(pattern); ok {
		return known.([]parent)
	}
	parents, others := parentsIn(pattern, s.entity, s.hasOwnLookups())
	if _, raced := s.parents.LoadOrStore(pattern, parents); !raced && others != nil && !s.hasOwnLookups() {
		s.Repo.Factory().Logger().WarnContext(r.Context(), "a parameter of a resource's path names no parent, so it does not limit the rows; "+
			"name it after a reference, as {docId} is after Doc, or apply it in ListQuery and Find, or in a scope",
			"entity", s.entity.Name, "path", pattern, "parameters", others)
	}
	return parents
}

// hasOwnLookups reports whether the application takes part in every look-up, and may so give a parameter any meaning.
func (s *server[T, ID, In, Out]) hasOwnLookups() bool {
	if s.Ops&allOps == Create {
		return s.Create != nil
	}
	return (s.Ops&List == 0 || s.ListQuery != nil) && (s.Ops&itemOps == 0 || s.Find != nil)
}

// nestOf finds the parents in the request's path. It is a 404 unless each exists and belongs to the one before it.
func (s *server[T, ID, In, Out]) nestOf(r *http.Request, op Op) (n nest, err error) {
	parents := s.parentsOf(r, op)
	rows := make([]mapping.Ptr, len(parents))
	for i, p := range parents {
		var key value.Value
		if rows[i], key, err = p.find(r, s.Repo.Factory()); err != nil {
			return nil, err
		}
		if held := (foreignKey{p.column, key}); p.child < 0 {
			n = append(n, held)
		} else if !held.in(rows[p.child]) {
			return nil, errNoResource
		}
	}
	return n, nil
}

// find returns the parent's key, and its entity unless the foreign key is a plain column.
func (p parent) find(r *http.Request, f *pctx.Factory) (row mapping.Ptr, key value.Value, err error) {
	sent := reflect.New(p.by.Codec.Base().GoType).Elem()
	if complaint := jsonin.SetText(nthPathValue(r, p.name, p.nth), sent); complaint != "" {
		return row, key, refuse(http.StatusNotFound, FieldError{Parameter: p.name, Code: "type", Detail: complaint})
	}
	if key, err = p.by.Codec.Encode(sent.Interface()); err != nil || key.IsNull() || mapping.CheckValue(key) != nil {
		return row, key, errNoResource
	}
	if p.column.Ref == nil {
		return row, key, nil
	}
	target := p.column.Ref.Target
	if row, err = findBy(r.Context(), f, target, p.by, key); err == nil {
		key, _ = target.KeyOf(row)
	}
	return row, key, err
}

func findBy(ctx context.Context, f *pctx.Factory, t *mapping.Type, unique *mapping.Column, v value.Value) (mapping.Ptr, error) {
	store, err := bridge.FactoryOf(f).Store(t)
	if err != nil {
		return mapping.Ptr{}, err
	}
	if unique.IsKey {
		return store.Find(ctx, v)
	}
	is := query.KeysIn([]query.Expr{query.Of(unique)}, []value.Value{v})
	found, err := store.Load(ctx, &bridge.Load{Select: query.Select{From: t, Entities: true, Where: []query.Node{is}}})
	if err == nil && len(found) == 0 {
		err = errNoResource
	}
	if err != nil {
		return mapping.Ptr{}, err
	}
	return found[0], nil
}

func (k foreignKey) in(entity mapping.Ptr) bool {
	held, err := k.column.Get(entity)
	return err == nil && held == k.key
}

// goValue returns the key as the Go type of its column.
func (k foreignKey) goValue() any { return k.column.Codec.Base().Decode(k.key) }

func (n nest) holds(entity mapping.Ptr) bool {
	return !slices.ContainsFunc(n, func(k foreignKey) bool { return !k.in(entity) })
}

func conditionsOf[T any](n nest) ([]repo.Cond[T], error) {
	conditions := make([]repo.Cond[T], len(n))
	for i, k := range n {
		field, err := repo.Named[T, any](k.column.Field)
		if err != nil {
			return nil, err
		}
		conditions[i] = field.Eq(k.goValue())
	}
	return conditions, nil
}

// supply puts the parent's key in a body that leaves it out, if the input type has a field for it. As for the entity's own
// key, a zero counts as left out.
func (n nest) supply(body *jsonin.Node, i *input) {
	for _, k := range n {
		text, _ := json.Marshal(k.goValue()) // if this fails, so does Parse
		key, fault := jsonin.Parse(string(text), 0)
		for _, m := range membersOf(i.entity, i.goType) {
			if fault != nil || m.column() != k.column || m.Elem != nil || len(m.keys) != 1 {
				continue
			}
			sent, read := m.in(body), reflect.New(k.column.Codec.Base().GoType).Elem()
			if sent == nil {
				body.Supply(m.keys[0], *key)
			} else if sent.Kind != jsonin.Null && jsonin.SetText(sent.Text, read) == "" && read.IsZero() {
				sent.Kind, sent.Text = key.Kind, key.Text
			}
		}
	}
}

// extend returns a DTO that sets the parent's key before the fields of dto, since PersistDTO refuses an entity that
// lacks a required reference.
func (n nest) extend(dto any) any {
	if len(n) == 0 {
		return dto
	}
	var (
		fields []reflect.StructField
		values []reflect.Value
	)
	for i, k := range n {
		key := reflect.ValueOf(k.goValue())
		tag := reflect.StructTag(fmt.Sprintf("merge:%q", k.column.Field))
		fields, values = append(fields, reflect.StructField{Name: fmt.Sprint("Parent", i), Type: key.Type(), Tag: tag}), append(values, key)
	}
	for f, v := range reflect.ValueOf(dto).Elem().Fields() {
		fields, values = append(fields, f), append(values, v)
	}
	extended := reflect.New(reflect.StructOf(fields))
	for i, v := range values {
		extended.Elem().Field(i).Set(v)
	}
	return extended.Interface()
}

// adopt gives a new entity the parents that it has not been given.
func (n nest) adopt(entity mapping.Ptr) error {
	for _, k := range n {
		switch held, _ := k.column.Get(entity); {
		case !held.IsNull() && held != k.column.Zero():
		case k.column.Ref != nil:
			k.column.Ref.State(entity).SetKey(k.key)
		default:
			if err := k.column.Set(entity, k.key); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkStays refuses a write that would put an entity under another parent, where the client may have no rights.
func (n nest) checkStays(entity mapping.Ptr, i *input) error {
	for _, k := range n {
		if k.in(entity) {
			continue
		}
		pointer, sent := i.pointerTo(k.column.Field)
		if !sent {
			return Errorf(http.StatusUnprocessableEntity, "the resource must belong to the parent in the URL")
		}
		return refuse(http.StatusUnprocessableEntity, FieldError{Pointer: pointer, Code: "key", Detail: sameAsInURL})
	}
	return nil
}
