package pctx

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
)

// view is what an association of an entity that may not be managed holds.
type view struct {
	items, added, removed []mapping.Ptr
	moved                 []mapping.Ptr // children that have left for another parent
	whole                 bool          // items is all there is, not just what has been added
	unbound               bool          // the items do not point to the owner yet
}

func viewOf(a *mapping.Assoc, entity mapping.Ptr) view {
	if a.IsRef() || a.Peek(entity) == nil {
		state := a.State(entity)
		if state.Target.IsNil() {
			return view{whole: state.Touched && state.Key.IsNull()}
		}
		items := []mapping.Ptr{state.Target}
		return view{items: items, added: items, whole: true, unbound: !a.IsRef()}
	}
	c := a.Peek(entity)
	v := view{items: members(c), whole: c.Whole(), unbound: c.Owner == nil && a.Back != nil}
	held, added := mapping.Set(v.items), mapping.Set(c.Added)
	for _, item := range v.items {
		if _, ok := added[item]; ok {
			v.added = append(v.added, item)
		}
	}
	for i, item := range slices.Concat(c.Removed, c.Items) {
		if _, member := held[item]; member {
			continue
		}
		if a.Back != nil && !a.Back.State(item).IsNull() && !a.Back.Refers(item, entity) {
			v.moved = append(v.moved, item)
		} else if i < len(c.Removed) {
			v.removed = append(v.removed, item)
		}
	}
	return v
}
