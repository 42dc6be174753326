package plan

import (
	"math"

	"github.com/steward/steward/internal/core/value"
)

// index finds a change by a key or unique value, in each of several spaces. It is filled by giving the same entries to
// count and then to put.
type index []space

// space is an array where the values are integers that lie close together, as keys mostly are. A map of 100,000 entries
// outgrows the processor's cache, and then costs several times as much for each.
type space struct {
	size      int
	low, high int64
	mixed     bool // some value is not an integer

	dense  []int32 // by value less low: the change plus one
	sparse map[value.Value]int32
}

func (x *index) count(in int32, v value.Value, _ int32) {
	for int(in) >= len(*x) {
		*x = append(*x, space{low: math.MaxInt64, high: math.MinInt64})
	}
	s := &(*x)[in]
	s.size, s.low, s.high, s.mixed = s.size+1, min(s.low, v.N), max(s.high, v.N), s.mixed || v.Kind != value.Int
}

func (x *index) put(in int32, v value.Value, change int32) {
	const spread = 8 // the most places in the array for each value
	s := &(*x)[in]
	switch span := uint64(s.high - s.low); {
	case s.dense != nil || s.sparse != nil:
	case !s.mixed && span < spread*uint64(s.size):
		s.dense = make([]int32, span+1)
	default:
		s.sparse = make(map[value.Value]int32, s.size)
	}
	if s.dense != nil {
		s.dense[v.N-s.low] = change + 1
	} else {
		s.sparse[v] = change
	}
}

func (x index) get(in int32, v value.Value) (change int32, ok bool) {
	if int(in) >= len(x) || v.IsNull() {
		return 0, false
	}
	s := &x[in]
	if s.dense == nil {
		change, ok = s.sparse[v]
	} else if v.Kind == value.Int && v.N >= s.low && v.N <= s.high {
		change = s.dense[v.N-s.low] - 1
		ok = change >= 0
	}
	return change, ok
}
