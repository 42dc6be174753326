package repo

import (
	"context"
	"fmt"
	"slices"

	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// walk goes through a result by the positions of the last row seen. They come from the row, not from the entity, which
// may have been changed in memory, and whose fields may hold less than the database sorts by.
type walk[T any] struct {
	q     Query[T]
	order []query.Order // total
	last  []value.Value
	more  bool
	bytes int // roughly, of the latest step
}

func newWalk[T any](q Query[T]) *walk[T] {
	return &walk[T]{q: q, order: slices.Clone(query.ThenByKey(q.load.Order, q.load.From))}
}

// chunk is the result of one statement of a walk.
type chunk[T any] struct {
	items      []*T
	release    func()
	last, next []value.Value // the positions of its last row and of the one after it, if there is one
	strayNulls bool
}

// step reads the next rows. If the last of them turns out to need a proxy, it reads them again by that.
func (w *walk[T]) step(ctx context.Context, size int) (items []*T, release func(), err error) {
	for {
		c, err := w.read(ctx, size)
		if w.more = c.next != nil; err != nil || !w.more {
			return c.items, c.release, err
		}
		again, err := w.adoptProxies(&c)
		switch {
		case err != nil:
			return nil, c.release, err
		case !again:
			return c.items, c.release, w.advance(&c)
		case c.release != nil:
			c.release()
		}
	}
}

func (w *walk[T]) read(ctx context.Context, size int) (c chunk[T], err error) {
	q, places := w.q, make([]int, len(w.order))
	q.load.Order = w.order
	selected := func(n query.Node) int {
		q.load.Exprs = append(slices.Clip(q.load.Exprs), query.Expr{Node: n})
		return len(q.load.From.Columns) + len(q.load.Exprs) - 1
	}
	for i, o := range w.order {
		if column, plain := o.Expr.Node.(query.Column); plain && column.Auto && column.Kind == value.Int {
			places[i] = column.Index // a counter is its own position
		} else {
			places[i] = selected(query.Position(o))
		}
	}
	strayNulls := -1
	if w.last != nil {
		q = q.Where(Cond[T]{query.After(w.order, w.last)})
	} else if test := query.StrayNulls(&q.load.Select, w.order[0]); test != nil {
		strayNulls = selected(test)
	}
	positions := func(row []value.Value) []value.Value {
		values := make([]value.Value, len(places))
		for i, place := range places {
			values[i] = row[place]
		}
		return values
	}
	rows := 0
	w.bytes = 0
	q.load.Row = func(row []value.Value) bool {
		switch rows++; {
		case rows > size:
			c.next = positions(row)
			return false
		case rows == size:
			c.last, c.strayNulls = positions(row), strayNulls >= 0 && row[strayNulls].N != 0
		}
		for _, v := range row {
			w.bytes += 16 + len(v.S)
		}
		return true
	}
	q = q.Limit(size + 1) // the extra row tells that there is more
	c.items, err = q.run(ctx)
	c.release = q.load.Release
	return c, err
}

// adoptProxies changes the order as the chunk's last row requires, and reports whether it has.
func (w *walk[T]) adoptProxies(c *chunk[T]) (changed bool, err error) {
	for i := range w.order {
		var proxy driver.Proxy
		proxy, c.last[i] = driver.ProxyFor(c.last[i])
		_, c.next[i] = driver.ProxyFor(c.next[i])
		switch o := &w.order[i]; {
		case proxy == driver.NoProxy, o.Proxy != driver.NoProxy:
		case proxy == driver.Prefix && o.IsKey(): // only the whole key tells rows apart
		case proxy == driver.Rank && w.last != nil && !w.last[i].IsNull():
			return false, fmt.Errorf("%w: it does not suit the type of a column in the order; start again without one", ErrCursor)
		default:
			o.Proxy, changed = proxy, true
		}
	}
	return changed, nil
}

// advance moves past a chunk, unless going on from there would skip or repeat rows.
func (w *walk[T]) advance(c *chunk[T]) error {
	switch name := w.q.load.From.Name; {
	case slices.Equal(c.last, c.next):
		return misuse("two rows of %s have the same key, so a walk cannot go on between them; map a key that is unique", name)
	case slices.Equal(c.last, w.last):
		return misuse("the database does not compare the terms of this order of %s as it sorts them, so a walk cannot advance; use Page, or another order", name)
	}
	w.last = c.last
	w.order[0].StrayNulls = w.order[0].StrayNulls || c.strayNulls
	return nil
}

func (w *walk[T]) yieldChunk(ctx context.Context, size int, yield func(*T, error) bool) bool {
	items, release, err := w.step(ctx, size)
	if release != nil {
		defer release()
	}
	if err != nil {
		yield(nil, err)
		return false
	}
	for _, item := range items {
		if !yield(item, nil) {
			return false
		}
	}
	return true
}
