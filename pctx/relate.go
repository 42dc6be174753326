package pctx

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
)

func (f *Factory) checkTargets() error {
	var problems []error
	for _, k := range f.types {
		for _, a := range k.Assocs {
			if f.typeOf(a.Target) == nil {
				problems = append(problems, fmt.Errorf("%s leads to %s, which is not mapped; pass pctx.Entity[%[2]s]{} to NewFactory too", a, a.Target.Name))
			}
		}
	}
	return errors.Join(problems...)
}

// relate works out what each type needs to know of the others.
func (f *Factory) relate() (problems []error) {
	f.sortTypes()
	uniques := 0
	for _, k := range f.types {
		k.firstUnique, uniques = int32(uniques), uniques+len(k.Uniques)
		for _, a := range k.refs {
			f.typeOf(a.Target).referenced = true
		}
		for _, a := range k.collections {
			target := f.typeOf(a.Target)
			target.heldBy = append(target.heldBy, a)
			if a.Through != nil {
				problems = append(problems, f.addJoin(a))
			}
		}
	}
	for _, k := range f.types {
		f.findInfluences(k)
		k.guessed = slices.ContainsFunc(f.types[k.index+1:], func(later *entityType) bool { return later.mayReferTo(k) })
		problems = append(problems, k.prepare(f))
	}
	return problems
}

// sortTypes puts referenced tables first, and otherwise keeps the order given, which is all there is to go by for a
// foreign key that is mapped as a plain column.
func (f *Factory) sortTypes() {
	var sorted []*entityType
	seen := map[*entityType]bool{}
	var visit func(*entityType)
	visit = func(k *entityType) {
		if !seen[k] {
			seen[k] = true
			for _, a := range k.refs {
				visit(f.typeOf(a.Target))
			}
			k.index, sorted = len(sorted), append(sorted, k)
		}
	}
	for _, k := range f.types {
		visit(k)
	}
	f.types = sorted
}

// mayReferTo reports whether a plain column has the name and kind of a foreign key to the other type.
func (k *entityType) mayReferTo(other *entityType) bool {
	return slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool {
		name, key := strings.ToLower(c.Name), other.Key[len(other.Key)-1]
		named := strings.HasSuffix(name, "id") || strings.HasSuffix(name, strings.ToLower(key.Name))
		return c.Ref == nil && c.Kind == key.Kind && named && (!c.IsKey || len(k.Key) > 1 || len(name) > len("id"))
	})
}

func (f *Factory) findInfluences(k *entityType) {
	k.influences = []*entityType{k}
	for i := 0; i < len(k.influences); i++ {
		affected := k.influences[i]
		for _, other := range f.types {
			cascades := slices.ContainsFunc(other.Assocs, func(a *mapping.Assoc) bool {
				return a.Target == affected.Type && (a.Cascade || a.Removes || !a.IsRef())
			})
			raisesVersion := affected.Version != nil &&
				slices.ContainsFunc(affected.collections, func(a *mapping.Assoc) bool { return a.Target == other.Type && a.Owned() })
			if (cascades || raisesVersion) && !slices.Contains(k.influences, other) {
				k.influences = append(k.influences, other)
			}
		}
	}
}
