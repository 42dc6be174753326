package plan

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// node is the part of a change that the sorter needs. Nodes are numbered in the order in which they would go if none
// waited for another. So sorting them is sorting their numbers, and rows with neighbouring keys, which are those most
// likely to be linked, lie together in memory.
type node struct {
	change int32
	shape  int32
	table  int16
	op     driver.Op
	late   bool
}

// class puts the rows that exist first, strictly by key, since those are the ones that lock. That also frees the values
// of constraints that the mapping does not know before inserts take them. Inserts go by shape, for larger steps.
func (n node) class() int64 {
	class := int64(n.table) << 33
	if n.op == driver.Insert {
		class += 1<<32 + int64(uint32(n.shape))
	}
	return class
}

// few is the most that a comparison sort puts in order faster than a radix sort.
const few = 256

func nodesOf(changes []Change) []node {
	nodes := make([]node, len(changes))
	for i := range changes {
		c := &changes[i]
		nodes[i] = node{change: int32(i), shape: int32(c.Shape), table: int16(c.Table), op: c.Op, late: c.Late}
	}
	compare := func(a, b node) int {
		if order := cmp.Compare(a.class(), b.class()); order != 0 {
			return order
		}
		return cmp.Or(value.Compare(changes[a.change].Key, changes[b.change].Key), cmp.Compare(a.change, b.change))
	}
	switch {
	case slices.IsSortedFunc(nodes, compare):
	case len(nodes) <= few:
		slices.SortFunc(nodes, compare)
	default:
		return sortMany(nodes, changes, compare)
	}
	return nodes
}

// sortMany sorts by number where it can, and by compare only the classes whose keys are not numbers of one kind that lie
// within 32 bits of each other.
func sortMany(nodes []node, changes []Change, compare func(a, b node) int) []node {
	type class struct {
		id, low, high int64
		kind          value.Kind // of every key, or Null
		size          int
		items         []uint64 // each a key less low, above the index of its change
	}
	var classes []*class
	var recent [61]*class // a look-up here takes no branch that shuffled changes would mispredict
	classOf := func(n node) *class {
		id := n.class()
		slot := &recent[uint64(id)%uint64(len(recent))]
		if *slot == nil || (*slot).id != id {
			i, found := slices.BinarySearchFunc(classes, id, func(c *class, id int64) int { return cmp.Compare(c.id, id) })
			if key := changes[n.change].Key; !found {
				classes = slices.Insert(classes, i, &class{id: id, low: key.N, high: key.N, kind: key.Kind})
			}
			*slot = classes[i]
		}
		return *slot
	}
	for i, n := range nodes {
		c, key := classOf(n), &changes[i].Key
		if c.low, c.high, c.size = min(c.low, key.N), max(c.high, key.N), c.size+1; key.Kind != c.kind {
			c.kind = value.Null
		}
	}
	for _, c := range classes {
		c.items = make([]uint64, 0, c.size)
	}
	for i, n := range nodes {
		c := classOf(n)
		c.items = append(c.items, uint64(changes[i].Key.N-c.low)<<32|uint64(i))
	}
	sorted := make([]node, 0, len(nodes))
	for _, c := range classes {
		span := uint64(c.high - c.low)
		numeric := (c.kind == value.Int || c.kind == value.Pending) && span>>32 == 0 && c.size > few
		if numeric {
			c.items = radixSorted(c.items, 32, span)
		}
		for _, item := range c.items {
			sorted = append(sorted, nodes[uint32(item)])
		}
		if !numeric {
			slices.SortFunc(sorted[len(sorted)-c.size:], compare)
		}
	}
	return sorted
}

func sortNumbers(numbers []int32) {
	switch {
	case len(numbers) <= few:
		slices.Sort(numbers)
	case !slices.IsSorted(numbers):
		copy(numbers, radixSorted(numbers, 0, uint64(slices.Max(numbers))))
	}
}

// radixSorted returns the items in a stable order of their bits from the given one up, which make a number that is at
// most largest. It overwrites them.
func radixSorted[T int32 | uint64](items []T, from int, largest uint64) []T {
	const bits = 9
	spare := make([]T, len(items))
	for shift := from; largest != 0; shift, largest = shift+bits, largest>>bits {
		var next [1<<bits + 1]int32
		for _, item := range items {
			next[item>>shift&(1<<bits-1)+1]++
		}
		for i := 1; i < len(next); i++ {
			next[i] += next[i-1]
		}
		for _, item := range items {
			place := &next[item>>shift&(1<<bits-1)]
			spare[*place] = item
			*place++
		}
		items, spare = spare, items
	}
	return items
}
