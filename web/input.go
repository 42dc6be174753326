package web

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/http/jsonin"
)

// input is what a resource knows of its input type.
type input struct {
	goType  reflect.Type
	entity  *mapping.Type
	names   names
	shape   *jsonin.Shape
	members []member // nil if the type need not match the entity

	creation, update change
}

// inputOf studies in. If it is mapped, the library copies it to or from entities, so every field must match.
func inputOf(n names, in, out reflect.Type, mapped bool) (*input, error) {
	if !jsonin.IsRecord(in) {
		return nil, fmt.Errorf("the input type %s must be a struct", in)
	}
	if err := jsonin.Check(in); err != nil {
		return nil, err
	}
	i := &input{goType: in, entity: n.entity, names: n, shape: jsonin.ShapeOf(in, out)}
	for _, m := range n.members {
		if len(m.keys) == 1 && i.shape.Notes[m.keys[0]] == nil && (m.Column != nil && m.Column == n.entity.Version) {
			i.shape.Notes[m.keys[0]] = &jsonin.Note{Rules: "min=1"} // read, unlike the rest of what is echoed
		}
	}
	if !mapped {
		return i, nil
	}
	if _, err := mapping.DTOOf(n.entity, in); err != nil {
		return nil, fmt.Errorf("the input type %s cannot be copied to %s:\n%w\n"+
			`correct the type, or tag such a field merge:"-" and apply it in Create and Update`, in, n.entity.Name, err)
	}
	i.members = membersOf(n.entity, in)
	if err := annotate(i.shape, n.entity, in, true, map[*jsonin.Shape]bool{}); err != nil {
		return nil, err
	}
	written := slices.DeleteFunc(slices.Clone(i.members), func(m member) bool { return m.keys == nil || serverSets(n.entity, m) })
	shown := membersOf(n.entity, out)
	i.creation = changeOf(written, shown)
	i.update = changeOf(slices.DeleteFunc(slices.Clone(written), member.isKey), shown)
	return i, nil
}

func serverSets(entity *mapping.Type, m member) bool {
	return m.Column != nil && (entity.ServerManaged(m.Column) || m.Column == entity.UUID)
}

// annotate notes in shape what the entity's columns say about the members of its DTO.
func annotate(shape *jsonin.Shape, entity *mapping.Type, dto reflect.Type, top bool, done map[*jsonin.Shape]bool) error {
	if shape == nil || done[shape] {
		return nil
	}
	done[shape] = true
	for _, m := range membersOf(entity, dto) {
		if m.keys == nil {
			if top || serverSets(entity, m) {
				continue
			}
			return fmt.Errorf(`%s.%s is hidden from JSON, so every update would clear it; tag it merge:"-"`, dto, m.Name)
		}
		note := noteOn(shape, m.keys)
		if note == nil {
			continue
		}
		note.Column, note.Keys = m.Column != nil, m.isList() && m.Elem == nil
		switch c := m.column(); {
		case m.Elem != nil:
			if err := annotate(note.Shape, m.Assoc.Target, m.Elem.GoType, false, done); err != nil {
				return err
			}
		case c == nil:
		case c == entity.Version:
			note.Nullable, note.Rules = top, "omitempty,min=1"
		case serverSets(entity, m):
			note.ReadOnly = top || !c.IsKey // a child's key says which child it is
		default:
			note.Nullable = top && widens(m)
			note.NotNull = !c.Nullable && !c.IsKey && c.Kind != value.JSON && !jsonin.Nullable(c.Codec.GoType) || c.Ref != nil && c.Ref.Required
			if c.Kind == value.Text && !c.Custom {
				note.Size = c.Size
			}
			if c.Ref == nil && !c.IsKey && c.Tag != m.field.Tag {
				note.Rules = c.Tag.Get("validate")
			}
		}
	}
	return nil
}

func noteOn(shape *jsonin.Shape, keys []string) *jsonin.Note {
	for _, key := range keys[:len(keys)-1] {
		shape = shape.Note(key).Shape
	}
	if shape == nil {
		return nil
	}
	return shape.Notes[keys[len(keys)-1]]
}

// invalidInput validates in, passing over the fields that a client has no say in for this operation.
func invalidInput[In any](ctx context.Context, i *input, op Op, in *In) []FieldError {
	return slices.DeleteFunc(invalidFields(ctx, in), func(e FieldError) bool {
		return slices.ContainsFunc(i.members, func(m member) bool {
			if m.keys == nil {
				return e.Pointer == validate.Pointer(i.goType, m.Name)
			}
			unwritten := m.isKey() && op != Create || serverSets(i.entity, m) && (op == Create || m.Column != i.entity.Version)
			return unwritten && e.Pointer == m.pointer()
		})
	})
}

// sent returns a body's value for each member that matches and is not null.
func (i *input) sent(body *jsonin.Node, matches func(*mapping.Column) bool) iter.Seq2[member, *jsonin.Node] {
	return func(yield func(member, *jsonin.Node) bool) {
		for _, m := range i.names.members {
			if c, n := m.column(), m.in(body); c != nil && m.Elem == nil && matches(c) && n != nil && n.Kind != jsonin.Null && !yield(m, n) {
				return
			}
		}
	}
}

// version returns the version that a body names, or nil.
func (i *input) version(body *jsonin.Node) (*int64, []jsonin.Fault) {
	for m, n := range i.sent(body, func(c *mapping.Column) bool { return c == i.entity.Version }) {
		var version int64
		if complaint := jsonin.SetText(n.Text, reflect.ValueOf(&version).Elem()); complaint != "" {
			return nil, []jsonin.Fault{{Pointer: m.pointer(), Code: "type", Detail: complaint}}
		}
		return &version, nil
	}
	return nil, nil
}

const sameAsInURL = "must be the same as in the URL, or be left out"

// keyFaults refuses a body that names a key other than the entity's, or for a nil entity any key that the server makes.
// A zero is how a Go client leaves a key out.
func (i *input) keyFaults(body *jsonin.Node, entity mapping.Ptr) []jsonin.Fault {
	var faults []jsonin.Fault
	for m, n := range i.sent(body, func(c *mapping.Column) bool { return c.IsKey }) {
		c, key := m.column(), reflect.New(m.column().Codec.Base().GoType).Elem()
		read := n.Text == "" || jsonin.SetText(n.Text, key) == ""
		switch {
		case read && key.IsZero():
		case entity.IsNil():
			if serverSets(i.entity, m) {
				faults = append(faults, jsonin.Fault{Pointer: m.pointer(), Code: "generated", Detail: "is set by the server; leave it out"})
			}
		default:
			sent, _ := c.Codec.Encode(key.Interface()) // on failure NULL, which no key is
			if own, _ := c.Get(entity); !read || sent != own {
				faults = append(faults, jsonin.Fault{Pointer: m.pointer(), Code: "key", Detail: sameAsInURL})
			}
		}
	}
	return faults
}

// pointerTo returns where in a body a field of the entity is, given a Go path such as Lines[1].Quantity.
func (i *input) pointerTo(path string) (string, bool) {
	for _, m := range slices.Concat(i.members, i.names.members) {
		rest, ok := strings.CutPrefix(path, m.entityField())
		if ok && m.keys != nil && (rest == "" || rest[0] == '.' || rest[0] == '[') {
			return m.pointer() + validate.Pointer(m.field.Type, strings.TrimPrefix(rest, ".")), true
		}
	}
	return "", false
}
