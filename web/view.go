package web

import (
	"context"
	"fmt"
	"reflect"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// viewer turns entities into what a client may read: one Out for each, in order.
type viewer[T, Out any] = func(context.Context, []*T) ([]Out, error)

// viewOf checks Out, and returns the viewer for it. The application's own may be nil.
func viewOf[T, Out any](entity *mapping.Type, own viewer[T, Out]) (viewer[T, Out], error) {
	out := reflect.TypeFor[Out]()
	if err := checkSecrets(entity, out); err != nil {
		return nil, err
	}
	if own == nil {
		if _, err := mapping.DTOOf(entity, out); err != nil {
			return nil, fmt.Errorf("the output type %s cannot be filled from %s:\n%w\n"+
				"correct the type, or set View and fill such a field there, as for a collection that is shown by its names", out, entity.Name, err)
		}
		return copyEach[T, Out], nil
	}
	return func(ctx context.Context, entities []*T) ([]Out, error) {
		if len(entities) == 0 {
			return []Out{}, nil
		}
		views, err := own(ctx, entities)
		if err == nil && len(views) != len(entities) {
			err = fmt.Errorf("%w: the View function for %s returned %d results for %d entities; return one for each, and leave rows out in the query",
				pctx.ErrUsage, entity.Name, len(views), len(entities))
		}
		return views, err
	}, nil
}

// copyEach is no N+1, because the first copy loads each association for all the entities.
func copyEach[T, Out any](ctx context.Context, entities []*T) (views []Out, err error) {
	views = make([]Out, len(entities))
	for i, entity := range entities {
		if views[i], err = repo.ToDTO[Out](ctx, entity); err != nil {
			return nil, err
		}
	}
	return views, nil
}
