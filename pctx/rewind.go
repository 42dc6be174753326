package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// edit is a collection as it was before a flush wrote its changes.
type edit struct {
	collection *mapping.Collection
	before     mapping.Collection
}

type row struct {
	kind *entityType
	key  value.Value
}

// rewind detaches every entity, leaving each as if nothing had been flushed, so that it can be persisted or merged again.
func (m *Manager) rewind(commitUnknown bool) {
	tx := &m.tx
	m.takeBackVersions()
	// If the commit did happen, an entity that kept its UUID cannot be inserted a second time.
	tx.takeBackAll(commitUnknown)
	m.unflush(0, 0)
	m.detachAll()
}

// unflush takes back what flushes did to associations, from these places in the journal on.
func (m *Manager) unflush(edits, inserted int) {
	tx := &m.tx
	for _, past := range slices.Backward(tx.edits[edits:]) {
		past.collection.Unflush(&past.before)
	}
	for _, e := range tx.inserted[inserted:] {
		e.keepOnlyAdded()
	}
	for t := range m.used() {
		if len(t.kind.Assocs) == 0 {
			continue
		}
		for e := range t.all() {
			if !e.stored {
				e.keepOnlyAdded()
			}
			for _, a := range t.kind.refs {
				// A key that was read from a row may be one that has just been taken back from the target.
				state, auto := a.State(e.ptr), a.Target.Auto
				if auto != nil && !state.Target.IsNil() && auto.IsZero(state.Target) && state.Key != auto.Zero() {
					state.SetTarget(state.Target)
				}
			}
		}
	}
	tx.edits, tx.inserted = tx.edits[:edits], tx.inserted[:inserted]
}

// keepOnlyAdded takes out of a new entity's collections the items that the Manager put there because they pointed at
// it. Its cascade would otherwise insert them beside those that a second attempt makes.
func (e *entry) keepOnlyAdded() {
	for _, a := range e.kind().collections {
		if c := a.Collection(e.ptr); ownerOf(c.Binding) == e && !e.table.wasDeleted(e.ptr) {
			added := mapping.Set(c.Added)
			c.Unloaded = false
			c.Drop(func(item mapping.Ptr) bool {
				_, ok := added[item]
				return !ok
			})
		}
	}
}

// noteVersions keeps the versions that updated rows first had. The number is bounded, since a job may update millions.
func (j *journal) noteVersions() {
	const most = 10_000
	for _, r := range j.records {
		if r.op != Update || r.assoc != nil || r.old == nil || r.kind.Version == nil || len(j.versions) == most {
			continue
		}
		if _, known := j.versions[row{r.kind, r.key}]; !known {
			if j.versions == nil {
				j.versions = map[row]value.Value{}
			}
			j.versions[row{r.kind, r.key}] = r.old[r.kind.Version.Index]
		}
	}
}

// takeBackVersions reaches the instances that were read from a row after its update. Another transaction may yet give
// the row that version, and merging such an instance would then overwrite its work.
func (m *Manager) takeBackVersions() {
	m.tx.noteVersions()
	for at, version := range m.tx.versions {
		if e := m.tableOf(at.kind).get(at.key); e != nil && e.stored {
			_ = at.kind.Version.Set(e.ptr, version) // the field's type has held this value
		}
	}
}
