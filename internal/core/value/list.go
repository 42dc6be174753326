package value

import (
	"encoding/json"
	"strings"
)

// OfList returns the elements of a slice as one Value. PostgreSQL stores it as an array, and the others as JSON.
func OfList(elements []Value) Value { return Value{Kind: List, S: Join(elements).S} }

// Elements returns the values in a List or a Tuple.
func (v Value) Elements() []Value {
	elements, _ := Unpack(v.S)
	return elements
}

// ListJSON writes a List as a JSON array, with each element as encoding/json would write its field.
func (v Value) ListJSON() (string, error) {
	items := []any{}
	for _, element := range v.Elements() {
		switch element.Form {
		case Unsigned:
			items = append(items, json.Number(element.S))
		case Address, AddressText:
			items = append(items, element.AddressText())
		default:
			items = append(items, element.Any())
		}
	}
	var text strings.Builder
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(items)
	return strings.TrimSuffix(text.String(), "\n"), err
}
