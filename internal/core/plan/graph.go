package plan

import (
	"slices"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// cure is how an edge can be done without.
type cure uint8

const (
	noCure    cure = iota
	fillLater      // the later change writes NULL, and the link is set at the end
	clearNow       // the earlier change's link is set to NULL at the start
	standIn        // like fillLater, but with a value that leads nowhere
	dangle         // the foreign key leads nowhere for a while
	hope           // leave it to a deferred constraint
)

// edge says that one change goes before another.
type edge struct {
	before, after int32
	tag           int32
	cure          cure
	done          bool
}

type graph struct {
	edges   []edge  // in order of the earlier change
	from    []int32 // by change: where its edges start
	pending []int32 // by change: edges into it that are not done
}

// newGraph takes edges between indexes of changes, and makes them edges between nodes.
func newGraph(edges []edge, nodes []node) graph {
	if edges == nil {
		return graph{}
	}
	number, pending := make([]int32, len(nodes)), make([]int32, len(nodes))
	for i, n := range nodes {
		number[n.change] = int32(i)
	}
	for i := range edges {
		e := &edges[i]
		e.before, e.after = number[e.before], number[e.after]
		pending[e.after]++
	}
	from := newAdjacency(len(nodes), edges, func(e *edge) int32 { return e.before })
	g := graph{edges: make([]edge, len(edges)), from: from.start, pending: pending}
	for i, index := range from.edges {
		g.edges[i] = edges[index]
	}
	return g
}

// adjacency lists edges by change, in two flat slices because a slice for each change would cost an allocation each.
type adjacency struct{ start, edges []int32 }

func newAdjacency(changes int, edges []edge, end func(*edge) int32) adjacency {
	a := adjacency{start: make([]int32, changes+2), edges: make([]int32, len(edges))}
	for i := range edges {
		a.start[end(&edges[i])+2]++
	}
	for i := 2; i < len(a.start); i++ {
		a.start[i] += a.start[i-1]
	}
	for i := range edges {
		next := &a.start[end(&edges[i])+1]
		a.edges[*next] = int32(i)
		*next++
	}
	return a
}

func (a adjacency) of(change int32) []int32 { return a.edges[a.start[change]:a.start[change+1]] }

func (g *graph) edgesFrom(change int32) (start, end int32) {
	if g.edges == nil {
		return 0, 0
	}
	return g.from[change], g.from[change+1]
}

func (g *graph) waiting(change int32) int32 {
	if g.edges == nil {
		return 0
	}
	return g.pending[change]
}

func edgesOf(changes []Change) (edges []edge) {
	var inserted, deleted, freed index
	links := 0
	for i := range changes {
		links += len(changes[i].Links)
	}
	for _, enter := range []func(*index, int32, value.Value, int32){(*index).count, (*index).put} {
		for i := range changes {
			switch c := &changes[i]; {
			case c.Op == driver.Delete:
				enter(&deleted, int32(c.Table), c.Key, int32(i))
			case c.Op == driver.Insert && links > 0 && c.Key != (value.Value{Kind: value.Pending, N: int64(i)}):
				enter(&inserted, int32(c.Table), c.Key, int32(i))
			}
			for _, link := range changes[i].Links {
				if link.Unique && !link.Old.IsNull() {
					enter(&freed, link.Space, link.Old, int32(i))
				}
			}
		}
	}
	add := func(e edge) {
		if edges == nil {
			edges = slices.Grow(edges, links)
		}
		edges = append(edges, e)
	}
	for i := range changes {
		self := int32(i)
		if c := &changes[i]; c.Op == driver.Insert {
			if old, ok := deleted.get(int32(c.Table), c.Key); ok {
				add(edge{before: old, after: self})
			}
		}
		for _, link := range changes[i].Links {
			if link.Unique {
				if holder, ok := freed.get(link.Space, link.New); ok && holder != self {
					add(edge{before: holder, after: self, tag: link.Tag, cure: link.cure(clearNow, hope)})
				}
				continue
			}
			// A row may refer to itself, unless its key is yet to be made.
			if parent, ok := inserted.get(link.Space, link.New); ok && (parent != self || link.New.HasPending()) {
				add(edge{before: parent, after: self, tag: link.Tag, cure: link.cure(fillLater, link.loosely(link.New))})
			} else if link.New.Kind == value.Pending && changes[link.New.N].Table == int(link.Space) {
				add(edge{before: int32(link.New.N), after: self, tag: link.Tag, cure: link.cure(fillLater, link.loosely(link.New))})
			}
			// MySQL refuses to delete a row that refers to itself, so that link is cleared first where it can be.
			if parent, ok := deleted.get(link.Space, link.Old); ok && (parent != self || link.Nullable) {
				add(edge{before: self, after: parent, tag: link.Tag, cure: link.cure(clearNow, link.loosely(link.Old))})
			}
		}
	}
	return edges
}

// loosely returns the cure for a foreign key that cannot be NULL, and holds this key.
func (l Link) loosely(key value.Value) cure {
	switch {
	case !l.Deferred:
		return noCure
	case key.HasPending():
		return standIn
	}
	return dangle
}

func (l Link) cure(nullable, otherwise cure) cure {
	if l.Nullable {
		return nullable
	}
	return otherwise
}
