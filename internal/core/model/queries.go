package model

import (
	"context"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Env is the query.Env of one call.
type Env struct {
	Model   *Model
	Context context.Context
	Without func(*Type) []value.Value // if not nil, gives the keys of more rows to leave out
}

// Dialect implements query.Env.
func (e Env) Dialect() driver.Dialect { return e.Model.dialect }

// Table implements query.Env.
func (e Env) Table(t *mapping.Type) string { return e.Model.TypeOf(t).Table }

// Scope implements query.Env.
func (e Env) Scope(t *mapping.Type) (query.Node, error) {
	k := e.Model.TypeOf(t)
	filter, err := k.Filter(e.Context)
	if e.Without != nil {
		if keys := e.Without(k); keys != nil {
			filter = query.And(filter, query.Not{Node: query.KeysIn(query.Columns(k.Key), keys)})
		}
	}
	return filter, err
}

// ByKeys returns the query for the entities with these keys.
func (k *Type) ByKeys(keys ...value.Value) *query.Select {
	return &query.Select{From: k.Type, Entities: true, Where: []query.Node{query.KeysIn(query.Columns(k.Key), keys)}}
}

// CollectionQuery returns the query for the members of the collections of the owners with these keys. Through a join
// table, each row ends with its owner's key.
func CollectionQuery(a *mapping.Assoc, keys []value.Value) *query.Select {
	s := &query.Select{From: a.Target, Entities: true}
	if a.Order != nil {
		s.Order = []query.Order{{Expr: query.Of(a.Order), Descending: a.Descending}}
	}
	if a.Back != nil {
		s.Where = []query.Node{query.KeysIn(query.Columns(a.Back.Columns), keys)}
	} else {
		for i, name := range a.Through.From {
			s.Exprs = append(s.Exprs, query.Expr{Node: query.JoinColumn(name), Kind: a.Owner.Key[i].Kind})
		}
		s.Through, s.Where = a, []query.Node{query.KeysIn(s.Exprs, keys)}
		if a.Positioned() {
			s.Order = []query.Order{{Expr: query.Expr{Node: query.JoinColumn(a.Through.Position), Kind: value.Int, Nullable: true}}}
		}
	}
	s.Order = query.ThenByKey(s.Order, a.Target)
	return s
}
