package openapi

import (
	"encoding"
	"encoding/json"
	"reflect"
	"regexp"
	"strings"
	"time"

	"github.com/steward/steward/internal/http/jsonin"
)

// use is the part a type plays. One struct needs a schema for each: a reply always has its members,
// a request only the required ones, and a patch none.
type use struct {
	input, patch bool
	shape        *jsonin.Shape
}

type usedType struct {
	reflect.Type
	use
}

// schemas turns Go types into JSON Schema, with a component for each named struct.
type schemas struct {
	components Object
	names      map[usedType]string
	taken      map[string]bool
	open       map[usedType]bool // types being described, in case one contains itself
}

func newSchemas() *schemas {
	return &schemas{components: Object{}, names: map[usedType]string{}, taken: map[string]bool{}, open: map[usedType]bool{}}
}

// of returns a new schema for the values of t other than null.
func (s *schemas) of(t reflect.Type, u use) Object {
	t = jsonin.Deref(t)
	if schema := selfEncoding(t, u.input); schema != nil {
		return schema
	}
	if t.Kind() == reflect.Struct && t.Name() != "" {
		return s.reference(t, u)
	}
	if s.open[usedType{t, u}] {
		return Object{}
	}
	s.open[usedType{t, u}] = true
	defer delete(s.open, usedType{t, u})
	switch t.Kind() {
	case reflect.Struct:
		return s.record(t, u)
	case reflect.Map:
		values := s.element(t.Elem(), u)
		if u.patch {
			values = orNull(values)
		}
		return Object{"type": "object", "additionalProperties": values}
	case reflect.Slice, reflect.Array:
		if jsonin.IsBytes(t) {
			return Object{"type": "string", "contentEncoding": "base64"}
		}
		u.patch = false
		schema := Object{"type": "array", "items": s.element(t.Elem(), u)}
		if t.Kind() == reflect.Array {
			schema["minItems"], schema["maxItems"] = t.Len(), t.Len()
		}
		return schema
	default:
		return basic(t)
	}
}

func (s *schemas) element(t reflect.Type, u use) Object {
	if jsonin.Nullable(t) && !jsonin.IsRecord(jsonin.Deref(t)) {
		return orNull(s.of(t, u))
	}
	return s.of(t, u)
}

func basic(t reflect.Type) Object {
	switch t.Kind() {
	case reflect.String:
		return Object{"type": "string"}
	case reflect.Bool:
		return Object{"type": "boolean"}
	case reflect.Float32:
		return Object{"type": "number", "format": "float"}
	case reflect.Float64:
		return Object{"type": "number", "format": "double"}
	case reflect.Int, reflect.Int64:
		return Object{"type": "integer", "format": "int64"}
	case reflect.Int32:
		return Object{"type": "integer", "format": "int32"}
	case reflect.Int8, reflect.Int16:
		return Object{"type": "integer", "minimum": -1 << (t.Bits() - 1), "maximum": 1<<(t.Bits()-1) - 1}
	case reflect.Uint8, reflect.Uint16, reflect.Uint32:
		return Object{"type": "integer", "minimum": 0, "maximum": int64(1)<<t.Bits() - 1}
	case reflect.Uint, reflect.Uint64:
		return Object{"type": "integer", "minimum": 0}
	default:
		return Object{}
	}
}

// selfEncoding returns the schema of a type that has JSON or text methods, or nil for any other.
func selfEncoding(t reflect.Type, input bool) Object {
	asJSON, asText := reflect.TypeFor[json.Marshaler](), reflect.TypeFor[encoding.TextMarshaler]()
	if input {
		asJSON, asText = reflect.TypeFor[json.Unmarshaler](), reflect.TypeFor[encoding.TextUnmarshaler]()
	}
	switch p := reflect.PointerTo(t); {
	case t == reflect.TypeFor[time.Time]():
		return Object{"type": "string", "format": "date-time"}
	case t == reflect.TypeFor[json.Number]():
		return Object{"type": "number"}
	case !p.Implements(asJSON) && !p.Implements(asText):
		return nil
	case jsonin.IsUUID(t):
		return Object{"type": "string", "format": "uuid"}
	case jsonin.IsDecimal(t):
		return Object{"type": []string{"string", "number"}, "format": "decimal", "examples": []string{"12.50"}}
	case p.Implements(asJSON):
		return Object{} // it may write anything
	default:
		return Object{"type": "string"}
	}
}

var notInName = regexp.MustCompile(`[\w./-]*\.|·\d+|[^A-Za-z0-9_]`)

func (s *schemas) reference(t reflect.Type, u use) Object {
	name, ok := s.names[usedType{t, u}]
	if !ok {
		name = notInName.ReplaceAllString(t.Name(), "")
		if name == "" {
			name = "Object"
		}
		name = strings.ToUpper(name[:1]) + name[1:]
		if u.patch {
			name = strings.TrimSuffix(name, "Input") + "Patch"
		} else if u.input && s.taken[name] && !strings.HasSuffix(name, "Input") {
			name += "Input"
		}
		name = unique(name, s.taken)
		s.names[usedType{t, u}] = name
		s.components[name] = s.record(t, u)
	}
	return Object{"$ref": "#/components/schemas/" + name}
}

func (s *schemas) record(t reflect.Type, u use) Object {
	properties := Object{}
	var required []string
	for _, f := range jsonin.Fields(t) {
		schema, needed := s.member(f, u)
		properties[f.Key] = schema
		if needed {
			required = append(required, f.Key)
		}
	}
	schema := Object{"type": "object", "properties": properties}
	if required != nil {
		schema["required"] = required
	}
	if u.input {
		schema["additionalProperties"] = false
	}
	if u.shape != nil {
		for _, f := range u.shape.Echoed {
			echoed, _ := s.member(f, use{})
			if note := u.shape.Notes[f.Key]; note == nil || note.ReadOnly {
				echoed["readOnly"] = true
			} else {
				constrain(echoed, f.Type, note.Rules)
			}
			properties[f.Key] = echoed
		}
	}
	return schema
}

func (s *schemas) member(f jsonin.Field, u use) (schema Object, required bool) {
	note := u.shape.Note(f.Key)
	if u.shape = note.Shape; note.ReadOnly {
		u = use{}
	}
	if f.Quoted {
		schema = Object{"type": "string"}
	} else {
		schema = s.of(f.Type, u)
	}
	// Replies carry no constraints: a stored row may be older than a rule.
	if u.input {
		inherited := constrain(schema, f.Type, note.Rules)
		// An absent pointer leaves the entity's value alone, so the entity's rule does not demand it.
		required = constrain(schema, f.Type, f.Tag.Get("validate")) || inherited && !jsonin.Nullable(f.Type)
		if most, bounded := schema["maxLength"].(int); note.Size > 0 && schema["type"] == "string" && (!bounded || note.Size < most) {
			schema["maxLength"] = note.Size
		}
	}
	setExample(schema, f.Tag)
	if (jsonin.Nullable(f.Type) || note.Nullable) && !note.NotNull && !required {
		if schema = orNull(schema); u.patch {
			// Without this, a client from oapi-codegen sends null for each member that is not set, which clears it.
			schema["x-omitempty"] = true
		}
	}
	setText(schema, "description", f.Tag.Get("doc"))
	if note.ReadOnly {
		schema["readOnly"] = true
	}
	if !u.input {
		return schema, !f.Optional && !note.ReadOnly
	}
	return schema, required && !u.patch
}

func orNull(schema Object) Object {
	switch kind := schema["type"].(type) {
	case string:
		schema["type"] = []string{kind, "null"}
	case []string:
		if kind[len(kind)-1] == "null" {
			return schema
		}
		schema["type"] = append(kind, "null")
	default:
		if schema["$ref"] != nil {
			return Object{"anyOf": []Object{schema, {"type": "null"}}}
		}
	}
	if values, ok := schema["enum"].([]any); ok {
		schema["enum"] = append(values, nil)
	}
	return schema
}

func setExample(schema Object, tag reflect.StructTag) {
	if text, ok := tag.Lookup("example"); ok {
		schema["examples"] = []any{literal(schema, text)}
	}
}

// literal reads the text of a struct tag as a value of the schema's type.
func literal(schema Object, text string) any {
	if schema["type"] != "string" && json.Valid([]byte(text)) {
		return json.RawMessage(text)
	}
	return text
}
