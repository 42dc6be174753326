package validate

import (
	"reflect"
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
	"eqfield": "must equal {}", "nefield": "must differ from {}", "gtfield": "must be greater than {}",
	"gtefield": "must be at least {}", "ltfield": "must be less than {}", "ltefield": "must be at most {}",
}

var bounds = map[string]string{
	"min": "at least", "gte": "at least", "max": "at most", "lte": "at most", "gt": "more than", "lt": "less than", "len": "exactly",
}

// message completes a sentence that begins with the field's name. It never holds the field's value.
func message(f validator.FieldError) string {
	rule, param := f.ActualTag(), f.Param()
	switch {
	case strings.HasPrefix(rule, "required"):
		return "is required"
	case rule == "oneof":
		return "must be one of: " + strings.Join(strings.Fields(param), ", ")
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
