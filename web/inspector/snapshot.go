package inspector

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/steward/steward/pctx"
)

// maxCompared is how far into an identity map the search for changes goes.
const maxCompared = 10_000

// snapshot is the identity map of a unit of work at one moment.
type snapshot struct {
	kind     pctx.EventKind
	Unit     int
	Moment   string
	Entities []entity // those with changes first
	Total    int
	Changed  int
}

type entity struct {
	Name, Key  string
	State      string
	Fields     []field
	MoreFields int
}

type field struct {
	Name, Old, New string
	Secret         bool
	Collection     bool // Old and New are what was taken out and put in
}

// takeSnapshot keeps the identity map if e is about to make it clean or empty. reason is that of a flush.
func (rec *recording) takeSnapshot(e pctx.Event, unit int, reason string) {
	s := snapshot{kind: e.Kind, Unit: unit}
	room := maxSnapshots
	switch e.Kind {
	case pctx.EventFlush:
		s.Moment = "At the flush " + reason
		room -= 2 // a loop of flushes must leave room for how it ended
	case pctx.EventClear:
		s.Moment = "At Clear"
		room -= 2
	case pctx.EventRollback:
		s.Moment = "At the rollback"
	case pctx.EventClose:
		s.Moment = "At the end"
	default:
		return
	}
	if len(rec.snapshots) >= room {
		rec.totals.LostSnapshots++
		return
	}
	// Comparing runs the user's Valuers. One that panics must not break a rollback that would have done without it.
	defer func() {
		if recover() != nil {
			rec.totals.LostSnapshots++
		}
	}()
	var states []pctx.EntityState
	if states, s.Total = e.Entities(maxCompared); s.Total == 0 {
		return
	}
	var changed, clean []pctx.EntityState
	for _, state := range states {
		rec.secrets = rec.secrets || isHidden(state.Key)
		if state.New != (state.State == pctx.Removed) || len(state.Fields) > 0 {
			changed = append(changed, state)
		} else if len(clean) < maxEntities {
			clean = append(clean, state)
		}
	}
	s.Changed = len(changed)
	states = slices.Concat(changed, clean)
	for _, state := range states[:min(len(states), maxEntities)] {
		s.Entities = append(s.Entities, showEntity(state))
	}
	rec.snapshots = append(rec.snapshots, s)
}

var zeros = []string{showValue(nil), showValue(0), showValue(""), showValue(false), showValue(time.Time{})}

func showEntity(state pctx.EntityState) entity {
	e := entity{Name: state.Entity, Key: cmp.Or(showKey(state.Key), "no key yet")}
	switch {
	case state.State == pctx.Removed:
		e.State = "removed"
	case state.New:
		e.State = "new"
	case len(state.Fields) > 0:
		e.State = "changed"
	case state.ReadOnly:
		e.State = "read-only"
	default:
		e.State = "clean"
	}
	for _, change := range state.Fields {
		// Among the zeros of a new entity are the key, version and stamps that the flush is about to set.
		if state.New && !change.Secret && slices.Contains(zeros, showValue(change.New)) {
			continue
		}
		if len(e.Fields) == maxFields {
			e.MoreFields++
			continue
		}
		f := field{Name: change.Field, Secret: change.Secret}
		taken, _ := change.Old.([]any)
		put, _ := change.New.([]any)
		if f.Collection = len(taken)+len(put) > 0; f.Collection {
			f.Old, f.New = showMembers(taken), showMembers(put)
		} else if !f.Secret {
			if f.New = showValue(change.New); !state.New {
				f.Old = showValue(change.Old)
			}
		}
		e.Fields = append(e.Fields, f)
	}
	return e
}

func showMembers(keys []any) string {
	stored := slices.DeleteFunc(slices.Clone(keys), func(key any) bool { return key == nil })
	text := clip(showList(stored), maxValueBytes)
	if fresh := len(keys) - len(stored); fresh > 0 {
		text = strings.TrimPrefix(fmt.Sprintf("%s and %d new", text, fresh), " and ")
	}
	return text
}
