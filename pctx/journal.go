package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/value"
)

// journal is what a transaction has done: to the fields of entities, which a rollback takes back, and to rows, which
// AfterCommit hears of.
type journal struct {
	undo      []assignment
	shedUndo  []weakAssignment // older than all of undo
	pruneAt   int
	records   []record
	edits     []edit
	deletions []pastDeletion      // kept only inside a savepoint
	inserted  []*entry            // those that have collections
	versions  map[row]value.Value // what rows had before the updates that are no longer among the records
	final     bool                // the commit has succeeded, so nothing more will be taken back
}

// assignment is the value that a field had before the Manager gave it a key, a version or a stamp.
type assignment struct {
	entity mapping.Ptr
	column *mapping.Column
	old    value.Value
	uuid   bool
}

type weakAssignment struct {
	assignment // with no entity
	weak       mapping.Weak
}

func (j *journal) assign(entity mapping.Ptr, c *mapping.Column, v value.Value) error {
	j.note(entity, c)
	return c.Set(entity, v)
}

func (j *journal) assignUUID(entity mapping.Ptr, c *mapping.Column, v value.Value) error {
	j.undo = append(j.undo, assignment{entity, c, c.Zero(), true})
	return c.Set(entity, v)
}

// note records a field's value, which is about to change.
func (j *journal) note(entity mapping.Ptr, c *mapping.Column) {
	if j.final {
		return
	}
	if old, err := c.Get(entity); err == nil {
		j.undo = append(j.undo, assignment{entity: entity, column: c, old: old})
	}
}

func (a assignment) revert(keepUUIDs bool) {
	if !a.entity.IsNil() && (!a.uuid || !keepUUIDs) {
		_ = a.column.Set(a.entity, a.old) // the field has held this value
	}
}

// takeBack reverts the assignments from this one on.
func (j *journal) takeBack(from int, keepUUIDs bool) {
	for _, a := range slices.Backward(j.undo[from:]) {
		a.revert(keepUUIDs)
	}
	j.undo = j.undo[:from]
}

func (j *journal) takeBackAll(keepUUIDs bool) {
	j.takeBack(0, keepUUIDs)
	for _, a := range slices.Backward(j.shedUndo) {
		a.entity = a.weak.Ptr()
		a.revert(keepUUIDs)
	}
}

// shed stops the journal from keeping entities alive, so that a job which flushes and clears runs in flat memory.
func (tx *transaction) shed(alwaysListening bool) {
	if tx.depth > 0 { // a savepoint counts on the journal's length
		return
	}
	tx.edits, tx.inserted, tx.deletions = nil, nil, nil
	if !alwaysListening && tx.afterCommit == nil {
		tx.noteVersions()
		tx.records = nil
	}
	if len(tx.shedUndo) > tx.pruneAt {
		tx.shedUndo = slices.DeleteFunc(tx.shedUndo, func(a weakAssignment) bool { return a.weak.Ptr().IsNil() })
		tx.pruneAt = 2 * len(tx.shedUndo)
	}
	for _, a := range tx.undo {
		weak := a.entity.Weak()
		a.entity = mapping.Ptr{}
		tx.shedUndo = append(tx.shedUndo, weakAssignment{a, weak})
	}
	tx.undo = nil
}

func (j *journal) changes() []Change {
	changes := make([]Change, len(j.records))
	for i := range j.records {
		changes[i] = j.records[i].change()
	}
	return changes
}
