package plan

import "slices"

// cycles tracks which changes could go next if edges were broken. Only an edge that lies on a cycle is ever broken.
type cycles struct {
	into      adjacency
	component []int32
	// For each tier and change, blocked counts the edges into it that the tier may not break, and free lists the changes
	// that have none. The first tier uses NULL; the second also counts on deferred constraints.
	blocked [2][]int32
	free    [2][]int32
	sorted  [2]int // how much of free is in an order that owes nothing to the order of the input
}

func (s *sorter) findCycles() *cycles {
	c := &cycles{
		into:      newAdjacency(len(s.nodes), s.edges, func(e *edge) int32 { return e.after }),
		component: s.components(),
	}
	for tier := range c.blocked {
		c.blocked[tier], c.free[tier] = make([]int32, len(s.nodes)), make([]int32, 0, len(s.nodes))
		for i := range s.edges {
			if e := &s.edges[i]; !e.done && !c.breakable(e, tier) {
				c.blocked[tier][e.after]++
			}
		}
		for i, n := range c.blocked[tier] {
			if n == 0 && s.pending[i] > 0 {
				c.free[tier] = append(c.free[tier], int32(i))
			}
		}
	}
	return c
}

func (c *cycles) breakable(e *edge, tier int) bool {
	return c.component[e.before] == c.component[e.after] && e.cure != noCure && (e.cure < standIn || tier == 1)
}

func (c *cycles) removed(e *edge) {
	for tier := range c.blocked {
		if !c.breakable(e, tier) {
			if c.blocked[tier][e.after]--; c.blocked[tier][e.after] == 0 {
				c.free[tier] = append(c.free[tier], e.after)
			}
		}
	}
}

// breakCycle makes one more change ready, and reports false if none can be.
func (s *sorter) breakCycle() bool {
	if s.cycles == nil {
		s.cycles = s.findCycles()
	}
	c := s.cycles
	for tier := range c.free {
		sortNumbers(c.free[tier][c.sorted[tier]:])
		for c.sorted[tier] = len(c.free[tier]); c.sorted[tier] > 0; {
			change := c.free[tier][0]
			c.free[tier], c.sorted[tier] = c.free[tier][1:], c.sorted[tier]-1
			if s.pending[change] > 0 {
				s.breakEdgesInto(change)
				return true
			}
		}
	}
	return false
}

func (s *sorter) breakEdgesInto(change int32) {
	for _, index := range s.cycles.into.of(change) {
		switch e := s.edges[index]; {
		case e.done, e.cure == dangle:
		case e.cure == fillLater, e.cure == standIn:
			s.plan.Fill = append(s.plan.Fill, Patch{e.after, e.tag})
		case e.cure == clearNow:
			s.plan.Clear = append(s.plan.Clear, Patch{e.before, e.tag})
		default:
			s.plan.Swapped = append(s.plan.Swapped, e.before, e.after)
		}
		s.satisfy(index)
	}
}

// findCycle walks back along edges that cannot be broken. Every change that is left has one, so the walk must loop.
func (s *sorter) findCycle() []int32 {
	at := int32(slices.IndexFunc(s.pending, func(n int32) bool { return n > 0 }))
	var path []int32
	for seen := map[int32]int{}; ; {
		if start, ok := seen[at]; ok {
			return path[start:]
		}
		seen[at], path = len(path), append(path, at)
		for _, index := range s.cycles.into.of(at) {
			if e := &s.edges[index]; !e.done && !s.cycles.breakable(e, 1) {
				at = e.before
				break
			}
		}
	}
}

// components labels the strongly connected components by Tarjan's method, with a stack of its own since a chain may be
// as long as the flush.
func (s *sorter) components() []int32 {
	type frame struct{ change, next int32 }
	n := len(s.nodes)
	number, low, component := make([]int32, n), make([]int32, n), make([]int32, n)
	calls, open := make([]frame, 0, n), make([]int32, 0, n)
	count := int32(0)
	enter := func(change int32) {
		count++
		number[change], low[change] = count, count
		calls, open = append(calls, frame{change: change}), append(open, change)
	}
	for root := range int32(n) {
		if number[root] == 0 {
			enter(root)
		}
		for len(calls) > 0 {
			top := &calls[len(calls)-1]
			at := top.change
			if start, end := s.edgesFrom(at); start+top.next < end {
				to := s.edges[start+top.next].after
				if top.next++; number[to] == 0 {
					enter(to)
				} else if component[to] == 0 {
					low[at] = min(low[at], number[to])
				}
				continue
			}
			if calls = calls[:len(calls)-1]; len(calls) > 0 {
				caller := calls[len(calls)-1].change
				low[caller] = min(low[caller], low[at])
			}
			for low[at] == number[at] && component[at] == 0 {
				component[open[len(open)-1]], open = number[at], open[:len(open)-1]
			}
		}
	}
	return component
}
