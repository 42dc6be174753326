package validate

import (
	"cmp"
	"reflect"
	"strings"
)

// Pointer returns the JSON pointer for a Go path, such as Lines[1].Quantity, inside a struct type.
func Pointer(goType reflect.Type, path string) string {
	pointer, _ := follow(goType, path)
	return pointer
}

// follow returns the JSON pointer for a Go path, and the struct type that declares the last field on it.
func follow(goType reflect.Type, path string) (string, reflect.Type) {
	var (
		pointer strings.Builder
		holder  reflect.Type
	)
	for path != "" {
		goType = withoutPointers(goType)
		if path[0] == '[' {
			end := keyEnd(goType, path)
			pointer.WriteString("/" + escape(path[1:end]))
			goType, path = itemOf(goType), path[min(end+1, len(path)):]
		} else {
			end := strings.IndexAny(path+".", ".[")
			f, _ := fieldOf(goType, path[:end])
			pointer.WriteString(step(f))
			holder, goType, path = goType, f.Type, path[end:]
		}
		path = strings.TrimPrefix(path, ".")
	}
	return pointer.String(), holder
}

// keyEnd returns where the bracket that starts path is closed. A map's key may hold brackets of its own, so that is the
// first one after which the path goes on as the type of the map's items allows.
func keyEnd(container reflect.Type, path string) int {
	item := withoutPointers(itemOf(container))
	unknown := item == nil || item.Kind() == reflect.Interface
	for i := range len(path) {
		if path[i] != ']' {
			continue
		}
		switch rest := path[i+1:]; {
		case rest == "", rest[0] == '[' && (unknown || itemOf(item) != nil):
			return i
		case rest[0] == '.':
			name := rest[1:]
			if end := strings.IndexAny(name, ".["); end >= 0 {
				name = name[:end]
			}
			if _, declared := fieldOf(item, name); declared || unknown {
				return i
			}
		}
	}
	// The path is not one that the type declares, as that into the items of an association is not.
	if end := strings.IndexByte(path, ']'); end >= 0 {
		return end
	}
	return len(path)
}

func withoutPointers(goType reflect.Type) reflect.Type {
	for goType != nil && goType.Kind() == reflect.Pointer {
		goType = goType.Elem()
	}
	return goType
}

// itemOf returns the type of the items of a slice, array or map, and otherwise nil.
func itemOf(goType reflect.Type) reflect.Type {
	if goType != nil && (goType.Kind() == reflect.Slice || goType.Kind() == reflect.Array || goType.Kind() == reflect.Map) {
		return goType.Elem()
	}
	return nil
}

// fieldOf returns a field with nothing but the name if goType declares none such.
func fieldOf(goType reflect.Type, name string) (f reflect.StructField, declared bool) {
	if goType != nil && goType.Kind() == reflect.Struct {
		if f, declared = goType.FieldByName(name); declared {
			return f, true
		}
	}
	return reflect.StructField{Name: name}, false
}

// step is the part of a JSON pointer that leads into the field, which is nothing for an embedded struct.
func step(f reflect.StructField) string {
	name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
	if f.Anonymous && name == "" {
		return ""
	}
	return "/" + escape(cmp.Or(strings.TrimPrefix(name, "-"), f.Name))
}

var escape = strings.NewReplacer("~", "~0", "/", "~1").Replace

// clientName returns what clients call the field at a Go path in a struct type: its parameter's name, or its JSON name.
func clientName(holder reflect.Type, path string) string {
	f, _ := fieldOf(holder, path)
	return cmp.Or(f.Tag.Get("query"), f.Tag.Get("path"), f.Tag.Get("header"), strings.TrimPrefix(Pointer(holder, path), "/"))
}
