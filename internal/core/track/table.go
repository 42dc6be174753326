package track

import (
	"cmp"
	"iter"
	"slices"
	"sync"

	"github.com/steward/steward/internal/core/fault"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/value"
)

// Table is the entities of one type, and their identity map.
type Table struct {
	tracker *Tracker
	kind    *model.Type

	// The identity map. A removed entity stays in it for as long as it has a row, so that it is not loaded again.
	byNumber map[int64]*Entry
	byText   map[string]*Entry
	// unindexed is how many at the end of list have yet to be entered there. Entities that are known to be new to the
	// table wait for the first look-up, which most large results never see.
	unindexed int
	// byPtr is built on the first miss of a look-up by key, which a unit of work that only loads never has.
	byPtr map[mapping.Ptr]*Entry

	list    []*Entry // those that a flush looks at, in order of arrival
	idle    int      // how many of list it no longer does
	going   int      // how many are Removed or Held
	deleted map[mapping.Ptr]*Entry

	replaced map[value.Value]*Entry    // removed entities whose key another instance has taken
	awaited  map[value.Value][]delayed // edits to the collections of rows that have yet to be loaded
	history

	arena  mapping.Arena
	block  []Entry
	grown  int
	blocks []*entryBlock
}

type move struct {
	ref *mapping.Assoc
	key value.Value
}

// Type returns the type of the table's entities.
func (t *Table) Type() *model.Type { return t.kind }

// RecycledRows is the most rows for which memory goes to the next unit of work. A server's heap is small and its
// garbage collector runs often, so that pays, but a rare large job should not leave its memory behind.
const RecycledRows = 4096

type entryBlock [64]Entry

var spareEntries = sync.Pool{New: func() any { return new(entryBlock) }}

func (t *Table) newEntry(p mapping.Ptr) *Entry {
	if len(t.block) == 0 {
		if t.grown = min(max(1, 4*t.grown), len(entryBlock{})); t.grown < len(entryBlock{}) {
			t.block = make([]Entry, t.grown)
		} else {
			block := spareEntries.Get().(*entryBlock)
			t.block, t.blocks = block[:], append(t.blocks, block)
		}
	}
	e := &t.block[0]
	t.block = t.block[1:]
	e.ptr, e.table = p, t
	if t.byPtr != nil {
		t.byPtr[p] = e
	}
	return e
}

// recycle gives up the memory of a table whose entities have been released.
func (t *Table) recycle() {
	if len(t.list) > RecycledRows {
		return
	}
	t.arena.Recycle(t.kind.Type)
	// An association or a stream may still lead to an entry.
	if len(t.kind.Assocs) == 0 && !t.tracker.streamed {
		for _, block := range t.blocks {
			*block = entryBlock{}
			spareEntries.Put(block)
		}
	}
}

// count enters an entry in the lists and counts that its state and mode call for, and uncount takes it out.
func (t *Table) count(e *Entry) {
	switch watched := e.watched(); {
	case watched && !e.listed:
		t.index()
		t.list, e.listed = append(t.list, e), true
	case !watched && e.listed:
		t.idle++
	}
	switch e.state {
	case Removed, Held:
		t.going++
	case Deleted:
		put(&t.deleted, e.ptr, e)
	}
}

func (t *Table) uncount(e *Entry) {
	if !e.watched() && e.listed {
		t.idle--
	}
	switch e.state {
	case Removed, Held:
		t.going--
	case Deleted:
		delete(t.deleted, e.ptr)
	}
}

func put[K comparable, V any](m *map[K]V, key K, v V) {
	if *m == nil {
		*m = map[K]V{}
	}
	(*m)[key] = v
}

// Numeric reports whether a key uses the number of a Value, and not its text. A type's keys are all of one kind.
func Numeric(key value.Value) bool {
	return key.Kind == value.Int || key.Kind == value.Time || key.Kind == value.Bool || key.Kind == value.Float
}

// Get returns the entry with this key, or nil.
func (t *Table) Get(key value.Value) *Entry {
	t.index()
	switch {
	case Numeric(key):
		return t.byNumber[key.N]
	case key.IsNull():
		return nil
	}
	return t.byText[key.S]
}

func (t *Table) enter(e *Entry) {
	if Numeric(e.key) {
		put(&t.byNumber, e.key.N, e)
	} else if !e.key.IsNull() {
		put(&t.byText, e.key.S, e)
	}
}

// index completes the identity map. It must come before any use of that, and any other change to list.
func (t *Table) index() {
	if t.unindexed == 0 {
		return
	}
	waiting := t.list[len(t.list)-t.unindexed:]
	t.unindexed = 0
	if t.byNumber == nil && t.byText == nil {
		if Numeric(waiting[0].key) {
			t.byNumber = make(map[int64]*Entry, len(waiting))
		} else {
			t.byText = make(map[string]*Entry, len(waiting))
		}
	}
	for _, e := range waiting {
		t.enter(e)
	}
}

// unindex takes an entry out of the identity map, and gives the key back to any removed entity that it had replaced.
func (t *Table) unindex(e *Entry) {
	old := t.replaced[e.key]
	switch {
	case e.key.IsNull() && e.state != Detached:
	case old == e:
		delete(t.replaced, e.key)
	case t.Get(e.key) != e:
	case old != nil:
		delete(t.replaced, e.key)
		t.enter(old)
	case Numeric(e.key):
		delete(t.byNumber, e.key.N)
	default:
		delete(t.byText, e.key.S)
	}
	if e.state == Detached {
		delete(t.byPtr, e.ptr)
		// A job that lets entities go must not be kept from freeing them by the lists of blocks to recycle.
		t.blocks = nil
		t.arena.Forget()
	}
}

// Claim gives an entity that has no row its key, which may be NULL for now. It may take that of a removed entity or an
// orphan, whose row it then replaces.
func (e *Entry) Claim(key value.Value) error {
	t := e.table
	holder := t.Get(key)
	if holder != e && holder.Managed() && holder.isOrphan() {
		holder.condemn(parentless)
		holder = t.Get(key)
	}
	if holder == e || key.IsNull() && e.key.IsNull() {
		return nil
	}
	if holder.Managed() {
		return &fault.Constraint{Type: t.kind.Type, Columns: t.kind.Key,
			Err: fault.New(fault.ErrDuplicate, "another instance of %s is managed; change that one, or use Merge", holder)}
	}
	t.unindex(e)
	if holder != nil {
		put(&t.replaced, key, holder)
	}
	e.key = key
	t.enter(e)
	return nil
}

// Empty reports whether the table holds no entity, other than deleted ones.
func (t *Table) Empty() bool { return len(t.list)+len(t.byNumber)+len(t.byText) == 0 }

// EntryOf returns the entry of this very instance, in any state but Detached, or nil.
func (t *Table) EntryOf(p mapping.Ptr) *Entry {
	if p.IsNil() {
		return nil
	}
	if t.byPtr == nil {
		key, _ := t.kind.KeyOf(p)
		if e := t.Get(key); e != nil && e.ptr == p {
			return e
		}
		t.byPtr = make(map[mapping.Ptr]*Entry, len(t.list))
		for e := range t.All() {
			t.byPtr[e.ptr] = e
		}
	}
	return t.byPtr[p]
}

// InstanceOf returns the entry of the entity, or else of the instance that stands for it here, or nil.
func (t *Table) InstanceOf(p mapping.Ptr) *Entry {
	if e := t.EntryOf(p); e != nil || p.IsNil() {
		return e
	}
	if e := t.CopyOf(p); e != nil {
		return e
	}
	return t.Get(model.KeyOrNull(t.kind.Type, p))
}

// RowOf returns the entry that stands for the stored row with this key, which is the old one if it has been replaced.
func (t *Table) RowOf(key value.Value) *Entry { return cmp.Or(t.replaced[key], t.Get(key)) }

// Watched yields the entries that a flush looks at, including any that the loop itself adds.
func (t *Table) Watched() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for i := 0; i < len(t.list); i++ {
			if e := t.list[i]; e.watched() && !yield(e) {
				return
			}
		}
	}
}

// All yields the watched entries, and then the deleted and the read-only ones in no order.
func (t *Table) All() iter.Seq[*Entry] {
	return func(yield func(*Entry) bool) {
		for e := range t.Watched() {
			if !yield(e) {
				return
			}
		}
		for _, e := range t.deleted {
			if !yield(e) {
				return
			}
		}
		if t.tracker.untracked && yieldReadOnly(t.byNumber, yield) {
			yieldReadOnly(t.byText, yield)
		}
	}
}

func yieldReadOnly[K comparable](entries map[K]*Entry, yield func(*Entry) bool) bool {
	for _, e := range entries {
		if e.readOnly() && !yield(e) {
			return false
		}
	}
	return true
}

// compact must not be called during a loop over the table, which a hook may be in the middle of.
func (t *Table) compact() {
	if t.idle > len(t.list)/2 && !t.tracker.host.InHook() {
		t.index()
		t.idle, t.list = 0, slices.DeleteFunc(t.list, func(e *Entry) bool {
			e.listed = e.watched()
			return !e.listed
		})
	}
}
