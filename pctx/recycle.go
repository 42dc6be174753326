package pctx

import (
	"sync"

	"github.com/steward/steward/internal/core/value"
)

// A server's heap is small and its garbage collector runs often, so the memory that one unit of work needed for
// tracking and flushing goes to the next.

// recycledRows is the most rows for which memory is kept. A rare large job should not leave its own behind.
const recycledRows = 4096

type entryBlock [64]entry

var (
	spareEntries = sync.Pool{New: func() any { return new(entryBlock) }}
	spareFlushes = sync.Pool{New: func() any { return new(flushing) }}
)

// recycle gives up the memory of a table whose entities have been released, when its Manager closes.
func (t *table) recycle() {
	if len(t.list) > recycledRows {
		return
	}
	t.arena.Recycle(t.kind.Type)
	// An association or a stream may still lead to an entry.
	if len(t.kind.Assocs) == 0 && !t.manager.streamed {
		for _, block := range t.blocks {
			*block = entryBlock{}
			spareEntries.Put(block)
		}
	}
}

// recycle gives up the memory of a flush that has succeeded. The error of one that has failed may point into it.
func (f *flushing) recycle() {
	if cap(f.changes) > recycledRows || cap(f.rows) > recycledRows {
		return
	}
	if f.recording {
		f.cells = nil
	}
	*f = flushing{changes: emptied(f.changes), rows: emptied(f.rows), cells: emptied(f.cells), args: emptied(f.args), mask: f.mask}
	spareFlushes.Put(f)
}

func emptied[E any](s []E) []E {
	clear(s)
	return s[:0]
}

// carve returns an empty slice with room for n values, from the unused end of buffer.
func carve(buffer *[]value.Value, n int) []value.Value {
	if cap(*buffer)-len(*buffer) < n {
		*buffer = make([]value.Value, 0, max(n, min(2*cap(*buffer), recycledRows)))
	}
	start := len(*buffer)
	*buffer = (*buffer)[:start+n]
	return (*buffer)[start : start : start+n]
}
