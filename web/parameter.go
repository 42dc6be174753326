package web

import (
	"encoding"
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strings"
	"time"

	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/openapi"
)

// Where a parameter is, which is also the name of its tag.
const (
	inPath   = "path"
	inQuery  = "query"
	inHeader = "header"
)

// parameter is a struct field that travels outside the body.
type parameter struct {
	reflect.StructField
	in, name string
}

func (p parameter) isList() bool { return p.Type.Kind() == reflect.Slice && !jsonin.IsScalar(p.Type) }

func (p parameter) check() error {
	switch {
	case !p.IsExported():
		return fmt.Errorf("the parameter %s is not exported", p.Name)
	case p.name == "" || strings.Contains(p.name, ","):
		return fmt.Errorf("the %s tag of %s must hold a name and nothing else", p.in, p.Name)
	case !jsonin.IsScalar(p.Type) && (!p.isList() || p.in == inPath || !jsonin.IsScalar(p.Type.Elem())):
		return fmt.Errorf("the parameter %s is a %s; use a string, number, bool or encoding.TextUnmarshaler", p.Name, p.Type)
	}
	if text, ok := p.Tag.Lookup("default"); ok {
		if complaint := p.set([]string{text}, reflect.New(p.Type).Elem()); complaint != "" {
			return fmt.Errorf("the default of %s %s", p.Name, complaint)
		}
	}
	return nil
}

func (p parameter) describe() openapi.Parameter {
	return openapi.Parameter{Name: p.name, In: p.in, Type: p.Type, Tag: p.Tag}
}

func (p parameter) texts(r *http.Request, query url.Values) []string {
	var texts []string
	switch p.in {
	case inPath:
		return []string{pathValue(r, p.name)}
	case inQuery:
		texts = query[p.name]
	default:
		texts = r.Header.Values(p.name)
		if p.isList() {
			texts = strings.FieldsFunc(strings.Join(texts, ","), func(r rune) bool { return r == ',' })
			for i := range texts {
				texts[i] = strings.TrimSpace(texts[i])
			}
		}
	}
	// A form sends its blank fields, and a blank is no number or date.
	if len(texts) == 1 && texts[0] == "" && jsonin.Deref(p.Type).Kind() != reflect.String {
		texts = nil
	}
	if text, ok := p.Tag.Lookup("default"); ok && len(texts) == 0 {
		return []string{text}
	}
	return texts
}

// maxListValues bounds a list in a header, as net/url bounds the parameters of a query.
const maxListValues = 10_000

func (p parameter) set(texts []string, v reflect.Value) (complaint string) {
	switch {
	case len(texts) == 0:
		return ""
	case p.isList() && len(texts) > maxListValues:
		return fmt.Sprintf("must have at most %d values", maxListValues)
	case p.isList():
		v.Set(reflect.MakeSlice(p.Type, len(texts), len(texts)))
		for i := 0; i < len(texts) && complaint == ""; i++ {
			complaint = jsonin.SetText(texts[i], v.Index(i))
		}
		return complaint
	case len(texts) > 1:
		return "must be given only once"
	}
	return jsonin.SetText(texts[0], v)
}

// parseQuery refuses what URL.Query would drop in silence.
func parseQuery(r *http.Request) (url.Values, error) {
	query, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, Errorf(http.StatusBadRequest, "the query string is malformed: %s", jsonin.Clip(err.Error()))
	}
	return query, nil
}

// scalarText writes a value as [jsonin.SetText] reads it.
func scalarText(v reflect.Value) (string, error) {
	v = reflect.Indirect(v)
	addressable := reflect.New(v.Type())
	addressable.Elem().Set(v)
	if m, ok := addressable.Interface().(encoding.TextMarshaler); ok {
		text, err := m.MarshalText()
		return string(text), err
	}
	// By kind, because a String method is for people and need not parse.
	switch {
	case v.CanInt():
		return fmt.Sprint(v.Int()), nil
	case v.CanUint():
		return fmt.Sprint(v.Uint()), nil
	case v.CanFloat():
		return fmt.Sprint(v.Float()), nil
	case v.Kind() == reflect.Bool:
		return fmt.Sprint(v.Bool()), nil
	}
	return v.String(), nil
}

// headerText reports false for nil, an empty string and the zero time. Zero and false are values.
func headerText(v reflect.Value) (text string, set bool, err error) {
	if v = reflect.Indirect(v); !v.IsValid() {
		return "", false, nil
	}
	if t, ok := v.Interface().(time.Time); ok {
		return t.UTC().Format(http.TimeFormat), !t.IsZero(), nil
	}
	text, err = scalarText(v)
	return text, text != "", err
}
