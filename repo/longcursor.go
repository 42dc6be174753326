package repo

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// A cursor has to fit in a URL, and a text to sort by may be of any length. So when the values are long, each long text
// or byte string is abridged: its S is cut to its start, and its N, otherwise zero, is a digest of the whole.
const (
	longCursor   = 1024
	abridgedSize = 256
)

func (w *walk[T]) abridge(values []value.Value) []value.Value {
	size := 0
	for _, v := range values {
		size += len(v.S)
	}
	cutShort := slices.ContainsFunc(w.order, func(o query.Order) bool { return o.Proxy == driver.Prefix })
	if size <= longCursor && !cutShort {
		return values
	}
	values = slices.Clone(values)
	for i, v := range values {
		if w.mayAbridge(i, v) && len(v.S) > abridgedSize {
			values[i] = abridged(v)
		}
	}
	return values
}

func abridged(v value.Value) value.Value {
	sum, end := sha256.Sum256([]byte(v.S)), min(len(v.S), abridgedSize)
	for v.Kind == value.Text && end > 0 && end < len(v.S) && !utf8.RuneStart(v.S[end]) {
		end--
	}
	return value.Value{Kind: v.Kind, S: v.S[:end], N: int64(binary.BigEndian.Uint64(sum[:]) | 1)}
}

// mayAbridge keeps the key whole, since it leads back to the row.
func (w *walk[T]) mayAbridge(term int, v value.Value) bool {
	return (v.Kind == value.Text || v.Kind == value.Bytes) && !w.order[term].IsKey()
}

func (w *walk[T]) isAbridged(term int, v value.Value) bool { return v.N != 0 && w.mayAbridge(term, v) }

// restore makes the abridged values of the walk's position whole.
func (w *walk[T]) restore(ctx context.Context) error {
	var (
		terms   []int
		exprs   []query.Expr
		sameKey []query.Node
	)
	for i, v := range w.last {
		if w.isAbridged(i, v) {
			terms, exprs = append(terms, i), append(exprs, query.Expr{Node: query.Position(w.order[i])})
		} else if w.order[i].IsKey() {
			sameKey = append(sameKey, query.At(w.order[i], v))
		}
	}
	if terms == nil {
		return nil
	}
	result, lastRow := w.q, Cond[T]{query.And(sameKey...)}
	result.load.Order, result.load.Lock = nil, nil
	err := result.Where(lastRow).scan(ctx, exprs, func(row []value.Value) error {
		for i, term := range terms {
			if _, whole := driver.ProxyFor(row[i]); abridged(whole) == w.last[term] {
				w.last[term] = whole
			}
		}
		return nil
	})
	for _, term := range terms {
		if err == nil && w.isAbridged(term, w.last[term]) {
			err = w.settleForStart(ctx, result.Where(Not(lastRow)), term)
		}
	}
	return err
}

// settleForStart is for a value that has changed or gone. Its start has the same place among the other rows, unless one
// of them starts in the same way.
func (w *walk[T]) settleForStart(ctx context.Context, others Query[T], term int) error {
	start := &w.last[term]
	if start.N = 0; start.Kind == value.Text && w.order[term].Expr.Kind == value.Text {
		alike := query.Match{Node: w.order[term].Expr.Node, Match: driver.Match{Text: start.S, Prefix: true, Fold: true}}
		if found, err := others.Where(Cond[T]{alike}).Exists(ctx); err != nil || !found {
			return err
		}
	}
	return fmt.Errorf("%w: the long value at which it stood has changed; start again without one", ErrCursor)
}
