package pctx

import (
	"iter"
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// entry is a Manager's record of one entity. There is one for each, so it is kept small.
type entry struct {
	ptr   mapping.Ptr
	snap  mapping.Snapshot // zero until the row is stored, and while it is read-only
	key   value.Value      // NULL until it is known
	table *table
	group *group
	slot  int32 // its place among the changes of the flush under way

	stored   bool // the database has its row
	removed  bool
	detached bool
	readOnly bool
	streamed bool // it will be detached when its stream moves on
	named    bool // it was persisted by a call that named it
	cascaded bool // the cascade of a Persist has reached it
	lingers  bool // it was already removed when a collection that has its row was loaded
	orphaned bool // it has been taken out of a collection with the orphans option
	strayed  bool // it was removed only for want of a parent
	touched  bool // it must be updated even if no column has changed
}

// Entity implements mapping.Owner.
func (e *entry) Entity() mapping.Ptr { return e.ptr }

func (e *entry) kind() *entityType { return e.table.kind }
func (e *entry) managed() bool     { return e != nil && !e.removed && !e.detached }

// String names the entity in a message.
func (e *entry) String() string { return e.kind().describe(e.key) }

func (k *entityType) describe(key value.Value) string {
	if key.IsNull() {
		return "a new " + k.Name
	}
	if k.secretKey() {
		return k.Name + " " + hidden
	}
	return k.Name + " " + key.String()
}

// table is a Manager's entities of one type.
type table struct {
	manager *Manager
	kind    *entityType

	// The identity map. A removed entity stays in it until the flush, so that it is not loaded again.
	byNumber map[int64]*entry
	byText   map[string]*entry
	// unindexed is how many at the end of list have yet to be entered there. Entities that are known to be new to the
	// table wait for the first look-up, which most large results never see.
	unindexed int
	// byPtr is built on the first miss of a look-up by key, which a unit of work that only loads never has.
	byPtr map[mapping.Ptr]*entry
	// replaced holds removed entities whose key another instance has taken.
	replaced map[value.Value]*entry
	// deleted holds entities whose rows this transaction has deleted, which Persist can bring back.
	deleted map[mapping.Ptr]deletion
	// awaited holds, until the next flush, the children of entities that have not arrived.
	awaited map[awaited][]*entry
	// released holds the addresses of detached entities that nothing else would tell from new ones.
	released map[uintptr]value.Value

	list    []*entry // those that a flush looks at, in order of arrival; it may hold detached ones
	dead    int      // how many of list are detached
	removed int      // how many of list are removed

	arena  mapping.Arena
	block  []entry
	grown  int
	blocks []*entryBlock
}

func (m *Manager) tableOf(k *entityType) *table {
	if m.tables == nil {
		m.tables = make([]*table, len(m.factory.types))
	}
	if m.tables[k.index] == nil {
		m.tables[k.index] = &table{manager: m, kind: k}
	}
	return m.tables[k.index]
}

func (m *Manager) tableFor(t *mapping.Type) *table { return m.tableOf(m.factory.typeOf(t)) }

// used yields the tables that have been used, including any that the loop itself starts to use further on.
func (m *Manager) used() iter.Seq[*table] {
	return func(yield func(*table) bool) {
		for i := 0; i < len(m.tables); i++ {
			if t := m.tables[i]; t != nil && !yield(t) {
				return
			}
		}
	}
}

func (t *table) newEntry(p mapping.Ptr) *entry {
	if len(t.block) == 0 {
		if t.grown = min(max(1, 4*t.grown), len(entryBlock{})); t.grown < len(entryBlock{}) {
			t.block = make([]entry, t.grown)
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

// A type's keys are all of one kind, which uses either the number or the text of a Value.
func numeric(key value.Value) bool {
	return key.Kind == value.Int || key.Kind == value.Time || key.Kind == value.Bool || key.Kind == value.Float
}

func (t *table) get(key value.Value) *entry {
	switch t.index(); {
	case numeric(key):
		return t.byNumber[key.N]
	case key.IsNull():
		return nil
	}
	return t.byText[key.S]
}

func (t *table) put(e *entry) {
	switch {
	case numeric(e.key):
		if t.byNumber == nil {
			t.byNumber = map[int64]*entry{}
		}
		t.byNumber[e.key.N] = e
	case !e.key.IsNull():
		if t.byText == nil {
			t.byText = map[string]*entry{}
		}
		t.byText[e.key.S] = e
	}
}

// index completes the identity map. It must come before any use of that, and any other change to list.
func (t *table) index() {
	if t.unindexed == 0 {
		return
	}
	waiting := t.list[len(t.list)-t.unindexed:]
	if t.unindexed = 0; t.byNumber == nil && t.byText == nil {
		if numeric(waiting[0].key) {
			t.byNumber = make(map[int64]*entry, len(waiting))
		} else {
			t.byText = make(map[string]*entry, len(waiting))
		}
	}
	for _, e := range waiting {
		t.put(e)
	}
}

// enlist has flushes look at an entry.
func (t *table) enlist(e *entry) {
	t.index()
	t.list = append(t.list, e)
}

func (t *table) empty() bool { return len(t.list)+len(t.byNumber)+len(t.byText) == 0 }

// unput takes an entry out of the identity map, and gives the key back to any removed entity that it had replaced.
func (t *table) unput(e *entry) {
	t.index()
	old := t.replaced[e.key]
	switch {
	case old == e:
		delete(t.replaced, e.key)
	case t.get(e.key) != e:
	case old != nil:
		delete(t.replaced, e.key)
		t.put(old)
	case numeric(e.key):
		delete(t.byNumber, e.key.N)
	default:
		delete(t.byText, e.key.S)
	}
}

// entryOf returns the entry of this very instance, managed or removed, or nil.
func (t *table) entryOf(p mapping.Ptr) *entry {
	if t.byPtr == nil {
		key, _ := t.kind.KeyOf(p)
		if e := t.get(key); e != nil && e.ptr == p {
			return e
		}
		t.byPtr = make(map[mapping.Ptr]*entry, len(t.list))
		for e := range t.all() {
			t.byPtr[e.ptr] = e
		}
	}
	return t.byPtr[p]
}

// tracked yields the entries that a flush looks at, including any that the loop itself adds.
func (t *table) tracked() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for i := 0; i < len(t.list); i++ {
			if e := t.list[i]; !e.detached && !yield(e) {
				return
			}
		}
	}
}

// all yields the tracked entries, then the read-only ones in no order.
func (t *table) all() iter.Seq[*entry] {
	return func(yield func(*entry) bool) {
		for e := range t.tracked() {
			if !yield(e) {
				return
			}
		}
		if len(t.byNumber)+len(t.byText) == 0 || !t.manager.untracked {
			return
		}
		for _, e := range t.byNumber {
			if e.readOnly && !yield(e) {
				return
			}
		}
		for _, e := range t.byText {
			if e.readOnly && !yield(e) {
				return
			}
		}
	}
}

// compact must not be called during a loop over the table.
func (t *table) compact() {
	if t.dead > len(t.list)/2 && t.manager.hooks.Load() == 0 {
		t.index()
		t.list, t.dead = slices.DeleteFunc(t.list, func(e *entry) bool { return e.detached }), 0
	}
}

func (e *entry) setRemoved(removed bool) {
	if e.removed != removed {
		e.removed, e.lingers, e.strayed = removed, false, false
		if removed {
			e.table.removed++
		} else {
			e.table.removed--
		}
	}
}

// forget detaches one entry.
func (e *entry) forget() {
	if e.detached {
		return
	}
	t := e.table
	t.unput(e)
	delete(t.byPtr, e.ptr)
	// A job that lets entities go must not be kept from freeing them by the lists of blocks to recycle.
	t.blocks = nil
	t.arena.Forget()
	if !e.readOnly {
		t.dead++
	}
	e.setRemoved(false)
	e.release()
}

// release lets go of all that an entity, which keeps its entry alive through its associations, does not need.
func (e *entry) release() { e.detached, e.snap, e.group = true, mapping.Snapshot{}, nil }

// track starts to watch a read-only entity for changes, unless the whole unit of work is read-only.
func (e *entry) track() error {
	if !e.readOnly || e.detached {
		return nil
	}
	t := e.table
	if e.streamed || !t.manager.tx.options.ReadOnly {
		// What it has loaded is read-only too, or about to be detached. Loading it again puts that right.
		e.unload()
	}
	if e.streamed = false; t.manager.tx.options.ReadOnly {
		return nil
	}
	e.readOnly = false
	t.enlist(e)
	return e.snapshot()
}

func (e *entry) snapshot() error {
	if err := e.kind().Take(&e.snap, e.ptr, &e.table.arena); err != nil {
		return misuse(err)
	}
	return nil
}

// clear detaches every entity.
func (m *Manager) clear() {
	for t := range m.used() {
		// Only an entity with associations can reach its entry again, and only a hook can be in the middle of using one.
		if len(t.kind.Assocs) > 0 || m.hooks.Load() > 0 {
			for e := range t.all() {
				e.release()
			}
		}
		if m.closed && m.hooks.Load() == 0 {
			t.recycle()
		}
		*t = table{manager: m, kind: t.kind, released: t.released}
	}
	m.untracked = false
}
