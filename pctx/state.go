package pctx

import (
	"github.com/steward/steward/internal/core/track"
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
	t := m.tracker.Table(k)
	switch e := t.EntryOf(p); {
	case e.Managed():
		return Managed
	case e.Gone() && e.WasManaged():
		return Removed
	case t.WasDetached(p):
		return Detached
	}
	return Transient
}

// Contains reports whether this very instance is managed.
func (m *Manager) Contains(entity any) bool { return m.State(entity) == Managed }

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
	m.tracker.Table(k).EntryOf(p).Detach(func(e *track.Entry) { m.notifyOf(m.context(), EventDetach, e) })
}

// Clear detaches every entity and drops all pending changes. What has been flushed stays in the transaction.
func (m *Manager) Clear() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.notify(m.context(), Event{Kind: EventClear})
	m.tracker.Clear()
	m.tx.unplaced = nil
	if !m.listening() && m.tracker.Depth() == 0 {
		m.tx.records = nil
	}
}
