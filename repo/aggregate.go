package repo

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/pctx"
)

// Count is the number of rows, in a group or in all.
func Count[T any]() Expr[T, int64] {
	return computed[T, int64](query.Aggregate{Function: "COUNT"}, false)
}

// CountDistinct is the number of different values other than NULL.
func CountDistinct[T, V any](e Expr[T, V]) Expr[T, int64] {
	if e.codec == nil {
		return invalid[T, int64](e.problem())
	}
	return computed[T, int64](query.Aggregate{Function: "COUNT", Arg: e.expr}, false)
}

// Sum is the total of a number, which is exact for decimals, and zero where there are no values.
func Sum[T, V any](e Expr[T, V]) Expr[T, V] {
	e = aggregate("SUM", e, isNumber(e.expr.Kind))
	e.expr.Nullable = false
	return e
}

// Avg is the mean of a number.
func Avg[T, V any](e Expr[T, V]) Expr[T, float64] {
	return computed[T, float64](aggregate("AVG", e, isNumber(e.expr.Kind)).expr.Node, true)
}

// Min is the least of a number, a text or a time.
func Min[T, V any](e Expr[T, V]) Expr[T, V] { return aggregate("MIN", e, isOrdered(e.expr.Kind)) }

// Max is the greatest of a number, a text or a time.
func Max[T, V any](e Expr[T, V]) Expr[T, V] { return aggregate("MAX", e, isOrdered(e.expr.Kind)) }

func isOrdered(kind value.Kind) bool {
	return isNumber(kind) || kind == value.Text || kind == value.Time
}

func aggregate[T, V any](function string, e Expr[T, V], applies bool) Expr[T, V] {
	switch {
	case e.codec == nil:
		return e
	case !applies:
		return invalid[T, V](fmt.Errorf("%s does not apply to a %s", function, e.expr.Kind))
	}
	e.expr.Node, e.expr.Nullable = query.Aggregate{Function: function, Arg: e.expr}, true
	return e
}

// Term is an [Expr] of T, whatever the type of its value.
type Term[T any] interface {
	term(*T) query.Expr
}

func (e Expr[T, V]) term(*T) query.Expr { return e.expr }

// GroupBy groups the rows, for [Project]. Groups come in the order given and then by these terms.
func (q Query[T]) GroupBy(terms ...Term[T]) Query[T] {
	q.load.Group = slices.Clip(q.load.Group)
	for _, t := range terms {
		if q = q.refuseIf(t == nil, "a term of GroupBy is nil"); t != nil {
			q.load.Group = append(q.load.Group, t.term(nil))
		}
	}
	return q
}

// Having adds conditions on the groups, which may use aggregates.
func (q Query[T]) Having(conds ...Cond[T]) Query[T] {
	q.load.Having = append(slices.Clip(q.load.Having), nodesOf(conds)...)
	return q
}

// Output says which field of a result R an expression of T goes into.
type Output[T, R any] struct {
	expr   query.Expr
	assign func(*R, value.Value) error
}

// Into sends an expression to the field that selector points to. NULL leaves the field zero.
func Into[T, R, V any](e Expr[T, V], selector func(*R) *V) Output[T, R] {
	return Output[T, R]{e.expr, func(r *R, v value.Value) error { return e.decode(selector(r), v) }}
}

// IntoPtr is [Into] for a pointer field, which NULL leaves nil.
func IntoPtr[T, R, V any](e Expr[T, V], selector func(*R) **V) Output[T, R] {
	return Output[T, R]{e.expr, func(r *R, v value.Value) error {
		if v.IsNull() {
			return nil
		}
		*selector(r) = new(V)
		return e.decode(*selector(r), v)
	}}
}

// Project returns the query's rows or groups as plain structs, which are not managed. If every output is a [SQLExpr],
// which may be an aggregate, the rows are sorted only if the query has an order, a limit or an offset.
func Project[T, R any](ctx context.Context, q Query[T], outputs ...Output[T, R]) ([]R, error) {
	if err := q.refuseIf(len(outputs) == 0, "Project needs at least one output").check(); err != nil {
		return nil, err
	}
	exprs, aggregates, perRow := make([]query.Expr, len(outputs)), false, false
	for i, o := range outputs {
		exprs[i], aggregates, perRow = o.expr, aggregates || query.Aggregates(o.expr.Node), perRow || query.PerRow(o.expr.Node)
	}
	switch windowed := q.load.Limited || q.load.Offset > 0; {
	case q.grouped():
		q.load.Order = slices.Clip(q.load.Order)
		for _, e := range q.load.Group {
			q.load.Order = append(q.load.Order, query.Order{Expr: e})
		}
	case aggregates && windowed:
		return nil, misuse("a limit or offset would apply to the one row of aggregates, not to the rows that they are taken over; remove it")
	case aggregates:
		q.load.Order = nil
	case perRow || windowed || q.load.Order != nil: // otherwise it is the user's SQL, which may aggregate
		q.load.Order = query.ThenByKey(q.load.Order, q.load.From)
	}
	results := []R{}
	err := q.scan(ctx, exprs, func(row []value.Value) error {
		var r R
		for i, o := range outputs {
			if err := o.assign(&r, row[i]); err != nil {
				return misuse("output %d %w", i+1, err)
			}
		}
		results = append(results, r)
		return nil
	})
	if err != nil {
		return nil, err
	}
	return results, nil
}

// Values returns one expression for each of the query's rows or groups. NULL gives the zero value.
func Values[T, V any](ctx context.Context, q Query[T], e Expr[T, V]) ([]V, error) {
	return Project(ctx, q, Into(e, func(v *V) *V { return v }))
}

// Distinct returns the different values of an expression, ascending unless the query sorts by it otherwise.
func Distinct[T, V any](ctx context.Context, q Query[T], e Expr[T, V]) ([]V, error) {
	return Values(ctx, q.GroupBy(e), e)
}

// Scalar returns the one value of an expression, usually an aggregate over the query's rows. NULL gives the zero value.
func Scalar[T, V any](ctx context.Context, q Query[T], e Expr[T, V]) (none V, _ error) {
	switch values, err := Values(ctx, q, e); {
	case err != nil:
		return none, err
	case len(values) == 0:
		return none, fmt.Errorf("%w: no %s matches the query", pctx.ErrNotFound, q.load.From.Name)
	case len(values) > 1:
		return none, fmt.Errorf("%w: the expression has a value for each of %d rows; aggregate it, or use Values", ErrNotUnique, len(values))
	default:
		return values[0], nil
	}
}
