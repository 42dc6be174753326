// Package plan orders the row changes of a flush. It is pure: it knows no entities, SQL or connections, and the same
// changes always give the same plan.
//
// A row is inserted before the rows that refer to it and deleted after them, and a unique value is freed before it is
// taken. Within that, rows go by table and then key, so that two flushes lock in the same order.
package plan

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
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
	// Early is for a delete that may free a unique value unknown to the caller. It goes before the inserts and updates
	// of its table, and so do the deletes that it waits for, unless they are only Late.
	Early bool
}

// Link is a foreign key or a unique value that a change lets go of, takes, or both. NULL stands for neither.
type Link struct {
	Old, New value.Value
	Space    int32 // the Table referred to, or a number for the unique constraint
	Tag      int32 // the caller's, to know the link in a Patch
	Unique   bool
	Nullable bool
	Deferred bool // of a foreign key: the database checks it at the commit, or never
}

// Plan is the order of a flush: Clear, then Steps, then Fill.
type Plan struct {
	// Clear are links to set to NULL first, by an UPDATE of their own.
	Clear []Patch
	// Steps are groups of changes, by index, that have one table and shape and do not depend on each other.
	Steps [][]int32
	// Fill are links that their step must write as NULL, or if they cannot be, with a stand-in, and that an UPDATE sets afterwards.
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
	s := sorter{nodes: nodesOf(changes)}
	s.graph = newGraph(edgesOf(changes), s.nodes)
	s.bringForward(changes)
	for i, n := range s.nodes {
		for int(n.table) >= len(s.ready) {
			s.early, s.ready, s.late = append(s.early, nil), append(s.ready, nil), append(s.late, nil)
		}
		if s.waiting(int32(i)) == 0 {
			s.release(int32(i))
		}
	}
	s.order, s.ends = make([]int32, 0, len(changes)), make([]int32, 0, min(len(changes), len(s.edges)+1))
	for s.sweep(); len(s.order) < len(changes); s.sweep() {
		if !s.breakCycle() {
			return Plan{}, &CycleError{Changes: s.toChanges(s.findCycle())}
		}
	}
	s.toChanges(s.order)
	start := int32(0)
	s.plan.Steps = slices.Grow(s.plan.Steps, len(s.ends))
	for _, end := range s.ends {
		s.plan.Steps, start = append(s.plan.Steps, s.order[start:end:end]), end
	}
	s.plan.Clear, s.plan.Fill, s.plan.Swapped = s.sortPatches(s.plan.Clear), s.sortPatches(s.plan.Fill), s.toChanges(s.plan.Swapped)
	return s.plan, nil
}

// toChanges replaces the numbers of nodes with the indexes of their changes.
func (s *sorter) toChanges(numbers []int32) []int32 {
	for i, n := range numbers {
		numbers[i] = s.nodes[n].change
	}
	return numbers
}

// sorter knows each change by the number of its node.
type sorter struct {
	graph
	nodes  []node
	ready  [][]int32       // by table: changes that wait for nothing
	late   [][]int32       // likewise, but Late
	early  [][]int32       // likewise, but by the table that they have been brought forward to
	before map[int32]int16 // that table, for each such change
	order  []int32
	ends   []int32 // where in order each step ends
	cycles *cycles
	plan   Plan
}

// bringForward finds the Early deletes of tables that also take new values, and the deletes that those wait for.
func (s *sorter) bringForward(changes []Change) {
	if !slices.ContainsFunc(s.nodes, func(n node) bool { return n.op == driver.Delete && changes[n.change].Early }) {
		return
	}
	written := map[int16]bool{}
	for _, n := range s.nodes {
		written[n.table] = written[n.table] || n.op != driver.Delete
	}
	s.before = map[int32]int16{}
	for i, n := range s.nodes { // referenced tables come first, so one pass reaches the children of children
		if n.op != driver.Delete || n.late && !changes[n.change].Early {
			continue
		}
		if changes[n.change].Early && written[n.table] {
			s.before[int32(i)] = n.table
		}
		for e, end := s.edgesFrom(int32(i)); e < end; e++ {
			own, has := s.before[int32(i)]
			if table, early := s.before[s.edges[e].after]; early && (!has || table < own) {
				s.before[int32(i)] = table
			}
		}
	}
}

// sweep goes through the tables, taking all that is ready in each, until nothing is. Staying with a table until it has
// nothing left keeps steps large.
func (s *sorter) sweep() {
	for progress := true; progress; {
		progress = false
		for table := range s.ready {
			for len(s.early[table])+len(s.ready[table]) > 0 {
				progress = true
				if len(s.early[table]) > 0 {
					s.emit(&s.early[table])
				} else {
					s.emit(&s.ready[table])
				}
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
	queues, table := s.ready, s.nodes[change].table
	if before, early := s.before[change]; early {
		queues, table = s.early, before
	} else if s.nodes[change].late {
		queues = s.late
	}
	queues[table] = append(queues[table], change)
}

// emit empties a queue into the plan.
func (s *sorter) emit(queue *[]int32) {
	s.order = append(s.order, *queue...)
	wave := s.order[len(s.order)-len(*queue):]
	*queue = (*queue)[:0]
	sortNumbers(wave)
	for i, index := range wave {
		if last := i == len(wave)-1; last || !s.sameStep(index, wave[i+1]) {
			s.ends = append(s.ends, int32(len(s.order)-len(wave)+i+1))
		}
		for e, end := s.edgesFrom(index); e < end; e++ {
			s.satisfy(e)
		}
	}
}

func (s *sorter) sameStep(a, b int32) bool {
	x, y := s.nodes[a], s.nodes[b]
	return x.table == y.table && x.op == y.op && x.shape == y.shape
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
		return cmp.Or(cmp.Compare(s.nodes[a.Change].table, s.nodes[b.Change].table), cmp.Compare(a.Tag, b.Tag), cmp.Compare(a.Change, b.Change))
	})
	for i, p := range patches {
		patches[i].Change = s.nodes[p.Change].change
	}
	return slices.Compact(patches)
}
