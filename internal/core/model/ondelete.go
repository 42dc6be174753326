package model

import (
	"slices"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// DeleteRules is what the ondelete options say of one type.
type DeleteRules struct {
	Follows    bool             // one of its references has cascade or setnull
	FollowedBy []*mapping.Assoc // such references, of any type, that lead to this one
	// Reaches has the references along which the database may go when a row of this type is deleted, however far.
	Reaches []*mapping.Assoc
}

func (m *Model) relateDeleteRules() {
	for _, k := range m.Types {
		for _, a := range k.Refs {
			if target := m.TypeOf(a.Target); a.Follows() {
				k.Follows, target.FollowedBy = true, append(target.FollowedBy, a)
			}
		}
	}
	for _, k := range m.Types {
		k.Reaches = m.reach(k.FollowedBy)
	}
}

// reach returns these references, and all those that their cascades lead on to.
func (m *Model) reach(first []*mapping.Assoc) []*mapping.Assoc {
	all := slices.Clone(first)
	for i := 0; i < len(all); i++ {
		for _, next := range m.TypeOf(all[i].Owner).FollowedBy {
			if all[i].OnDelete == driver.Cascade && !slices.Contains(all, next) {
				all = append(all, next)
			}
		}
	}
	return all
}

// Disturbs reports whether deleting a row of k may have the database delete or change rows of these types that the
// flush knows nothing of.
func (m *Model) Disturbs(k *Type, types []*mapping.Type) bool {
	return slices.ContainsFunc(m.reach(m.leftToRules(k)), func(ref *mapping.Assoc) bool { return slices.Contains(types, ref.Owner) })
}

// leftToRules returns the references to k whose rows the flush does not find when it deletes one. It finds those of a
// collection that cascades removal, unless a scope hides some.
func (m *Model) leftToRules(k *Type) []*mapping.Assoc {
	return slices.DeleteFunc(slices.Clone(k.FollowedBy), func(ref *mapping.Assoc) bool {
		return !m.TypeOf(ref.Owner).Scoped() && slices.ContainsFunc(k.Collections, func(a *mapping.Assoc) bool { return a.Back == ref && a.Removes })
	})
}

// Purges reports whether a flush deletes the links of a row that it deletes, or with inPlace, replaces by an UPDATE.
// Once the mapping states a rule for the table, the database does so itself, or refuses.
func (s Side) Purges(inPlace bool) bool {
	if inPlace {
		return s.OnDelete[s.Side] != driver.Restrict
	}
	return s.OnDelete == [2]driver.DeleteRule{}
}

// Protects reports whether a link keeps a row of this type from being deleted.
func (j *Join) Protects(k *Type) bool {
	return j.Types[0] == k && j.OnDelete[0] == driver.Restrict || j.Types[1] == k && j.OnDelete[1] == driver.Restrict
}
