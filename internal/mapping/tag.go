package mapping

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// tag is a db or rel tag: a name, then options that may have values.
type tag struct {
	name    string
	options map[string][]string
}

// parseTag splits at commas outside parentheses, so that type=numeric(10,2) is one option.
func parseTag(text string) tag {
	var parts []string
	depth, start := 0, 0
	for i, r := range text {
		switch {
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
		return 0, fmt.Errorf("has %s=%s; give a whole number from 0 to %d", option, t.value(option), most)
	}
	return n, nil
}

// only refuses options other than those allowed. A name that ends in = takes a value; the others take none.
func (t tag) only(allowed ...string) error {
	var unknown []string
	for option, values := range t.options {
		for _, val := range values {
			if val == "" && !slices.Contains(allowed, option) || val != "" && !slices.Contains(allowed, option+"=") {
				unknown = append(unknown, strings.TrimSuffix(option+"="+val, "="))
			}
		}
	}
	if unknown == nil {
		return nil
	}
	slices.Sort(unknown)
	return fmt.Errorf("has the option %q, which means nothing here; use one of: %s", unknown[0], strings.Join(allowed, ", "))
}
