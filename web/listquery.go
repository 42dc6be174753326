package web

import (
	"context"
	"fmt"
	"reflect"

	"github.com/steward/steward/internal/bridge"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// listQuery returns the query of a list, whose order begins with sort whatever the ListQuery function does.
func (s *server[T, ID, In, Out]) listQuery(ctx context.Context, sort []repo.Order[T]) (repo.Query[T], error) {
	sorted := s.Repo.Query().OrderBy(sort...)
	if s.ListQuery == nil {
		return sorted, nil
	}
	query, err := s.ListQuery(ctx, sorted)
	if err != nil {
		return query, err
	}
	want, got := orderOf(sorted), orderOf(query)
	if got.Len() == 0 {
		return query.OrderBy(sort...), nil // the function started afresh from the repository
	}
	for i := range want.Len() {
		if i >= got.Len() || !want.Index(i).Equal(got.Index(i)) {
			return query, fmt.Errorf("%w: the ListQuery function for %s replaced the requested sort; "+
				"build on the query that it is given, or use DefaultSort", pctx.ErrUsage, s.entity.Name)
		}
	}
	return query, nil
}

// orderOf returns the terms of a query's order, which package repo has no other reason to show.
func orderOf[T any](query repo.Query[T]) reflect.Value {
	for f, v := range reflect.ValueOf(query).Fields() {
		if f.Type == reflect.TypeFor[bridge.Load]() {
			return v.FieldByName("Order")
		}
	}
	panic("web: repo.Query holds no bridge.Load")
}
