package jsonin

import (
	"fmt"
	"reflect"
)

// Check says why no JSON could be bound to a t, so that the mistake shows at start-up.
func Check(t reflect.Type) error { return check(t, t.String(), map[reflect.Type]bool{}) }

func check(t reflect.Type, where string, seen map[reflect.Type]bool) error {
	if seen[t] || IsOpaque(t) || IsScalar(t) {
		return nil
	}
	seen[t] = true
	switch t.Kind() {
	case reflect.Pointer, reflect.Slice, reflect.Array:
		return check(t.Elem(), where, seen)
	case reflect.Map:
		if IsScalar(t.Key()) {
			return check(t.Elem(), where, seen)
		}
	case reflect.Interface:
		if t.NumMethod() == 0 {
			return nil
		}
	case reflect.Struct:
		for _, f := range Fields(t) {
			for depth := 1; depth < len(f.Index); depth++ {
				if outer := t.FieldByIndex(f.Index[:depth]); !outer.IsExported() && outer.Type.Kind() == reflect.Pointer {
					return fmt.Errorf("%s embeds a pointer to the unexported %s, which cannot be set; embed it by value", where, outer.Name)
				}
			}
			if err := check(f.Type, where+"."+f.Name, seen); err != nil {
				return err
			}
		}
		return nil
	}
	return fmt.Errorf(`%s is a %s, which JSON cannot hold; change its type or tag it json:"-"`, where, t)
}
