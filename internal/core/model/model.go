// Package model is a factory's view of its types: their order, join tables, statement shapes, scopes and table
// definitions. It is built once, shared by every unit of work, and sends no SQL.
package model

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/driver"
)

// Model is the types of one factory.
type Model struct {
	Types   []*Type  // in the order that a flush writes them
	Scoped  bool     // some type has a scope
	Markers *Markers // nil unless commits are settled

	dialect   driver.Dialect
	joins     []*Join
	byGoType  map[reflect.Type]*Type
	byMapping map[*mapping.Type]*Type
}

// New returns a model with no types. Add them, and then call [Model.Relate].
func New(dialect driver.Dialect) *Model {
	return &Model{dialect: dialect, byGoType: map[reflect.Type]*Type{}, byMapping: map[*mapping.Type]*Type{}}
}

// Add enters a type. One whose table is taken is entered all the same, so that its other mistakes are reported too.
func (m *Model) Add(k *Type) (err error) {
	for _, other := range m.Types {
		if other.Type == k.Type {
			return fmt.Errorf("%s is mapped twice; pass it once", k.Name)
		} else if k.Table != "" && strings.EqualFold(other.Table, k.Table) {
			err = fmt.Errorf("%s and %s both map to the table %q, which would give one row two instances; set Entity.Table", other.Name, k.Name, k.Table)
		}
	}
	m.Types, m.byGoType[k.GoType], m.byMapping[k.Type] = append(m.Types, k), k, k
	m.Scoped = m.Scoped || k.Scoped()
	return err
}

// TypeOf returns the model's view of a mapped type.
func (m *Model) TypeOf(t *mapping.Type) *Type { return m.byMapping[t] }

// Lookup returns the type that maps a Go struct, or nil.
func (m *Model) Lookup(goType reflect.Type) *Type { return m.byGoType[goType] }

// GoesWith reports whether the table, named with no schema, is one whose rows a flush deletes itself with those of k.
func (m *Model) GoesWith(k *Type, table string) bool {
	is := func(name string) bool { return strings.EqualFold(name[strings.IndexByte(name, '.')+1:], table) }
	if slices.ContainsFunc(m.leftToRules(k), func(ref *mapping.Assoc) bool { return is(m.TypeOf(ref.Owner).Table) }) {
		return false
	}
	return slices.ContainsFunc(k.Joins, func(s Side) bool { return is(s.Name) }) ||
		slices.ContainsFunc(k.Collections, func(a *mapping.Assoc) bool { return a.Removes && is(m.TypeOf(a.Target).Table) })
}

// CheckTargets lists the associations that lead to a type that has not been added.
func (m *Model) CheckTargets() error {
	var problems []error
	for _, k := range m.Types {
		for _, a := range k.Assocs {
			if m.TypeOf(a.Target) == nil {
				problems = append(problems, fmt.Errorf("%s leads to %s, which is not mapped; pass pctx.Entity[%[2]s]{} to NewFactory too", a, a.Target.Name))
			}
		}
	}
	return errors.Join(problems...)
}

// Relate works out what each type needs to know of the others.
func (m *Model) Relate() error {
	var problems []error
	m.sortTypes()
	uniques := 0
	for _, k := range m.Types {
		k.FirstUnique, uniques = int32(uniques), uniques+len(k.UniqueKeys)
		for _, a := range k.Assocs {
			target := m.TypeOf(a.Target)
			target.referenced, target.CascadedTo = target.referenced || a.IsRef(), target.CascadedTo || a.Cascade
		}
		for _, a := range k.Collections {
			target := m.TypeOf(a.Target)
			target.HeldBy = append(target.HeldBy, a)
			if a.Position != nil {
				target.Positions = append(target.Positions, a.Position)
			}
			if a.Through != nil {
				problems = append(problems, m.addJoin(a))
			} else if !slices.Contains(target.Parents, a.Back) {
				target.Parents = append(target.Parents, a.Back)
			}
		}
	}
	m.relateDeleteRules()
	for _, k := range m.Types {
		m.findInfluences(k)
		k.MayBeReferenced = slices.ContainsFunc(m.Types[k.Index+1:], func(later *Type) bool { return later.mayReferTo(k) })
		k.foldsASCII = m.dialect.Traits().Name == "sqlite"
		problems = append(problems, m.prepare(k))
	}
	if err := errors.Join(problems...); err != nil {
		return err
	}
	return m.checkIndexNames()
}

// sortTypes puts referenced tables first, and otherwise keeps the order given, which is all there is to go by for a
// foreign key that is mapped as a plain column.
func (m *Model) sortTypes() {
	var sorted []*Type
	seen := map[*Type]bool{}
	var visit func(*Type)
	visit = func(k *Type) {
		if !seen[k] {
			seen[k] = true
			for _, a := range k.Refs {
				visit(m.TypeOf(a.Target))
			}
			k.Index, sorted = len(sorted), append(sorted, k)
		}
	}
	for _, k := range m.Types {
		visit(k)
	}
	m.Types = sorted
}

// mayReferTo reports whether a plain column has the name and kind of a foreign key to the other type.
func (k *Type) mayReferTo(other *Type) bool {
	return slices.ContainsFunc(k.Columns, func(c *mapping.Column) bool {
		name, key := strings.ToLower(c.Name), other.Key[len(other.Key)-1]
		endsLikeKey := strings.HasSuffix(name, "id") || strings.HasSuffix(name, strings.ToLower(key.Name))
		return c.Ref == nil && c.Kind == key.Kind && endsLikeKey && (!c.IsKey || len(k.Key) > 1 || len(name) > len("id"))
	})
}

func (m *Model) findInfluences(k *Type) {
	k.Influences = []*Type{k}
	for i := 0; i < len(k.Influences); i++ {
		affected := k.Influences[i]
		for _, other := range m.Types {
			cascades := slices.ContainsFunc(other.Assocs, func(a *mapping.Assoc) bool {
				return a.Target == affected.Type && (a.Cascade || a.Removes || !a.IsRef())
			})
			// A change to a member may raise its owner's version.
			isMember := slices.ContainsFunc(affected.Collections, func(a *mapping.Assoc) bool {
				return a.Target == other.Type && a.Owned() && affected.Version != nil
			})
			follows := slices.ContainsFunc(other.FollowedBy, func(a *mapping.Assoc) bool { return a.Owner == affected.Type })
			if (cascades || isMember || follows) && !slices.Contains(k.Influences, other) {
				k.Influences = append(k.Influences, other)
			}
		}
	}
}
