package web

import (
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/http/jsonin"
)

// member is a field of a DTO that stands for one of its entity's.
type member struct {
	mapping.DTOField
	field reflect.StructField
	keys  []string // the way to it in JSON; nil if JSON does not show it
}

// membersOf returns those fields of a DTO that match. Not all need to, where a hook does the copying.
func membersOf(entity *mapping.Type, t reflect.Type) []member {
	dto, _ := mapping.DTOOf(entity, t)
	if dto == nil {
		return nil
	}
	var members []member
	for _, f := range dto.Fields {
		m := member{DTOField: f, field: t.FieldByIndex(f.Index), keys: keysTo(t, f.Index)}
		if f.Column != nil {
			if _, err := f.Column.Codec.For(m.field.Type); err != nil {
				continue
			}
		}
		if f.Column != nil || f.Assoc != nil {
			members = append(members, m)
		}
	}
	return members
}

func keysTo(t reflect.Type, index []int) []string {
	for _, f := range jsonin.Fields(t) {
		switch {
		case len(f.Index) > len(index) || !slices.Equal(f.Index, index[:len(f.Index)]):
		case len(f.Index) == len(index):
			return []string{f.Key}
		default:
			if rest := keysTo(f.Type, index[len(f.Index):]); rest != nil {
				return append([]string{f.Key}, rest...)
			}
		}
	}
	return nil
}

// column returns the one column that m stands for, or nil.
func (m member) column() *mapping.Column {
	if m.Assoc != nil && len(m.Assoc.Columns) == 1 {
		return m.Assoc.Columns[0]
	}
	return m.Column
}

func (m member) entityField() string {
	if m.Assoc != nil {
		return m.Assoc.Field
	}
	return m.Column.Field
}

func (m member) isKey() bool {
	return m.Column != nil && m.Column.IsKey || m.Assoc != nil && m.Assoc.IsRef() && m.Assoc.Columns[0].IsKey
}

func (m member) isList() bool { return m.Assoc != nil && m.Assoc.Many }

func (m member) pointer() string { return jsonin.Pointer(m.keys...) }

// in returns m's value in a body, or nil if it is absent.
func (m member) in(body *jsonin.Node) *jsonin.Node {
	if m.keys == nil {
		return nil
	}
	for _, key := range m.keys {
		if body = body.Member(key); body == nil {
			return nil
		}
	}
	return body
}

// names translates between an entity's columns and what clients call them.
type names struct {
	entity  *mapping.Type
	members []member // those of the output, then those of the input
}

func namesOf(entity *mapping.Type, types ...reflect.Type) names {
	n := names{entity: entity}
	for _, t := range types {
		for _, m := range membersOf(entity, t) {
			repeats := func(o member) bool { return o.column() == m.column() && slices.Equal(o.keys, m.keys) }
			if m.keys != nil && !slices.ContainsFunc(n.members, repeats) {
				n.members = append(n.members, m)
			}
		}
	}
	return n
}

// of returns the name that clients know a column by, if any.
func (n names) of(c *mapping.Column) (string, bool) {
	for _, m := range n.members {
		if m.column() == c {
			return strings.Join(m.keys, "."), true
		}
	}
	return "", false
}

// column returns the column with that JSON name, or failing that with that Go name in any case, or nil.
func (n names) column(name string) *mapping.Column {
	for _, m := range n.members {
		if strings.Join(m.keys, ".") == name {
			return m.column()
		}
	}
	for _, c := range n.entity.Columns {
		if c.Ref == nil && strings.EqualFold(name, c.Field) ||
			c.Ref != nil && len(c.Ref.Columns) == 1 && (strings.EqualFold(name, c.Field) || strings.EqualFold(name, c.Field+"ID")) {
			return c
		}
	}
	return nil
}
