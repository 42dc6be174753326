package web

import (
	"encoding"
	"encoding/json"
	"fmt"
	"reflect"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/http/jsonin"
)

// checkSecrets refuses an output type that would send a column tagged secret to clients. The entity is the one that
// it is filled from, or nil if that is not known.
func checkSecrets(entity *mapping.Type, out reflect.Type) error {
	return secretSearch{}.in(entity, out)
}

// secretSearch holds what has been searched, since a type may contain itself.
type secretSearch map[secretPlace]bool

type secretPlace struct {
	entity *mapping.Type
	goType reflect.Type
}

func (seen secretSearch) in(entity *mapping.Type, t reflect.Type) error {
	if t == nil || seen[secretPlace{entity, t}] || encodesItself(t) {
		return nil
	}
	seen[secretPlace{entity, t}] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array, reflect.Map:
		return seen.in(entity, t.Elem())
	case reflect.Struct:
	default:
		return nil
	}
	// An entity gives itself away by its tags, wherever it stands.
	for _, f := range jsonin.Fields(t) {
		if mapping.TaggedSecret(f.Tag) {
			return fmt.Errorf(`the output shows %s.%s, which is tagged secret; tag it json:"-", or reply with a type that lacks it`, t, f.Name)
		}
		if err := seen.in(nil, f.Type); err != nil {
			return err
		}
	}
	if entity == nil {
		return nil
	}
	for _, m := range membersOf(entity, t) {
		switch c := m.column(); {
		case m.keys == nil:
		case m.Elem != nil:
			if err := seen.in(m.Assoc.Target, m.Elem.GoType); err != nil {
				return err
			}
		case c != nil && c.Secret:
			return fmt.Errorf(`the output's field %s shows %s.%s, which is tagged secret; remove it, or if clients are meant to `+
				`see it, tag it merge:"-" and fill it in View`, m.Name, entity.Name, c.Field)
		}
	}
	return nil
}

func encodesItself(t reflect.Type) bool {
	p := reflect.PointerTo(t)
	return p.Implements(reflect.TypeFor[json.Marshaler]()) || p.Implements(reflect.TypeFor[encoding.TextMarshaler]())
}
