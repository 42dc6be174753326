package repo

import (
	"errors"
	"fmt"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/pctx"
)

// Path is an association of T to preload: a [RefField], a [ManyField], or the result of their With.
type Path[T any] interface {
	path(*T) (query.Path, error)
}

// association is what RefField and ManyField share.
type association[T, U any] struct {
	assoc *mapping.Assoc
	err   error
}

func locateAssoc[T, U, F any](selector func(*T) *F) association[T, U] {
	_, _, a, err := mapping.Locate(selector)
	return association[T, U]{a, err}
}

func (a association[T, U]) path(*T) (query.Path, error) {
	if a.assoc == nil && a.err == nil {
		return query.Path{}, errors.New("an association is its zero value; build it with repo.Ref or repo.Many")
	}
	return query.Path{Assoc: a.assoc}, a.err
}

// node returns what build makes of the association, if that could be found.
func (a association[T, U]) node(build func() query.Node) query.Node {
	if _, err := a.path(nil); err != nil {
		return &query.Invalid{Err: err}
	}
	return build()
}

func (a association[T, U]) exists(conds []Cond[U]) Cond[T] {
	return Cond[T]{a.node(func() query.Node { return query.Exists{Assoc: a.assoc, Where: And(conds...).node} })}
}

type nestedPath[T, U any] struct {
	association[T, U]
	then []Path[U]
}

func (n nestedPath[T, U]) path(*T) (query.Path, error) {
	p, err := n.association.path(nil)
	if err == nil {
		p.Then, err = pathsOf(n.then)
	}
	return p, err
}

func pathsOf[T any](paths []Path[T]) ([]query.Path, error) {
	out := make([]query.Path, len(paths))
	for i, p := range paths {
		if p == nil {
			return nil, misuse("a path to preload is nil")
		}
		var err error
		if out[i], err = p.path(nil); err != nil {
			return nil, misuse("%w", err)
		}
	}
	return out, nil
}

// RefField is a reference from T to U.
type RefField[T, U any] struct{ association[T, U] }

// Ref returns the reference that selector points to.
func Ref[T, U any](selector func(*T) *pctx.Ref[U]) RefField[T, U] {
	return RefField[T, U]{locateAssoc[T, U](selector)}
}

// With is the path through the reference to further associations.
func (r RefField[T, U]) With(paths ...Path[U]) Path[T] { return nestedPath[T, U]{r.association, paths} }

// Has matches if there is a target and it meets the conditions.
func (r RefField[T, U]) Has(conds ...Cond[U]) Cond[T] { return r.exists(conds) }

// Is matches if the reference points to target's row. With nil it is IsNull.
func (r RefField[T, U]) Is(target *U) Cond[T] {
	if target == nil {
		return r.IsNull()
	}
	return Cond[T]{r.node(func() query.Node {
		if !r.assoc.IsRef() {
			return query.Exists{Assoc: r.assoc, Where: holdsKey(r.assoc.Target.Key, r.assoc.Target, target)}
		}
		return holdsKey(r.assoc.Columns, r.assoc.Target, target)
	})}
}

// In matches if the reference points to the row of any of the targets. With none it is false.
func (r RefField[T, U]) In(targets ...*U) Cond[T] {
	conds := make([]Cond[T], len(targets))
	for i, target := range targets {
		conds[i] = r.Is(target)
	}
	return Or(conds...)
}

func holdsKey[U any](columns []*mapping.Column, t *mapping.Type, entity *U) query.Node {
	parts := make([]query.Node, len(columns))
	for i, c := range columns {
		parts[i] = query.Compare{Left: query.Of(c), Operator: "=", Right: query.KeyOf{Type: t, Entity: mapping.PtrOf(entity), Part: i}}
	}
	return query.And(parts...)
}

// IsNull matches if the reference points to nothing.
func (r RefField[T, U]) IsNull() Cond[T] {
	return Cond[T]{r.node(func() query.Node {
		if !r.assoc.IsRef() {
			return Not(r.Has()).node
		}
		return query.IsNull{Node: query.Column{Column: r.assoc.Columns[0]}}
	})}
}

// NotNull matches if the reference points to something.
func (r RefField[T, U]) NotNull() Cond[T] { return Not(r.IsNull()) }

// Set points the reference at target, or with nil at nothing, in [Query.Update].
func (r RefField[T, U]) Set(target *U) Assignment[T] {
	if _, err := r.path(nil); err != nil {
		return Assignment[T]{err: err}
	} else if !r.assoc.IsRef() {
		return Assignment[T]{err: fmt.Errorf("%s has no column; update the other side", r.assoc)}
	}
	var set Assignment[T]
	for i, c := range r.assoc.Columns {
		var to query.Node = query.Value{}
		if target != nil {
			to = query.KeyOf{Type: r.assoc.Target, Entity: mapping.PtrOf(target), Part: i}
		}
		set.columns = append(set.columns, query.Assignment{Column: c, Value: to})
	}
	return set
}

// Via returns an expression of a reference's target as one of T, to filter, sort, group or project by. It is NULL
// where there is no target. The target's key is read from T's own row.
func Via[T, U, V any](r RefField[T, U], e Expr[U, V]) Expr[T, V] {
	if _, err := r.path(nil); err != nil {
		return invalid[T, V](err)
	}
	for i, c := range r.assoc.Columns {
		if e.expr.Node == (query.Column{Column: r.assoc.Target.Key[i]}) {
			return Expr[T, V]{query.Of(c), e.codec}
		}
	}
	if e.codec == nil {
		return invalid[T, V](e.problem())
	}
	return Expr[T, V]{query.Expr{Node: query.Via{Assoc: r.assoc, Node: e.expr.Node}, Kind: e.expr.Kind, Nullable: true}, e.codec}
}

// ManyField is a collection of U in T.
type ManyField[T, U any] struct{ association[T, U] }

// Many returns the collection that selector points to.
func Many[T, U any](selector func(*T) *pctx.Many[U]) ManyField[T, U] {
	return ManyField[T, U]{locateAssoc[T, U](selector)}
}

// With is the path through the collection to further associations.
func (m ManyField[T, U]) With(paths ...Path[U]) Path[T] {
	return nestedPath[T, U]{m.association, paths}
}

// Any matches if some item meets the conditions.
func (m ManyField[T, U]) Any(conds ...Cond[U]) Cond[T] { return m.exists(conds) }

// Contains matches if the collection holds item's row.
func (m ManyField[T, U]) Contains(item *U) Cond[T] {
	return Cond[T]{m.node(func() query.Node {
		if item == nil {
			return query.Const(false)
		}
		return query.Exists{Assoc: m.assoc, Where: holdsKey(m.assoc.Target.Key, m.assoc.Target, item)}
	})}
}

// None matches if no item meets the conditions.
func (m ManyField[T, U]) None(conds ...Cond[U]) Cond[T] { return Not(m.exists(conds)) }

// Count is the number of items that meet the conditions.
func (m ManyField[T, U]) Count(conds ...Cond[U]) Expr[T, int64] {
	return computed[T, int64](m.node(func() query.Node { return query.CountOf{Assoc: m.assoc, Where: And(conds...).node} }), false)
}
