package repo

import (
	"context"
	"errors"
	"fmt"

	"github.com/steward/steward/internal/core/query"
)

// ErrUnfiltered means that a bulk write has no condition that could leave out a row. Use [Query.AllRows] if that is meant.
var ErrUnfiltered = errors.New("repo: bulk write has no filter")

// Assignment gives a field of T a value in [Query.Update].
type Assignment[T any] struct {
	columns []query.Assignment
	err     error
}

func (e Expr[T, V]) assign(to query.Node) Assignment[T] {
	if c, ok := e.expr.Node.(query.Column); ok {
		return Assignment[T]{columns: []query.Assignment{{Column: c.Column, Value: to}}}
	}
	return Assignment[T]{err: errors.Join(errors.New("only a field of the entity itself can be assigned"), e.unbuilt())}
}

// Set assigns a value to the field.
func (e Expr[T, V]) Set(v V) Assignment[T] { return e.assign(e.bind(v)) }

// SetNull assigns NULL to the field.
func (e Expr[T, V]) SetNull() Assignment[T] { return e.assign(query.Value{}) }

// SetTo assigns to the field an expression of the row as it was.
func (e Expr[T, V]) SetTo(other Expr[T, V]) Assignment[T] { return e.assign(other.beside(e).Node) }

// AllRows allows a bulk write with no filter.
func (q Query[T]) AllRows() Query[T] {
	q.allRows = true
	return q
}

// Update changes the matching rows with one statement, and returns how many there were. It flushes first, raises their
// versions, sets their updated stamps, and refreshes those that are managed. It runs no hooks and no validate tags.
func (q Query[T]) Update(ctx context.Context, assignments ...Assignment[T]) (int64, error) {
	var set []query.Assignment
	for _, a := range assignments {
		if a.err != nil {
			return 0, misuse("%w", a.err)
		}
		if a.columns == nil {
			return 0, misuse("an assignment is its zero value; build it with a field's Set")
		}
		set = append(set, a.columns...)
	}
	return q.refuseIf(set == nil, "Update has nothing to assign").write(ctx, set, false)
}

// Delete deletes the matching rows with one statement, softly if T has that scope, and returns how many there were. It
// flushes first, and detaches those that are managed. It runs no hooks and no cascades.
func (q Query[T]) Delete(ctx context.Context) (int64, error) { return q.write(ctx, nil, false) }

// Purge is Delete that is never soft. With [pctx.WithDeleted] it reaches the rows that were deleted softly.
func (q Query[T]) Purge(ctx context.Context) (int64, error) { return q.write(ctx, nil, true) }

func (q Query[T]) write(ctx context.Context, set []query.Assignment, purge bool) (int64, error) {
	shaped := q.load.Limited || q.load.Offset > 0 || q.load.Lock != nil || q.grouped()
	if err := q.refuseIf(shaped, "a bulk write takes no limit, offset, lock or grouping; select the keys first").check(); err != nil {
		return 0, err
	}
	if always, constant := query.Constant(query.And(q.load.Where...)); always && constant && !q.allRows {
		return 0, fmt.Errorf("%w: it would reach every %s; add a condition, or call AllRows", ErrUnfiltered, q.load.From.Name)
	}
	return q.store.Write(ctx, query.Bulk{From: q.load.From, Set: set, Where: q.load.Where}, purge)
}
