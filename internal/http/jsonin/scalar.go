package jsonin

import (
	"encoding"
	"encoding/base64"
	"encoding/json"
	"errors"
	"math/big"
	"reflect"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/steward/steward/internal/core/value"
)

// IsUUID reports whether t is one of the usual UUID types.
func IsUUID(t reflect.Type) bool { return t.Name() == "UUID" && t.Kind() == reflect.Array }

// IsScalar reports whether [SetText] can fill a t.
func IsScalar(t reflect.Type) bool {
	t = Deref(t)
	return implements[encoding.TextUnmarshaler](t) || isNumeric(t.Kind()) || t.Kind() == reflect.Bool || t.Kind() == reflect.String
}

// SetText stores the text of a parameter in v, or returns a phrase that says what is wrong with it.
func SetText(text string, v reflect.Value) (complaint string) {
	if !utf8.ValidString(text) {
		return "must be valid UTF-8"
	}
	if strings.ContainsRune(text, 0) {
		return "must not contain the NUL character"
	}
	for v.Kind() == reflect.Pointer {
		fresh(v)
		v = v.Elem()
	}
	n := Node{Kind: String, Text: text}
	switch t := v.Type(); {
	case implements[encoding.TextUnmarshaler](t), t.Kind() == reflect.String && IsOpaque(t):
		return setOpaque(&n, v)
	case t.Kind() == reflect.Bool:
		if truth, err := strconv.ParseBool(text); err == nil {
			n = Node{Kind: Bool, Text: strconv.FormatBool(truth)}
		}
	case isNumeric(t.Kind()) && numeral.MatchString(text) && !outsized(text):
		n.Kind = Number
	}
	return setScalar(&n, v)
}

func setScalar(n *Node, v reflect.Value) (complaint string) {
	switch t := v.Type(); {
	case t == reflect.TypeFor[json.Number]():
		if n.Kind != Number && n.Kind != String || !numeral.MatchString(n.Text) || !json.Valid([]byte(n.Text)) || outsized(n.Text) {
			return "must be a number"
		}
		v.SetString(strings.Clone(n.Text))
	case n.Kind == String && t.Kind() == reflect.String:
		v.SetString(n.Text)
	case n.Kind == Bool && t.Kind() == reflect.Bool:
		v.SetBool(n.Text == "true")
	case n.Kind == Number && isNumeric(t.Kind()):
		return setNumber(n.Text, v)
	case n.Kind == String && IsBytes(t):
		data, err := base64.StdEncoding.DecodeString(n.Text)
		if err != nil {
			return expectation(t)
		}
		v.SetBytes(data)
	default:
		return expectation(t)
	}
	return ""
}

func expectation(t reflect.Type) string {
	switch k := t.Kind(); {
	case k == reflect.String:
		return "must be a string"
	case k == reflect.Bool:
		return "must be true or false"
	case k == reflect.Float32 || k == reflect.Float64:
		return "must be a number"
	case isNumeric(k):
		return "must be a whole number"
	case IsBytes(t):
		return "must be a string in base64"
	case k == reflect.Slice || k == reflect.Array:
		return "must be an array"
	case k == reflect.Struct || k == reflect.Map:
		return "must be an object"
	}
	return "cannot be set"
}

func setOpaque(n *Node, v reflect.Value) (complaint string) {
	switch t := v.Type(); {
	case t == reflect.TypeFor[time.Time]():
		if n.Kind != String {
			return timeAdvice
		}
		instant, complaint := parseTime(n.Text)
		if complaint == "" {
			v.Set(reflect.ValueOf(instant))
		}
		return complaint
	case IsDecimal(t) && n.Kind != Null:
		if !numeral.MatchString(n.Text) || outsized(n.Text) || unmarshal(inBaseTen(n, t), v) != nil {
			return "must be a decimal number such as 1234.50"
		}
		return ""
	case IsUUID(t):
		if unmarshal(n, v) != nil {
			return "must be a UUID"
		}
		return ""
	}
	var (
		wrongType *json.UnmarshalTypeError
		number    *strconv.NumError
		clock     *time.ParseError
	)
	switch err := unmarshal(n, v); {
	case err == nil:
		return ""
	case errors.As(err, &wrongType), errors.As(err, &number), errors.As(err, &clock), strings.HasPrefix(err.Error(), "pctx: "):
		return "is not of the right type or form" // these errors speak of Go
	default:
		return "is not valid: " + Clip(err.Error())
	}
}

// inBaseTen drops the zeros at the start of a numeral for a big.Int, which would read "010" as eight.
func inBaseTen(n *Node, t reflect.Type) *Node {
	if t != reflect.TypeFor[big.Int]() {
		return n
	}
	text, _ := value.CanonicalDecimal(n.Text)
	return &Node{Kind: n.Kind, Text: text}
}

func unmarshal(n *Node, v reflect.Value) error {
	target := v.Addr().Interface()
	if text, ok := target.(encoding.TextUnmarshaler); ok && n.Kind == String && (IsDecimal(v.Type()) || !implements[json.Unmarshaler](v.Type())) {
		return text.UnmarshalText([]byte(n.Text))
	}
	return json.Unmarshal(n.source(), target)
}
