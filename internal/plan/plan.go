// Package plan orders the row changes of a flush. It is pure: it knows no entities, SQL or connections, and the same
// changes always give the same plan.
//
// A row is inserted before the rows that refer to it and deleted after them, and a unique value is freed before it is
// taken. Within that, rows go by table and then key, so that two flushes lock in the same order.
package plan

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/value"
)

// Change is the insert, update or delete of one row.
type Change struct {
	Op    driver.Op
	Table int         // tables go in this order; putting referenced ones first makes for fewer steps
	Key   value.Value // of kind Pending, with N its own index among the changes, if the database will make it
	Shape int         // only changes with the same Shape can share a step
	Links []Link
	// Late makes it wait until nothing else can go, and then go by table in reverse. It is for a delete that foreign keys
	// unknown to the caller may forbid any earlier.
	Late bool
}

// Link is a foreign key or a unique value that a change lets go of, takes, or both. NULL stands for neither.
type Link struct {
	Old, New value.Value
	Space    int32 // the Table referred to, or a number for the unique constraint
	Tag      int32 // the caller's, to know the link in a Patch
	Unique   bool
	Nullable bool
}

// Plan is the order of a flush: Clear, then Steps, then Fill.
type Plan struct {
	// Clear are links to set to NULL first, by an UPDATE of their own.
	Clear []Patch
	// Steps are groups of changes, by index, that have one table and shape and do not depend on each other.
	Steps [][]int32
	// Fill are links that their step must write as NULL, and that an UPDATE sets afterwards.
	Fill []Patch
	// Swapped are changes that take a unique value before it is freed, because neither side can be NULL meanwhile. Only a
	// deferred constraint allows that.
	Swapped []int32
}

// Patch names a link of a change.
type Patch struct{ Change, Tag int32 }

// CycleError lists changes that each wait for the next, through foreign keys that cannot be NULL.
type CycleError struct{ Changes []int32 }

func (*CycleError) Error() string { return "rows depend on each other in a cycle" }

// Build orders the changes.
func Build(changes []Change) (Plan, error) {
	s := sorter{graph: newGraph(changes), changes: changes}
	for i := range changes {
		for changes[i].Table >= len(s.ready) {
			s.ready, s.late = append(s.ready, nil), append(s.late, nil)
		}
		if s.waiting(int32(i)) == 0 {
			s.release(int32(i))
		}
	}
	s.order = make([]int32, 0, len(changes))
	for s.sweep(); len(s.order) < len(changes); s.sweep() {
		if !s.breakCycle() {
			return Plan{}, &CycleError{Changes: s.findCycle()}
		}
	}
	s.plan.Clear, s.plan.Fill = s.sortPatches(s.plan.Clear), s.sortPatches(s.plan.Fill)
	return s.plan, nil
}

type sorter struct {
	graph
	changes []Change
	ready   [][]int32 // by table: changes that wait for nothing
	late    [][]int32 // likewise, but Late
	order   []int32
	cycles  *cycles
	plan    Plan
}

// sweep goes through the tables, taking all that is ready in each, until nothing is. Staying with a table until it has
// nothing left keeps steps large.
func (s *sorter) sweep() {
	for progress := true; progress; {
		progress = false
		for table := range s.ready {
			for len(s.ready[table]) > 0 {
				progress = true
				s.emit(&s.ready[table])
			}
		}
		for table := len(s.late) - 1; table >= 0 && !progress; table-- {
			if progress = len(s.late[table]) > 0; progress {
				s.emit(&s.late[table])
			}
		}
	}
}

func (s *sorter) release(change int32) {
	queues := s.ready
	if s.changes[change].Late {
		queues = s.late
	}
	table := s.changes[change].Table
	queues[table] = append(queues[table], change)
}

// emit empties a queue into the plan.
func (s *sorter) emit(queue *[]int32) {
	s.order = append(s.order, *queue...)
	wave := s.order[len(s.order)-len(*queue):]
	*queue = (*queue)[:0]
	slices.SortFunc(wave, s.compare)
	start := 0
	for i, index := range wave {
		if last := i == len(wave)-1; last || !s.sameStep(index, wave[i+1]) {
			s.plan.Steps, start = append(s.plan.Steps, wave[start:i+1:i+1]), i+1
		}
		for _, e := range s.edgesFrom(index) {
			s.satisfy(e)
		}
	}
}

func (s *sorter) sameStep(a, b int32) bool {
	return s.changes[a].Op == s.changes[b].Op && s.changes[a].Shape == s.changes[b].Shape
}

// compare puts the rows that exist first, strictly by key, since those are the ones that lock. It also frees the values
// of constraints that the mapping does not know before inserts take them.
func (s *sorter) compare(i, j int32) int {
	a, b := &s.changes[i], &s.changes[j]
	switch aNew, bNew := a.Op == driver.Insert, b.Op == driver.Insert; {
	case a.Table != b.Table:
		return cmp.Compare(a.Table, b.Table)
	case aNew && !bNew:
		return 1
	case bNew && !aNew:
		return -1
	case aNew && a.Shape != b.Shape:
		return cmp.Compare(a.Shape, b.Shape)
	}
	if order := value.Compare(a.Key, b.Key); order != 0 {
		return order
	}
	return cmp.Compare(i, j)
}

// satisfy removes an edge, because its first change has been made or because it has been broken.
func (s *sorter) satisfy(index int32) {
	e := &s.edges[index]
	if e.done {
		return
	}
	e.done = true
	if s.pending[e.after]--; s.pending[e.after] == 0 {
		s.release(e.after)
	}
	if s.cycles != nil {
		s.cycles.removed(e)
	}
}

func (s *sorter) sortPatches(patches []Patch) []Patch {
	slices.SortFunc(patches, func(a, b Patch) int {
		return cmp.Or(cmp.Compare(s.changes[a.Change].Table, s.changes[b.Change].Table), cmp.Compare(a.Tag, b.Tag), s.compare(a.Change, b.Change))
	})
	return slices.Compact(patches)
}
