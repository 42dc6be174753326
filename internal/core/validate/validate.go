// Package validate runs validate tags, and reports each failure with its JSON pointer and a readable message.
package validate

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"

	"github.com/go-playground/validator/v10"
)

// FieldError is one rule that one field breaks.
type FieldError struct {
	Field   string // the Go path, as in Lines[1].Quantity
	Pointer string // the JSON pointer, as in /lines/1/quantity
	Rule    string
	Param   string
	Message string
}

// Validator is safe for concurrent use.
type Validator struct {
	rules  *validator.Validate
	custom bool
	shapes sync.Map // reflect.Type to *shape
}

// registering keeps validation apart from the registration of types, which validator does not allow at once. It is
// global because several factories may share one validator.Validate.
var registering sync.RWMutex

// New returns a Validator that uses the rules of custom, or the standard ones if that is nil.
func New(custom *validator.Validate) *Validator {
	if custom != nil {
		return &Validator{rules: custom, custom: true}
	}
	return &Validator{rules: validator.New(validator.WithRequiredStructEnabled())}
}

// Applies reports whether validating a struct of this type could ever fail.
func (v *Validator) Applies(goType reflect.Type) bool { return v.custom || v.shapeOf(goType).tagged }

// Check reports tags that validator would panic on, in the struct type and the structs inside it.
func (v *Validator) Check(goType reflect.Type) error {
	var problems []error
	v.shapeOf(goType)
	for _, each := range structsIn(goType) {
		for f := range each.Fields() {
			if f.IsExported() && f.Tag.Get("validate") != "" {
				// validator reads all of a struct's tags at once, so one field's try can trip on another's.
				if err := v.try(each, f); err != nil && (!strings.Contains(err.Error(), " on field '") || strings.Contains(err.Error(), "'"+f.Name+"'")) {
					problems = append(problems, fmt.Errorf("%s.%s has a bad validate tag: %w; correct it, or register the rule on Config.Validator", each.Name(), f.Name, err))
				}
			}
		}
	}
	return errors.Join(problems...)
}

// try runs one field's rules on a value that is not empty, as omitempty would hide them otherwise.
func (v *Validator) try(goType reflect.Type, f reflect.StructField) (err error) {
	defer func() {
		// validator panics with text. A rule of the user's that stumbles on a made-up value is no fault in the tag.
		if text, ok := recover().(string); ok {
			err = errors.New(text)
		}
	}()
	sample := reflect.New(goType)
	field := sample.Elem().FieldByIndex(f.Index)
	if field.Kind() == reflect.Pointer {
		field.Set(reflect.New(f.Type.Elem()))
	}
	registering.RLock()
	defer registering.RUnlock()
	var invalid *validator.InvalidValidationError
	if err := v.rules.StructPartial(sample.Interface(), f.Name); errors.As(err, &invalid) {
		return err
	}
	return nil
}

// enough is the number of failures after which a list is not looked at further, so that a huge bad one is refused quickly.
const enough = 1000

// Struct validates the struct that ptr points to, and the structs in its slices and maps even where no dive asks for it.
func (v *Validator) Struct(ctx context.Context, ptr any) []FieldError {
	return v.walk(ctx, reflect.ValueOf(ptr), "", "", nil)
}

func (v *Validator) walk(ctx context.Context, at reflect.Value, field, pointer string, found []FieldError) []FieldError {
	switch at = reflect.Indirect(at); at.Kind() {
	case reflect.Slice, reflect.Array:
		for i := 0; i < at.Len() && len(found) < enough; i++ {
			found = v.walk(ctx, at.Index(i), fmt.Sprintf("%s[%d]", field, i), fmt.Sprintf("%s/%d", pointer, i), found)
		}
	case reflect.Map:
		keys := at.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(keyText(a), keyText(b)) })
		for _, key := range keys {
			if len(found) >= enough {
				break
			}
			name := clip(keyText(key))
			found = v.walk(ctx, at.MapIndex(key), field+"["+name+"]", pointer+"/"+escape(name), found)
		}
	case reflect.Struct:
		shape := v.shapeOf(at.Type())
		if !shape.tagged && !v.custom {
			return found
		}
		failures := v.run(ctx, at)
		for _, failure := range failures[:min(len(failures), enough)] {
			path := failure.StructNamespace()
			if name := at.Type().Name(); name != "" {
				path = strings.TrimPrefix(path, name+".")
			}
			within, holder := follow(at.Type(), path)
			found = append(found, FieldError{
				Field: strings.TrimPrefix(field+"."+path, "."), Pointer: pointer + within,
				Rule: failure.Tag(), Param: failure.Param(), Message: message(failure, holder),
			})
		}
		found = v.walkLists(ctx, at, shape, field, pointer, found)
	default:
	}
	return found
}

func keyText(key reflect.Value) string {
	if key.Type() == reflect.TypeFor[string]() {
		return key.String()
	}
	return fmt.Sprint(key)
}

// clip shortens a map's key, which is copied into the path of everything below it.
func clip(key string) string {
	const most = 200
	if len(key) <= most {
		return key
	}
	return strings.ToValidUTF8(key[:most], "") + "…"
}

// walkLists visits the slices and maps that validator passed over, however deep in the structs it did visit.
func (v *Validator) walkLists(ctx context.Context, at reflect.Value, s *shape, field, pointer string, found []FieldError) []FieldError {
	for _, inner := range s.inner {
		held := at.Field(inner.index)
		innerField, innerPointer := strings.TrimPrefix(field+"."+inner.name, "."), pointer+inner.pointer
		if inner.list {
			if held.CanInterface() {
				found = append(found, unreported(found, v.walk(ctx, held, innerField, innerPointer, nil))...)
			}
		} else if held = reflect.Indirect(held); held.IsValid() {
			found = v.walkLists(ctx, held, v.shapeOf(held.Type()), innerField, innerPointer, found)
		}
	}
	return found
}

// unreported leaves out of more what a dive tag has found already.
func unreported(found, more []FieldError) []FieldError {
	if len(found) == 0 || len(more) == 0 {
		return more
	}
	seen := make(map[string]bool, len(found))
	for _, f := range found {
		seen[f.Field] = true
	}
	return slices.DeleteFunc(more, func(f FieldError) bool { return seen[f.Field] })
}

func (v *Validator) run(ctx context.Context, at reflect.Value) validator.ValidationErrors {
	if at.CanAddr() {
		at = at.Addr()
	}
	registering.RLock()
	defer registering.RUnlock()
	err := v.rules.StructCtx(ctx, at.Interface())
	if err == nil {
		return nil
	}
	failures, _ := errors.AsType[validator.ValidationErrors](err)
	return failures
}
