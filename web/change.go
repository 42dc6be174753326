package web

import (
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/http/jsonin"
)

// change makes the DTO that goes to PersistDTO or MergeDTO. The input itself would not do, since it
// cannot say "not sent": a hidden field would be cleared, a NULL would become zero, and a patch would
// rewrite collections that it never mentioned.
type change struct {
	goType  reflect.Type // a field for each of members
	members []member
	blurred []bool // the output, too, shows the member's NULL as zero
}

// widens reports whether m's column can be NULL but m cannot.
func widens(m member) bool {
	return m.Column != nil && m.Column.Codec.Base() != m.Column.Codec && !jsonin.Nullable(m.field.Type) ||
		m.Assoc != nil && m.Assoc.IsRef() && !m.Assoc.Required && !m.isKey() && m.Elem == nil && !jsonin.Nullable(m.field.Type)
}

func changeOf(members, shown []member) change {
	c := change{members: members}
	fields := make([]reflect.StructField, len(members))
	for i, m := range members {
		fields[i] = reflect.StructField{
			Name: fmt.Sprintf("%s_%d", m.Name, i),
			Type: m.field.Type,
			Tag:  reflect.StructTag(fmt.Sprintf("merge:%q json:%q", m.entityField(), strings.Join(m.keys, "/"))),
		}
		if widens(m) {
			fields[i].Type = reflect.PointerTo(m.field.Type)
		}
		c.blurred = append(c.blurred, slices.ContainsFunc(shown, func(o member) bool { return o.column() == m.column() && widens(o) }))
	}
	c.goType = reflect.StructOf(fields)
	return c
}

// dto returns the DTO for in, which was bound from body. For Create, entity is nil.
func (c change) dto(op Op, in any, body *jsonin.Node, entity mapping.Ptr) any {
	from, dto := reflect.ValueOf(in).Elem(), reflect.New(c.goType)
	for i, m := range c.members {
		v, sent, to := from.FieldByIndex(m.Index), m.in(body), dto.Elem().Field(i)
		switch {
		case m.isList() && op == Patch && sent == nil:
		case !widens(m):
			to.Set(v)
		case sent != nil && sent.Kind == jsonin.Null, sent == nil && op != Patch:
		case v.IsZero() && m.Assoc != nil && !refersToZero(m.Assoc, entity):
		case v.IsZero() && m.Assoc == nil && isNull(m, entity) && (sent == nil || op == Replace && c.blurred[i]):
		default:
			to.Set(v.Addr())
		}
	}
	return dto.Interface()
}

// emptyRemovedLists gives a patch's null its meaning for a collection, where MergeDTO takes nil for "keep".
func emptyRemovedLists(members []member, in mapping.Ptr, body *jsonin.Node) {
	for _, m := range members {
		if sent := m.in(body); m.isList() && sent != nil && sent.Kind == jsonin.Null {
			m.MakeElems(in, 0)
		}
	}
}

// refersToZero reports whether the entity's reference leads to a row whose key is zero, which otherwise stands for none.
func refersToZero(a *mapping.Assoc, entity mapping.Ptr) bool {
	return !entity.IsNil() && len(a.Columns) == 1 && a.Key(entity) == a.Columns[0].Zero()
}

func isNull(m member, entity mapping.Ptr) bool {
	if entity.IsNil() {
		return false
	}
	v, err := m.Column.Get(entity)
	return err == nil && v.IsNull()
}
