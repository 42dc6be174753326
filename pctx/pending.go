package pctx

import (
	"github.com/steward/steward/internal/core/changeset"
	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
	"github.com/steward/steward/internal/core/track"
	"github.com/steward/steward/internal/driver"
)

// Pending lists what a flush would write now. It sends nothing, so it leaves out what only a flush finds: the work of
// hooks, new versions and stamps, and rows that are not loaded.
func (m *Manager) Pending() ([]Change, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.closed {
		return nil, errClosed
	}
	m.tracker.Notice()
	going := m.tracker.Going()
	var records []changeset.Record
	for t := range m.tracker.Tables() {
		for e := range t.Watched() {
			if r, changed := preview(e, going[e]); changed {
				records = append(records, r)
			}
			for _, r := range previewCollections(e) {
				// Where only the children's rows change, those are the whole story, unless they have yet to be loaded.
				c := e.Collection(r.Assoc)
				unseen := c.Extent == mapping.Unloaded && (c.Replaced != nil || r.Old != nil)
				if !going[e] && (r.Assoc.Through != nil || r.Assoc.Owned() && t.Type().Version != nil && e.HasRow() || unseen) {
					records = append(records, r)
				}
			}
		}
	}
	return exportAll(records), nil
}

// preview returns the change to the entity's own row, if there is one.
func preview(e *track.Entry, going bool) (changeset.Record, bool) {
	k := e.Type()
	op, pending, versionOnly := e.Pending()
	r := changeset.Record{Type: k, Op: op, Key: model.KeyOrNull(k.Type, e.Entity())}
	if going && !e.HasRow() || !going && (!pending || versionOnly) {
		return r, false
	}
	if e.HasRow() {
		r.Key, r.Old = e.Key(), e.Snapshot().Values(k.Type)
	}
	if going {
		r.Op = driver.Delete
	} else {
		r.New, _ = k.Readable(e.Entity())
	}
	return r, true
}

// previewCollections returns the changes to the entity's collections.
func previewCollections(e *track.Entry) (records []changeset.Record) {
	for _, a := range e.Type().Collections {
		c := e.Collection(a)
		if !c.Dirty() {
			continue
		}
		links := changeset.Links{Edited: track.Edited{Owner: e, Assoc: a}}
		if a.Back != nil {
			links.Taken, links.Put = e.Moves(a)
		} else {
			links.Taken, links.Put, _ = e.Links(a, func(e *track.Entry) bool { return !e.Gone() })
		}
		if r := links.Record(); r.Old != nil || r.New != nil || c.Extent == mapping.Unloaded && c.Replaced != nil {
			records = append(records, r)
		}
	}
	return records
}
