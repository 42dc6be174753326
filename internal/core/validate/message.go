package validate

import (
	"reflect"
	"regexp"
	"strings"

	"github.com/go-playground/validator/v10"
)

var phrases = map[string]string{
	"email": "must be an email address", "url": "must be a URL", "http_url": "must be an http or https URL",
	"uri": "must be a URI", "uuid": "must be a UUID", "uuid4": "must be a version 4 UUID",
	"alpha": "must hold only letters", "alphanum": "must hold only letters and digits", "numeric": "must be a number",
	"number": "must hold only digits", "ascii": "must hold only ASCII characters", "lowercase": "must be in lower case",
	"uppercase": "must be in upper case", "ip": "must be an IP address", "hostname": "must be a host name",
	"e164": "must be a phone number such as +15555550100", "json": "must be JSON", "unique": "must not hold duplicates",
	"eq": "must be {}", "ne": "must not be {}", "contains": `must contain "{}"`, "excludes": `must not contain "{}"`,
	"startswith": `must start with "{}"`, "endswith": `must end with "{}"`, "datetime": "must be a time like {}",
}

// comparisons are the rules whose parameter is the Go path of another field.
var comparisons = map[string]string{
	"eqfield": "must equal ", "nefield": "must differ from ", "gtfield": "must be greater than ",
	"gtefield": "must be at least ", "ltfield": "must be less than ", "ltefield": "must be at most ",
	"fieldcontains": "must contain ", "fieldexcludes": "must not contain ",
}

// Comparison returns the message of a rule that compares a field with the one that clients call other. It reports false
// for any other rule.
func Comparison(rule, other string) (message string, ok bool) {
	phrase, ok := comparisons[strings.Replace(rule, "csfield", "field", 1)]
	return phrase + other, ok
}

var (
	choice   = regexp.MustCompile(`'[^']*'|\S+`)
	unquoted = strings.NewReplacer("'", "")
)

// Choices returns the values that the parameter of a oneof rule lists.
func Choices(param string) []string {
	choices := choice.FindAllString(param, -1)
	for i := range choices {
		choices[i] = unquoted.Replace(choices[i])
	}
	return choices
}

var bounds = map[string]string{
	"min": "at least", "gte": "at least", "max": "at most", "lte": "at most", "gt": "more than", "lt": "less than", "len": "exactly",
}

// message completes a sentence that begins with the field's name. It never holds the field's value.
// The field is one of the struct type holder, which is nil if that is not known.
func message(f validator.FieldError, holder reflect.Type) string {
	rule, param := f.ActualTag(), f.Param()
	if _, compares := Comparison(rule, ""); compares {
		text, _ := Comparison(rule, clientName(holder, param))
		return text
	}
	switch {
	case strings.HasPrefix(rule, "required"):
		return "is required"
	case strings.HasPrefix(rule, "excluded_"):
		return "must be left out, given the other values"
	case rule == "oneof", rule == "oneofci":
		return "must be one of: " + strings.Join(Choices(param), ", ")
	case phrases[rule] != "":
		return strings.Replace(phrases[rule], "{}", param, 1)
	case bounds[rule] != "":
		return bound(bounds[rule], param, f.Kind())
	}
	return "must satisfy the rule " + strings.TrimSuffix(f.Tag()+"="+param, "=")
}

func bound(phrase, param string, kind reflect.Kind) string {
	unit := ""
	switch kind {
	case reflect.String:
		unit = " character"
	case reflect.Slice, reflect.Array, reflect.Map:
		unit = " item"
	case reflect.Struct: // a time, which these rules compare with the present
		if phrase == "at least" || phrase == "more than" {
			return "must be in the future"
		}
		return "must be in the past"
	default:
		return "must be " + phrase + " " + param
	}
	if param != "1" {
		unit += "s"
	}
	return "must have " + strings.Replace(phrase, "less", "fewer", 1) + " " + param + unit
}
