package repo

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/bridge"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/pctx"
)

// ErrNotUnique means that [Query.One] found more than one entity.
var ErrNotUnique = errors.New("repo: more than one result")

// Query is a query for entities of type T. It is immutable: each method returns another, so one can be kept and reused.
//
// Entities come in the order given and then by key, so the order is always the same. They are managed, and one that was
// already is returned as it is. Under [pctx.FlushAuto], pending changes that could affect the result are flushed first.
type Query[T any] struct {
	store   bridge.Store
	load    bridge.Load
	allRows bool
	err     error
}

func init() {
	bridge.OrderOf = func(q any) []query.Order { return q.(interface{ order() []query.Order }).order() }
}

func (q Query[T]) order() []query.Order { return q.load.Order }

// Query returns the query for every T.
func (r *Repository[T, ID]) Query() Query[T] {
	return Query[T]{store: r.store, load: bridge.Load{Select: query.Select{From: r.entity}}}
}

// Where returns the query for the entities that meet all the conditions.
func (r *Repository[T, ID]) Where(conds ...Cond[T]) Query[T] { return r.Query().Where(conds...) }

// Where adds conditions, all of which must be met.
func (q Query[T]) Where(conds ...Cond[T]) Query[T] {
	q.load.Where = append(slices.Clip(q.load.Where), nodesOf(conds)...)
	return q
}

// WhereIf is Where if apply is true, and otherwise changes nothing. It is for the optional filters of a search.
func (q Query[T]) WhereIf(apply bool, conds ...Cond[T]) Query[T] {
	if apply {
		return q.Where(conds...)
	}
	return q
}

// OrderBy adds terms to the sort.
func (q Query[T]) OrderBy(orders ...Order[T]) Query[T] {
	q.load.Order = slices.Clip(q.load.Order)
	for _, o := range orders {
		q.load.Order = append(q.load.Order, o.order)
	}
	return q
}

// Limit keeps at most n results. With 0 there are none.
func (q Query[T]) Limit(n int) Query[T] {
	q.load.Limited, q.load.Limit = true, n
	return q.refuseIf(n < 0, "the limit is negative")
}

// Offset skips the first n results.
func (q Query[T]) Offset(n int) Query[T] {
	q.load.Offset = n
	return q.refuseIf(n < 0, "the offset is negative")
}

// Preload loads associations along with the result, one statement for each. A limit counts only the entities themselves.
func (q Query[T]) Preload(paths ...Path[T]) Query[T] {
	loads, err := pathsOf(paths)
	q.load.Preload, q.err = append(slices.Clip(q.load.Preload), loads...), cmp.Or(q.err, err)
	return q
}

// ReadOnly keeps no snapshots of the entities that it loads, or that load from them, so they cost a flush nothing and
// assignments to them are not written. One that is found again in the ordinary way is tracked from then on.
func (q Query[T]) ReadOnly() Query[T] {
	q.load.ReadOnly = true
	return q
}

// Lock locks the rows of the result. It flushes first, and gives each entity the values of its locked row.
func (q Query[T]) Lock(mode pctx.LockMode) Query[T] {
	lock, err := bridge.LockOf(uint8(mode))
	q.load.Lock, q.err = lock, cmp.Or(q.err, err)
	return q
}

func (q Query[T]) refuseIf(wrong bool, problem string) Query[T] {
	if wrong && q.err == nil {
		q.err = misuse("%s", problem)
	}
	return q
}

func (q Query[T]) check() error {
	return q.refuseIf(q.store == nil, "the query is its zero value; start from a repository's Query or Where").err
}

func (q Query[T]) grouped() bool { return q.load.Group != nil || q.load.Having != nil }

// run sends the query for entities as it stands.
func (q *Query[T]) run(ctx context.Context) ([]*T, error) {
	if err := q.refuseIf(q.grouped(), "a grouped query has no entities; use Project").check(); err != nil {
		return nil, err
	}
	q.load.Entities, q.load.Order = true, query.ThenByKey(q.load.Order, q.load.From)
	return several[T](q.store.Load(ctx, &q.load))
}

// All returns the entities.
func (q Query[T]) All(ctx context.Context) ([]*T, error) { return q.run(ctx) }

func (q Query[T]) atMost(n int) Query[T] {
	if q.load.Limited {
		n = min(n, q.load.Limit)
	}
	return q.Limit(n)
}

// First returns the first entity, or [pctx.ErrNotFound].
func (q Query[T]) First(ctx context.Context) (*T, error) { return q.atMost(1).One(ctx) }

// One returns the only entity. With none it gives [pctx.ErrNotFound], and with more, [ErrNotUnique].
func (q Query[T]) One(ctx context.Context) (*T, error) {
	switch found, err := q.atMost(2).All(ctx); {
	case err != nil:
		return nil, err
	case len(found) == 0:
		return nil, fmt.Errorf("%w: no %s matches the query", pctx.ErrNotFound, q.load.From.Name)
	case len(found) > 1:
		return nil, fmt.Errorf("%w: several of %s match the query; narrow it, or use First", ErrNotUnique, q.load.From.Name)
	default:
		return found[0], nil
	}
}

// scan sends the query for these values.
func (q Query[T]) scan(ctx context.Context, exprs []query.Expr, row func([]value.Value) error) error {
	if err := q.refuseIf(q.load.Lock != nil, "only a query for entities can lock").check(); err != nil {
		return err
	}
	q.load.Exprs = exprs
	return q.store.Scan(ctx, &q.load.Select, row)
}

// Count returns the number of results, which a limit and an offset reduce.
func (q Query[T]) Count(ctx context.Context) (n int64, _ error) {
	whole := q
	whole.load.Order, whole.load.Limited, whole.load.Offset, whole.load.Lock = nil, false, 0, nil
	count := Count[T]()
	err := whole.scan(ctx, []query.Expr{count.expr}, func(row []value.Value) error {
		if q.grouped() {
			n++
			return nil
		}
		return count.decode(&n, row[0])
	})
	if n = max(0, n-int64(q.load.Offset)); q.load.Limited {
		n = min(n, int64(q.load.Limit))
	}
	return n, err
}

// Exists reports whether there is any result.
func (q Query[T]) Exists(ctx context.Context) (found bool, _ error) {
	q.load.Order, q.load.Lock = nil, nil
	var exprs []query.Expr
	if q.grouped() { // SQLite takes HAVING only in a query that aggregates
		exprs = []query.Expr{Count[T]().expr}
	}
	err := q.atMost(1).scan(ctx, exprs, func([]value.Value) error {
		found = true
		return nil
	})
	return found, err
}
