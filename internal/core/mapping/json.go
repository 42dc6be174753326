package mapping

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unsafe"

	"github.com/steward/steward/internal/core/value"
)

func (c *Codec) initJSON() error {
	c.form, c.Kind = formJSON, value.JSON
	switch c.GoType.Kind() {
	case reflect.Pointer, reflect.Map, reflect.Slice, reflect.Interface:
		c.Nullable = !c.options.notNull
	default:
	}
	var unsupported *json.UnsupportedTypeError
	if _, err := json.Marshal(reflect.New(withoutPointer(c.GoType)).Interface()); errors.As(err, &unsupported) {
		return fmt.Errorf("is tagged json but holds a %s, which JSON cannot; change the type, or skip that part with json:\"-\"", unsupported.Type)
	}
	return nil
}

func (c *Codec) getJSON(p unsafe.Pointer) (value.Value, error) {
	variable := reflect.NewAt(c.GoType, p)
	if c.Nullable && variable.Elem().IsNil() {
		return value.Value{}, nil
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(variable.Interface()); err != nil {
		return value.Value{}, fmt.Errorf("cannot be written as JSON: %w", err)
	}
	document := strings.TrimSuffix(text.String(), "\n")
	// The encoder writes this escape only in place of a malformed byte, which would then be lost.
	if _, raw := variable.Interface().(json.Marshaler); !raw && hasEscape(document, `\ufffd`) {
		return value.Value{}, errNotUTF8
	}
	return value.Value{Kind: value.JSON, S: document}, nil
}

// hasEscape reports whether a document holds the escape itself, rather than an escaped backslash and those letters.
func hasEscape(document, escape string) bool {
	return strings.Contains(document, escape) && strings.Contains(strings.ReplaceAll(document, `\\`, "  "), escape)
}

func (c *Codec) setJSON(p unsafe.Pointer, document string) error {
	variable := reflect.NewAt(c.GoType, p)
	variable.Elem().SetZero()
	var err error
	if hasLongNumber(document) {
		err = decodeExactly(document, variable.Interface())
		narrowNumbers(variable.Elem())
	} else {
		err = json.Unmarshal([]byte(document), variable.Interface())
	}
	if err != nil {
		return fmt.Errorf("cannot be read from the stored JSON: %w", err)
	}
	if raw, ok := variable.Interface().(*json.RawMessage); ok {
		// PostgreSQL adds spaces to a document; without them the databases agree more often.
		var compact bytes.Buffer
		err = json.Compact(&compact, *raw)
		*raw = compact.Bytes()
	}
	return err
}

// hasLongNumber reports whether a document may hold a number that a float64 cannot.
func hasLongNumber(document string) bool {
	const exactDigits = 15
	run := 0
	for _, b := range []byte(document) {
		if b >= '0' && b <= '9' {
			if run++; run > exactDigits {
				return true
			}
		} else if b != '.' {
			run = 0
		}
	}
	return false
}

func decodeExactly(document string, into any) error {
	decoder := json.NewDecoder(strings.NewReader(document))
	decoder.UseNumber()
	return decoder.Decode(into)
}

// narrowNumbers turns each json.Number in an interface into the float64 that encoding/json would have put there, unless
// that would change it: the next UPDATE of the row would then store a number that nobody wrote.
func narrowNumbers(v reflect.Value) {
	switch v.Kind() {
	case reflect.Interface:
		if number, ok := v.Interface().(json.Number); !ok {
			narrowNumbers(v.Elem())
		} else if f, err := number.Float64(); err == nil && v.CanSet() && v.NumMethod() == 0 &&
			sameNumber(string(number), strconv.FormatFloat(f, 'g', -1, 64)) {
			v.Set(reflect.ValueOf(f))
		}
	case reflect.Pointer:
		narrowNumbers(v.Elem())
	case reflect.Struct:
		for i := range v.NumField() {
			if v.Type().Field(i).IsExported() {
				narrowNumbers(v.Field(i))
			}
		}
	case reflect.Slice, reflect.Array:
		for i := range v.Len() {
			narrowNumbers(v.Index(i))
		}
	case reflect.Map:
		for _, key := range v.MapKeys() {
			held := reflect.New(v.Type().Elem()).Elem()
			held.Set(v.MapIndex(key))
			narrowNumbers(held)
			v.SetMapIndex(key, held)
		}
	default:
	}
}

func sameNumber(a, b string) bool {
	x, xOK := value.CanonicalDecimal(a)
	y, yOK := value.CanonicalDecimal(b)
	return a == b || xOK && yOK && x == y
}

// sameJSON compares documents regardless of spaces, the order of keys and the spelling of numbers.
func sameJSON(a, b string) bool {
	var x, y any
	return decodeExactly(a, &x) == nil && decodeExactly(b, &y) == nil && sameDecoded(x, y)
}

func sameDecoded(x, y any) bool {
	switch x := x.(type) {
	case map[string]any:
		y, ok := y.(map[string]any)
		return ok && maps.EqualFunc(x, y, sameDecoded)
	case []any:
		y, ok := y.([]any)
		return ok && slices.EqualFunc(x, y, sameDecoded)
	case json.Number:
		y, ok := y.(json.Number)
		return ok && sameNumber(string(x), string(y))
	}
	return x == y
}
