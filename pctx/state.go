package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// State is where an entity is in its life cycle, as one Manager sees it.
type State uint8

// The states.
const (
	Transient State = iota // new: it has no row, and the Manager does not know it
	Managed                // its changes will be written
	Detached               // it stands for a row, but its changes will not be written
	Removed                // its row will be deleted
)

func (s State) String() string { return name(s, "transient", "managed", "detached", "removed") }

func name[E ~uint8](e E, names ...string) string {
	if int(e) < len(names) {
		return names[e]
	}
	return "unknown"
}

// State returns the state of this very instance, and sends nothing. An instance that the Manager does not hold is
// detached if it has a version or a generated key, or if this Manager has detached it; otherwise it is transient.
func (m *Manager) State(entity any) State {
	m.mu.Lock()
	defer m.mu.Unlock()
	k, p, err := m.factory.inspect(entity)
	if err != nil {
		m.complain(err)
		return Transient
	}
	t := m.tableOf(k)
	key, _ := k.KeyOf(p)
	switch e := t.entryOf(p); {
	case e.managed():
		return Managed
	case e != nil || t.wasDeleted(p):
		return Removed
	case k.looksStored(p) || k.UUID != nil && !k.UUID.IsZero(p) || !key.IsNull() && t.released[p.Address()] == key:
		return Detached
	}
	return Transient
}

// Contains reports whether this very instance is managed.
func (m *Manager) Contains(entity any) bool { return m.State(entity) == Managed }

// looksStored reports whether the entity has something that only a flush gives.
func (k *entityType) looksStored(p mapping.Ptr) bool {
	return k.Auto != nil && !k.Auto.IsZero(p) || k.Version != nil && !k.Version.IsZero(p)
}

// remember notes an entity that is being detached, if State could not otherwise tell. The number noted is bounded,
// since a batch job may detach millions.
func (t *table) remember(e *entry) {
	const most = 10_000
	if k := t.kind; e.stored && k.Auto == nil && k.UUID == nil && k.Version == nil && len(t.released) < most {
		if t.released == nil {
			t.released = map[uintptr]value.Value{}
		}
		t.released[e.ptr.Address()] = e.key
	}
}

// Detach stops managing an entity, and what its loaded associations cascade to. Any pending INSERT, UPDATE or DELETE of
// theirs is dropped. An argument that is not an entity is logged as an error.
func (m *Manager) Detach(entity any) {
	m.mu.Lock()
	defer m.mu.Unlock()
	k, p, err := m.factory.inspect(entity)
	if err != nil {
		m.complain(err)
		return
	}
	if e := m.tableOf(k).entryOf(p); e != nil {
		before := e.snap
		m.detach(e)
		m.withdraw(e, before)
	}
	for t := range m.used() {
		t.compact()
	}
}

func (m *Manager) detach(e *entry) {
	m.notifyOf(m.context(), EventDetach, e)
	var next []*entry
	for _, a := range e.kind().Assocs {
		if a.Cascade {
			for _, item := range e.related(a, true) {
				if other := m.tableFor(a.Target).entryOf(item); other != nil {
					next = append(next, other)
				}
			}
		}
	}
	e.table.remember(e)
	e.forget()
	for _, other := range next {
		if !other.detached {
			m.detach(other)
		}
	}
}

// withdraw takes a detached entity out of the pending changes of collections, or their cascades would write it yet.
func (m *Manager) withdraw(e *entry, before mapping.Snapshot) {
	same := func(item mapping.Ptr) bool { return item == e.ptr }
	for _, a := range e.kind().heldBy {
		var owners []*entry
		switch {
		case a.Back != nil && before.IsZero():
			owners = []*entry{e.parent(a.Back)}
		case a.Back != nil:
			owners = []*entry{e.parent(a.Back), m.tableFor(a.Owner).get(before.Ref(a.Back))}
		case !e.stored:
			owners = slices.Collect(m.tableFor(a.Owner).tracked())
		}
		for _, owner := range owners {
			if owner == nil {
				continue
			}
			c := owner.collection(a)
			if !e.stored || slices.Contains(c.Added, e.ptr) {
				c.Drop(same)
			}
			if slices.Contains(c.Removed, e.ptr) {
				c.Removed = slices.DeleteFunc(slices.Clone(c.Removed), same)
			}
		}
	}
}

// Clear detaches every entity and drops all pending changes. What has been flushed stays in the transaction.
func (m *Manager) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notify(m.context(), Event{Kind: EventClear})
	m.detachAll()
	m.tx.shed(m.factory.config.AfterCommit != nil)
}

func (m *Manager) detachAll() {
	for t := range m.used() {
		for e := range t.all() {
			t.remember(e)
		}
	}
	m.clear()
}
