package plan

import (
	"cmp"
	"slices"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/value"
)

// rank is the part of a change that orders it, apart from a key that is not a number. The sort reads these instead of
// the changes, four times as many of which would not fit in the processor's cache.
type rank struct {
	key   int64
	shape int32
	table int16
	op    driver.Op
	flags uint8
}

const (
	isLate = 1 << iota
	isInteger
	isPending
)

func ranksOf(changes []Change) []rank {
	ranks := make([]rank, len(changes))
	for i := range changes {
		c := &changes[i]
		r := rank{key: c.Key.N, shape: int32(c.Shape), table: int16(c.Table), op: c.Op}
		if c.Late {
			r.flags = isLate
		}
		switch c.Key.Kind {
		case value.Int:
			r.flags |= isInteger
		case value.Pending:
			r.flags |= isPending
		}
		ranks[i] = r
	}
	return ranks
}

// class puts the rows that exist first, strictly by key, since those are the ones that lock. That also frees the values
// of constraints that the mapping does not know before inserts take them. Inserts go by shape, for larger steps.
func (r *rank) class() int64 {
	class := int64(r.table) << 33
	if r.op == driver.Insert {
		class += 1<<32 + int64(uint32(r.shape))
	}
	return class
}

func (s *sorter) compare(i, j int32) int {
	a, b := &s.ranks[i], &s.ranks[j]
	order := cmp.Compare(a.class(), b.class())
	if order == 0 && a.flags&b.flags&(isInteger|isPending) != 0 {
		order = cmp.Compare(a.key, b.key)
	} else if order == 0 {
		order = value.Compare(s.changes[i].Key, s.changes[j].Key)
	}
	if order != 0 {
		return order
	}
	return cmp.Compare(i, j)
}

// sort orders changes by compare. Many integer keys of one class, the usual large flush, take a radix sort.
func (s *sorter) sort(changes []int32) {
	const few = 256
	if slices.IsSortedFunc(changes, s.compare) {
		return
	}
	if len(changes) > few {
		s.sortByNumber(changes)
	}
	// This is one pass if that was enough.
	slices.SortFunc(changes, s.compare)
}

func (s *sorter) sortByNumber(changes []int32) {
	type item struct {
		key    uint32
		change int32
	}
	low, high := s.ranks[changes[0]].key, s.ranks[changes[0]].key
	for _, change := range changes {
		low, high = min(low, s.ranks[change].key), max(high, s.ranks[change].key)
	}
	span := uint64(high - low)
	if span == 0 || span>>32 != 0 {
		return
	}
	from, to := make([]item, len(changes)), make([]item, len(changes))
	for i, change := range changes {
		from[i] = item{uint32(s.ranks[change].key - low), change}
	}
	const bits = 9
	for shift := 0; span>>shift != 0; shift += bits {
		var next [1<<bits + 1]int32
		for _, it := range from {
			next[it.key>>shift%(1<<bits)+1]++
		}
		for i := 1; i < len(next); i++ {
			next[i] += next[i-1]
		}
		for _, it := range from {
			place := &next[it.key>>shift%(1<<bits)]
			to[*place] = it
			*place++
		}
		from, to = to, from
	}
	for i, it := range from {
		changes[i] = it.change
	}
}
