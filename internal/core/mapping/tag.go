package mapping

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/core/value"
)

// tag is a db or rel tag: a name, then options that may have values.
type tag struct {
	name    string
	options map[string][]string
}

// parseTag splits at commas outside parentheses, so that type=numeric(10,2) is one option, and outside the quotes
// of default='a, b'.
func parseTag(text string) tag {
	var parts []string
	depth, start, quoted := 0, 0, false
	for i, r := range text {
		switch {
		case r == '\'' && strings.HasPrefix(strings.TrimSpace(text[start:]), "default='"):
			quoted = !quoted
		case quoted:
		case r == '(':
			depth++
		case r == ')':
			depth--
		case r == ',' && depth == 0:
			parts, start = append(parts, text[start:i]), i+1
		}
	}
	parts = append(parts, text[start:])
	t := tag{name: strings.TrimSpace(parts[0]), options: map[string][]string{}}
	for _, part := range parts[1:] {
		if key, val, _ := strings.Cut(strings.TrimSpace(part), "="); key != "" {
			t.options[key] = append(t.options[key], val)
		}
	}
	return t
}

func (t tag) has(option string) bool { return t.options[option] != nil }

// TaggedSecret reports whether a struct field, which need not be an entity's, has the db option secret.
func TaggedSecret(tags reflect.StructTag) bool { return parseTag(tags.Get("db")).has("secret") }

func (t tag) value(option string) string {
	if values := t.options[option]; values != nil {
		return values[0]
	}
	return ""
}

// number returns the option's value, or fallback if it is absent.
func (t tag) number(option string, fallback, most int) (int, error) {
	if !t.has(option) {
		return fallback, nil
	}
	n, err := strconv.Atoi(t.value(option))
	if err != nil || n < 0 || n > most {
		return fallback, fmt.Errorf("has %s=%s; give a whole number from 0 to %d", option, t.value(option), most)
	}
	return n, nil
}

// unix returns the form that the unix option asks for, and the digits that it keeps after the second.
func (t tag) unix() (form value.Form, precision int, err error) {
	switch unit := t.value("unix"); {
	case !t.has("unix"):
		return value.Plain, 6, nil
	case unit == "":
		return value.UnixSeconds, 0, nil
	case unit == "ms":
		return value.UnixMillis, 3, nil
	default:
		return value.Plain, 6, fmt.Errorf("has unix=%s; use unix for seconds, or unix=ms", unit)
	}
}

// only refuses options other than those allowed. A name that ends in = takes a value; the others take none.
func (t tag) only(allowed ...string) error {
	var unknown []string
	for option, values := range t.options {
		for _, val := range values {
			if val == "" && !slices.Contains(allowed, option) || val != "" && !slices.Contains(allowed, option+"=") {
				unknown = append(unknown, strconv.Quote(strings.TrimSuffix(option+"="+val, "=")))
			}
		}
	}
	if unknown == nil {
		return nil
	}
	slices.Sort(unknown)
	what := "the option %s, which means"
	if len(unknown) > 1 {
		what = "the options %s, which mean"
	}
	return fmt.Errorf("has "+what+" nothing here; use one of: %s", strings.Join(unknown, " and "), strings.Join(allowed, ", "))
}

// unlikelyNames are the options that hardly any column is named after. Others, such as version, name many.
var unlikelyNames = []string{"pk", "auto", "unique", "required", "eager", "cascade", "embed"}

// checkName refuses a db tag that has an option where the column's name goes, unless the field bears the name out.
func (t tag) checkName(f reflect.StructField) error {
	option, _, valued := strings.Cut(t.name, "=")
	switch {
	case valued && slices.Contains(columnOptions, option+"="):
	case !slices.Contains(unlikelyNames, t.name), t.has(t.name), strings.HasSuffix(f.Tag.Get("db"), ","):
		return nil
	case withoutPointer(f.Type).Kind() == reflect.Bool, slices.Contains(strings.Split(naming.Snake(f.Name), "_"), t.name):
		return nil
	}
	return fmt.Errorf(`has the option %s where its column's name goes; write db:",%s", or end the tag with a comma if that is the name`,
		t.name, f.Tag.Get("db"))
}
