package openapi

import (
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/validate"
	"github.com/steward/steward/internal/http/jsonin"
)

var (
	formats = map[string]string{
		"email": "email", "url": "uri", "http_url": "uri", "uri": "uri-reference", "ipv4": "ipv4", "ipv6": "ipv6",
		"uuid": "uuid", "uuid4": "uuid", "uuid_rfc4122": "uuid", "hostname": "hostname", "hostname_rfc1123": "hostname",
		"fqdn": "hostname", "datetime=2006-01-02": "date", "datetime=2006-01-02T15:04:05Z07:00": "date-time",
	}
	patterns = map[string]string{
		"alpha": `^[a-zA-Z]+$`, "alphanum": `^[a-zA-Z0-9]+$`, "number": `^[0-9]+$`, "numeric": `^[-+]?[0-9]+(\.[0-9]+)?$`,
		"hexadecimal": `^(0[xX])?[0-9a-fA-F]+$`, "e164": `^\+?[0-9]+$`, "iso3166_1_alpha2": `^[A-Z]{2}$`, "iso4217": `^[A-Z]{3}$`,
	}
	unescape = strings.NewReplacer("0x2C", ",", "0x7C", "|")
)

// constrain adds to the schema of a t what JSON Schema can say of a validate tag, and leaves the rest out.
// It reports whether the rules refuse t's zero value, which is what a member that is not sent gets.
func constrain(schema Object, t reflect.Type, tag string) (required bool) {
	if tag == "" || tag == "-" {
		return false
	}
	rules := strings.Split(tag, ",")
	if dive := slices.Index(rules, "dive"); dive >= 0 {
		constrainElements(schema, jsonin.Deref(t), rules[dive+1:])
		rules = rules[:dive]
	}
	pointer := t.Kind() == reflect.Pointer
	c := constraints{keywords: Object{}}
	// The rules speak of the Go value; where JSON has another form for it, they say nothing of that form.
	if base := jsonin.Deref(t); !jsonin.IsOpaque(base) && !jsonin.IsBytes(base) && (schema["type"] == "string") == (base.Kind() == reflect.String) {
		c.kind, _ = schema["type"].(string)
	}
	optional := slices.ContainsFunc(rules, func(r string) bool { return r == "omitempty" || r == "omitzero" || r == "omitnil" && pointer })
	for _, rule := range rules {
		if !strings.Contains(rule, "|") {
			c.add(rule, pointer)
		}
	}
	if zero, ok := map[string]any{"string": "", "integer": 0, "number": 0}[c.kind]; ok && optional && !pointer && c.refusesZero {
		schema["anyOf"] = []Object{c.keywords, {"const": zero}}
	} else {
		maps.Copy(schema, c.keywords)
	}
	return !optional && (c.refusesZero || pointer && len(c.keywords) > 0)
}

func constrainElements(schema Object, t reflect.Type, rules []string) {
	if end := slices.Index(rules, "endkeys"); end >= 0 {
		rules = rules[end+1:]
	}
	for _, key := range []string{"items", "additionalProperties"} {
		if elements, ok := schema[key].(Object); ok {
			constrain(elements, t.Elem(), strings.Join(rules, ","))
		}
	}
}

// constraints gathers the keywords for a value of one JSON type.
type constraints struct {
	kind        string
	keywords    Object
	refusesZero bool
}

func (c *constraints) numeric() bool { return c.kind == "integer" || c.kind == "number" }

func (c *constraints) add(rule string, pointer bool) {
	name, param, _ := strings.Cut(rule, "=")
	param = unescape.Replace(param)
	switch name {
	case "required":
		c.refusesZero = true
		if !pointer {
			c.nonZero()
		}
	case "min", "gte", "gt", "max", "lte", "lt", "len":
		c.bound(name, param)
	case "oneof":
		c.enum(validate.Choices(param))
	case "eq":
		if c.kind == "string" {
			c.enum([]string{param})
		} else {
			c.bound("len", param)
		}
	case "unique":
		if c.kind == "array" {
			c.keywords["uniqueItems"] = true
		}
	case "startswith":
		c.text("pattern", "^"+regexp.QuoteMeta(param))
	case "endswith":
		c.text("pattern", regexp.QuoteMeta(param)+"$")
	case "contains":
		c.text("pattern", regexp.QuoteMeta(param))
	default:
		c.text("format", formats[rule])
		c.text("pattern", patterns[rule])
	}
}

func (c *constraints) nonZero() {
	switch {
	case c.kind == "string" && c.keywords["minLength"] == nil:
		c.keywords["minLength"] = 1
	case c.kind == "boolean":
		c.keywords["const"] = true
	case c.numeric():
		c.keywords["not"] = Object{"const": 0}
	}
}

func (c *constraints) text(keyword, value string) {
	if c.kind == "string" && value != "" {
		c.keywords[keyword] = value
		c.refusesZero = true
	}
}

func (c *constraints) bound(rule, param string) {
	n, err := strconv.ParseFloat(param, 64)
	if err != nil || !json.Valid([]byte(param)) {
		return // a duration, or "now"
	}
	lower, upper := rule != "max" && rule[:2] != "lt", rule != "min" && rule[:2] != "gt"
	strict := rule == "gt" || rule == "lt"
	low, high, limit := "minimum", "maximum", any(json.Number(param))
	if unit, sized := map[string]string{"string": "Length", "array": "Items", "object": "Properties"}[c.kind]; sized {
		size := int(n)
		if strict && lower {
			size++
		} else if strict {
			size--
		}
		low, high, limit = "min"+unit, "max"+unit, max(size, 0)
	} else if !c.numeric() {
		return
	} else if strict {
		low, high = "exclusiveMinimum", "exclusiveMaximum"
	}
	if lower {
		c.keywords[low] = limit
	}
	if upper {
		c.keywords[high] = limit
	}
	c.refusesZero = c.refusesZero || lower && n > 0 || upper && n < 0 || strict && n == 0
}

func (c *constraints) enum(choices []string) {
	var values []any
	allowsZero := false
	for _, text := range choices {
		if c.kind == "string" {
			values, allowsZero = append(values, text), allowsZero || text == ""
		} else if n, err := strconv.ParseInt(text, 10, 64); err == nil && c.numeric() {
			values, allowsZero = append(values, n), allowsZero || n == 0
		}
	}
	if values != nil {
		c.keywords["enum"] = values
		c.refusesZero = c.refusesZero || !allowsZero
	}
}
