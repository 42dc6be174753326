package track

import (
	"iter"
	"sync"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/model"
)

// Host is the Manager that a Tracker belongs to. Its lock guards the Tracker and the associations of its entities.
type Host interface {
	sync.Locker
	// InHook reports whether a hook is running, so that a call further up the stack may be using entries.
	InHook() bool
}

// Tracker is the entities of one unit of work.
type Tracker struct {
	// ReadOnly says that the transaction keeps no snapshots.
	ReadOnly bool

	host   Host
	model  *model.Model
	tables []*Table // by model.Type.Index; nil until used
	journal

	problem   error  // the first failure of an edit that had no way to report it
	revision  int    // rises with each change of state
	edits     int    // rises with each edit of an association
	flushes   uint32 // the number of the next one, from 1
	wrote     bool   // this transaction has changed rows
	replacing bool   // some collection may have been replaced since the last flush
	marked    bool   // some entry may have a past
	untracked bool   // some entity may be read-only
	streamed  bool   // a stream has been begun

	hasProvisional bool // some entity may be provisional
}

// Init prepares a Tracker for use.
func (t *Tracker) Init(host Host, m *model.Model) { t.host, t.model, t.flushes = host, m, 1 }

// Host returns what Init was given.
func (t *Tracker) Host() Host { return t.host }

// Table returns the entities of a type.
func (t *Tracker) Table(k *model.Type) *Table {
	if t.tables == nil {
		t.tables = make([]*Table, len(t.model.Types))
	}
	if t.tables[k.Index] == nil {
		t.tables[k.Index] = &Table{tracker: t, kind: k}
	}
	return t.tables[k.Index]
}

// TableOf is Table for the type at one end of an association.
func (t *Tracker) TableOf(k *mapping.Type) *Table { return t.Table(t.model.TypeOf(k)) }

// Tables yields the tables that have been used, including any that the loop itself starts to use further on.
func (t *Tracker) Tables() iter.Seq[*Table] {
	return func(yield func(*Table) bool) {
		for i := 0; i < len(t.tables); i++ {
			if table := t.tables[i]; table != nil && !yield(table) {
				return
			}
		}
	}
}

// Revision differs after any change of state or edit of an association, so a flush can tell when it has found them all.
func (t *Tracker) Revision() int { return t.revision + t.edits }

// Edits differs after any edit of an association.
func (t *Tracker) Edits() int { return t.edits }

// Revise changes the revision.
func (t *Tracker) Revise() { t.revision++ }

// TakeErr returns, once, the failure of an earlier edit that could not report it, such as Many.Add.
func (t *Tracker) TakeErr() error {
	err := t.problem
	t.problem = nil
	return err
}

func (t *Tracker) fail(err error) {
	if t.problem == nil {
		t.problem = err
	}
}

// TrackAll starts to watch the entities that a read-only transaction has left behind.
func (t *Tracker) TrackAll() {
	if !t.untracked {
		return
	}
	for table := range t.Tables() {
		for e := range table.All() {
			if e.mode == ReadOnly {
				e.Track()
			}
		}
	}
}
