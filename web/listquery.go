package web

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/bridge"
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
	switch want, got := bridge.OrderOf(sorted), bridge.OrderOf(query); {
	case len(got) == 0:
		return query.OrderBy(sort...), nil // the function started afresh from the repository
	case len(got) < len(want) || !slices.Equal(want, got[:len(want)]):
		return query, fmt.Errorf("%w: the ListQuery function for %s replaced the requested sort; "+
			"build on the query that it is given, or use DefaultSort", pctx.ErrUsage, s.entity.Name)
	}
	return query, nil
}
