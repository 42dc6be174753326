package repo

import (
	"context"
	"iter"
	"math"
	"reflect"
	"slices"
	"time"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/query"
	"github.com/steward/steward/internal/core/value"
)

// Page is one numbered page of a result.
type Page[T any] struct {
	Items  []*T  `json:"items"`
	Number int   `json:"number"` // from 1
	Size   int   `json:"size"`
	Total  int64 `json:"total"` // entities on all pages
	Pages  int64 `json:"pages"`
}

// HasNext reports whether a later page has entities.
func (p Page[T]) HasNext() bool { return int64(p.Number) < p.Pages }

func (q Query[T]) paged(size int) Query[T] {
	return q.refuseIf(size < 1 || size > math.MaxInt32, "a page's size must be from 1 to 2147483647").
		refuseIf(q.load.Limited || q.load.Offset > 0, "a paged query takes no limit or offset of its own")
}

// Page returns the page with this number, counted from 1, and the total. Rows that are inserted or deleted between two
// calls shift the pages, and the database reads all that it skips; [Query.Seek] has neither fault.
func (q Query[T]) Page(ctx context.Context, number, size int) (page Page[T], err error) {
	if err := q.paged(size).refuseIf(number < 1 || number > math.MaxInt32, "a page's number must be from 1 to 2147483647").check(); err != nil {
		return page, err
	}
	skipped := (number - 1) * size
	if page.Items, err = q.Offset(skipped).Limit(size).All(ctx); err != nil {
		return page, err
	}
	page.Number, page.Size, page.Total = number, size, int64(skipped+len(page.Items))
	if len(page.Items) == size || len(page.Items) == 0 && number > 1 { // otherwise this is the last page, which says it all
		if page.Total, err = q.Count(ctx); err != nil {
			return Page[T]{}, err
		}
	}
	page.Pages = (page.Total + int64(size) - 1) / int64(size)
	return page, nil
}

// Slice is one page of a walk through a result.
type Slice[T any] struct {
	Items []*T   `json:"items"`
	Next  string `json:"next"` // the cursor of the following page, or empty after the last
}

// Seek returns up to size entities after a cursor, which is empty for the first page. A walk shows each unchanged row
// exactly once. A cursor that is damaged, or comes from another order, gives [ErrCursor].
//
// A cursor is safe in a URL. It is not encrypted: it holds the last entity's values for the terms of the order.
// Of long texts it holds only the start, and the next call reads the rest from that entity's row. If they have changed
// by then, and another row starts with the same 256 bytes, the place is lost and the error is ErrCursor.
func (q Query[T]) Seek(ctx context.Context, cursor string, size int) (page Slice[T], err error) {
	if err := q.paged(size).check(); err != nil {
		return page, err
	}
	w := newWalk(q)
	if cursor != "" {
		if w.last, err = w.parseCursor(cursor); err == nil {
			err = blameCursor(w.restore(ctx))
		}
		if err != nil {
			return page, err
		}
	}
	switch page.Items, _, err = w.step(ctx, size); {
	case err != nil && cursor != "":
		return Slice[T]{}, blameCursor(err)
	case err != nil:
		return Slice[T]{}, err
	case w.more:
		page.Next = w.cursor()
	}
	return page, nil
}

// Stream yields the entities in flat memory. They are read in chunks, as by Seek, so no connection is held between
// chunks and the loop may use repositories and lazy loads. On a large table the order needs an index.
//
// The entities are read-only, and are detached when the loop leaves their chunk. To change one, find it by its key, which
// sends nothing. After an error there is nothing more.
func (q Query[T]) Stream(ctx context.Context) iter.Seq2[*T, error] {
	const first, most, budget = 256, 8192, 2 << 20 // rows, rows and bytes in a chunk
	return func(yield func(*T, error) bool) {
		if err := q.refuseIf(q.load.Lock != nil, "a stream cannot lock").check(); err != nil {
			yield(nil, err)
			return
		}
		w, left := newWalk(q), math.MaxInt
		if w.q.load.Streamed = true; q.load.Limited {
			left = q.load.Limit
		}
		for size := first; left > 0; size = max(1, min(most, 4*size, size*budget/max(1, w.bytes))) {
			size = min(size, left)
			if !w.yieldChunk(ctx, size, yield) || !w.more {
				return
			}
			left, w.q.load.Offset = left-size, 0
		}
	}
}

// walk goes through a result by the values of the last row seen.
type walk[T any] struct {
	q      Query[T]
	order  []query.Order // total
	codecs []*mapping.Codec
	last   []value.Value
	more   bool
	bytes  int // roughly, of the latest step
}

var exactTime, _ = mapping.NewCodec(reflect.TypeFor[time.Time]()) // every time has a codec

func newWalk[T any](q Query[T]) *walk[T] {
	w := &walk[T]{q: q, order: query.ThenByKey(q.load.Order, q.load.From), codecs: slices.Clone(q.codecs)}
	for _, o := range w.order[len(w.codecs):] {
		w.codecs = append(w.codecs, o.Expr.Node.(query.Column).Codec)
	}
	for i, codec := range w.codecs {
		// A position cut to the field's precision would lie before its own row, if the column holds more, and never advance.
		if codec != nil && codec.Kind == value.Time {
			w.codecs[i] = exactTime
		}
	}
	return w
}

// step reads the next rows. The position comes from the row, not the entity, which may have been changed in memory.
func (w *walk[T]) step(ctx context.Context, size int) (items []*T, release func(), err error) {
	q, places := w.q, make([]int, len(w.order))
	for i, o := range w.order {
		if c, plain := o.Expr.Node.(query.Column); plain {
			places[i] = c.Index
		} else {
			places[i], q.load.Exprs = len(q.load.From.Columns)+len(q.load.Exprs), append(q.load.Exprs, o.Expr)
		}
	}
	if w.last != nil {
		q = q.Where(Cond[T]{query.After(w.order, w.last)})
	}
	rows, last := 0, make([]value.Value, len(places))
	w.bytes = 0
	q.load.Row = func(row []value.Value) bool {
		if rows++; rows > size {
			return false
		}
		for i, place := range places {
			last[i] = row[place]
		}
		for _, v := range row {
			w.bytes += 16 + len(v.S)
		}
		return true
	}
	q = q.Limit(size + 1) // the extra row only tells that there is more
	items, err = q.run(ctx)
	w.last, w.more = last, rows > size
	for i := 0; i < len(last) && err == nil && w.more; i++ {
		// A float32 must be compared as the database has it, which may be more precise.
		if last[i].Kind != value.Float || w.codecs[i].Kind != value.Float {
			last[i], err = w.codecs[i].Normalize(last[i])
		}
	}
	return items, q.load.Release, err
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
