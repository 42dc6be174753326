package repo

import (
	"context"
	"iter"
	"math"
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
		if err = w.resume(cursor); err == nil {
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
