package web

import (
	"cmp"
	"errors"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/problem"
	"github.com/steward/steward/pctx"
)

// locate makes an error about the entity's fields point into the body, whose names may differ.
func (s *server[T, ID, In, Out]) locate(err error) error {
	if _, chosen := errors.AsType[*Problem](err); chosen {
		return err
	}
	if invalid, ok := errors.AsType[*pctx.ValidationError](err); ok && invalid.Entity == s.entity.Name {
		located := *invalid
		located.Fields = slices.Clone(invalid.Fields)
		for i, f := range located.Fields {
			if pointer, ok := s.input.pointerTo(f.Field); ok {
				located.Fields[i].Pointer = pointer
			}
			if other, ok := s.input.pointerTo(f.Param); ok && !strings.Contains(f.Field, ".") {
				if message, compares := validate.Comparison(f.Rule, other[1:]); compares {
					located.Fields[i].Message = message
				}
			}
		}
		return &located
	}
	if broken, ok := errors.AsType[*pctx.ConstraintError](err); ok && broken.Entity == s.entity.Name {
		located := *problem.From(err)
		located.Errors = nil
		fault := FieldError{Code: "constraint", Detail: "conflicts with other data, or refers to something that does not exist"}
		if errors.Is(err, pctx.ErrDuplicate) {
			fault = FieldError{Code: "unique", Detail: "is already taken"}
		}
		for _, field := range broken.Fields {
			if fault.Pointer, ok = s.input.pointerTo(field); ok {
				located.Errors = append(located.Errors, fault)
			}
		}
		return errors.Join(&located, err)
	}
	return err
}

// locateIn does so for a typed handler, whose body is tied to no entity: a Go name that the error would show is taken
// for the body's field of that name. body may be nil.
func locateIn(body reflect.Type, err error) error {
	if _, chosen := errors.AsType[*Problem](err); chosen || body == nil {
		return err
	}
	located := *problem.From(err)
	if len(located.Errors) == 0 {
		return err
	}
	located.Errors = slices.Clone(located.Errors)
	for i, e := range located.Errors {
		located.Errors[i].Pointer = pointerIn(body, e.Pointer)
	}
	return errors.Join(&located, err)
}

// pointerIn replaces the Go names in a pointer by t's JSON names. It changes nothing unless every step is found.
func pointerIn(t reflect.Type, pointer string) string {
	steps := strings.Split(pointer, "/")
	for i := 1; i < len(steps); i++ {
		switch t = jsonin.Deref(t); t.Kind() {
		case reflect.Slice, reflect.Array, reflect.Map:
			t = t.Elem()
		case reflect.Struct:
			f, ok := fieldFor(t, steps[i])
			if !ok {
				return pointer
			}
			t, steps[i] = f.Type, strings.TrimPrefix(jsonin.Pointer(f.Key), "/")
		default:
			return pointer
		}
	}
	return strings.Join(steps, "/")
}

// fieldFor returns the field with that JSON name, or else the one that MergeDTO would match with that Go name.
func fieldFor(t reflect.Type, name string) (jsonin.Field, bool) {
	if f, ok := jsonin.FieldByKey(t, name); ok {
		return f, true
	}
	for _, goName := range []string{name, name + "ID"} {
		for _, f := range jsonin.Fields(t) {
			if cmp.Or(strings.TrimPrefix(f.Tag.Get("merge"), "-"), f.Name) == goName {
				return f, true
			}
		}
	}
	return jsonin.Field{}, false
}
