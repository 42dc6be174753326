package repo

import (
	"fmt"

	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// Cond is a condition on a T.
type Cond[T any] struct{ node query.Node }

func nodesOf[T any](conds []Cond[T]) []query.Node {
	nodes := make([]query.Node, len(conds))
	for i, c := range conds {
		nodes[i] = c.node
	}
	return nodes
}

// And matches if all the conditions do, and so always if there are none.
func And[T any](conds ...Cond[T]) Cond[T] { return Cond[T]{query.And(nodesOf(conds)...)} }

// Or matches if any of the conditions does, and so never if there are none.
func Or[T any](conds ...Cond[T]) Cond[T] { return Cond[T]{query.Or(nodesOf(conds)...)} }

// Not matches if the condition is false. A comparison with a NULL field is not false, so its negation does not match.
func Not[T any](cond Cond[T]) Cond[T] { return Cond[T]{query.Not{Node: cond.node}} }

// SQL is a condition written in SQL, for what the others cannot say. Each ? stands for an argument, which is bound, and
// a slice for its elements, or for one array where one goes, as in ANY(?); ?? is a question mark. Never build the text
// from a user's input.
func SQL[T any](sql string, args ...any) Cond[T] { return Cond[T]{query.Fragment(sql, args)} }

// Contains matches text that holds part. Case matters, and no character is a wildcard.
func Contains[T any, V ~string](e Expr[T, V], part string) Cond[T] {
	return match(e, driver.Match{Text: part})
}

// HasPrefix is [Contains] at the start of the text.
func HasPrefix[T any, V ~string](e Expr[T, V], prefix string) Cond[T] {
	return match(e, driver.Match{Text: prefix, Prefix: true})
}

// HasSuffix is [Contains] at the end of the text.
func HasSuffix[T any, V ~string](e Expr[T, V], suffix string) Cond[T] {
	return match(e, driver.Match{Text: suffix, Suffix: true})
}

// ContainsFold is [Contains] regardless of case.
func ContainsFold[T any, V ~string](e Expr[T, V], part string) Cond[T] {
	return match(e, driver.Match{Text: part, Fold: true})
}

// EqualFold matches the text regardless of case.
func EqualFold[T any, V ~string](e Expr[T, V], text string) Cond[T] {
	return match(e, driver.Match{Text: text, Prefix: true, Suffix: true, Fold: true})
}

func match[T, V any](e Expr[T, V], m driver.Match) Cond[T] {
	if e.codec != nil && e.expr.Kind != value.Text {
		return Cond[T]{&query.Invalid{Err: fmt.Errorf("a %s cannot be searched as text", e.expr.Kind)}}
	}
	return Cond[T]{query.Match{Node: e.expr.Node, Match: m}}
}

// Equal matches if two expressions have the same value.
func Equal[T, V any](a, b Expr[T, V]) Cond[T] {
	return Cond[T]{query.Compare{Left: a.beside(b), Operator: "=", Right: b.beside(a).Node}}
}

// Less matches if a is less than b.
func Less[T, V any](a, b Expr[T, V]) Cond[T] {
	return Cond[T]{query.Compare{Left: a.beside(b), Operator: "<", Right: b.beside(a).Node}}
}
