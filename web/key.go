package web

import (
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/openapi"
)

// resourceKey is an entity's key as segments of a path.
type resourceKey struct {
	entity *mapping.Type
	parts  []keyPart
}

type keyPart struct {
	name   string
	goType reflect.Type
}

func keyOf(entity *mapping.Type, id reflect.Type) (resourceKey, error) {
	k := resourceKey{entity: entity, parts: []keyPart{{"id", id}}}
	if len(entity.Key) > 1 {
		k.parts = nil
		for f := range id.Fields() {
			k.parts = append(k.parts, keyPart{camel(strings.Split(naming.Snake(f.Name), "_")...), f.Type})
		}
	}
	for _, part := range k.parts {
		if !jsonin.IsScalar(part.goType) {
			return k, fmt.Errorf("a key of type %s cannot be read from a path; give it UnmarshalText and MarshalText", part.goType)
		}
	}
	return k, nil
}

func (k resourceKey) part(id reflect.Value, i int) reflect.Value {
	if len(k.parts) == 1 {
		return id
	}
	return id.Field(i)
}

func (k resourceKey) pattern() string {
	var pattern strings.Builder
	for _, part := range k.parts {
		pattern.WriteString("/{" + part.name + "}")
	}
	return pattern.String()
}

// checkCollection refuses a path that cannot be that of the list, to which the key's segments are added.
func (k resourceKey) checkCollection(path string) error {
	plain := strings.TrimRight(anonymous(path), "/")
	if last := plain[strings.LastIndex(plain, "/")+1:]; strings.Contains(last, "{}") || strings.Contains(last, "*") {
		return fmt.Errorf("the path ends in a parameter, so the whole list would be served there; give the list's path, "+
			"to which Mount adds %s, and use Handle to look one up by another field", k.pattern())
	}
	_, names := splitPattern(path)
	for _, part := range k.parts {
		if slices.Contains(names, part.name) {
			return fmt.Errorf("the path has {%s}, which is the name of the key; give that parameter another name", part.name)
		}
	}
	return nil
}

func (k resourceKey) describe() []openapi.Parameter {
	var parameters []openapi.Parameter
	for _, part := range k.parts {
		parameters = append(parameters, openapi.Parameter{Name: part.name, In: inPath, Type: part.goType})
	}
	return parameters
}

// read fills *id from the request's path. No row has a key that its column could not hold, so that is a 404.
func (k resourceKey) read(r *http.Request, id any) error {
	v := reflect.ValueOf(id).Elem()
	for i, part := range k.parts {
		if complaint := jsonin.SetText(pathValue(r, part.name), k.part(v, i)); complaint != "" {
			return refuse(http.StatusNotFound, FieldError{Parameter: part.name, Code: "type", Detail: complaint})
		}
	}
	key, err := k.entity.EncodeKey(v.Interface())
	if err != nil {
		return errNoResource
	}
	for _, part := range key.Split() {
		if mapping.CheckValue(part) != nil {
			return errNoResource
		}
	}
	return nil
}

var errNoResource = Errorf(http.StatusNotFound, "The resource does not exist.")

// maxKeyText keeps a Location header, and the URL of every later request, within what servers and proxies take.
const maxKeyText = 2000

// checkLength refuses a new entity whose key is too long for a URL.
func (k resourceKey) checkLength(entity mapping.Ptr, i *input) error {
	for _, c := range k.entity.Key {
		if v, _ := c.Get(entity); len(v.S) > maxKeyText {
			pointer, _ := i.pointerTo(c.Field)
			detail := fmt.Sprintf("must be at most %d bytes long, since it is a key and goes into URLs", maxKeyText)
			return refuse(http.StatusUnprocessableEntity, FieldError{Pointer: pointer, Code: "max", Detail: detail})
		}
	}
	return nil
}

// path returns the escaped segments for id.
func (k resourceKey) path(id any) (string, error) {
	var path strings.Builder
	for i := range k.parts {
		text, err := scalarText(k.part(reflect.ValueOf(id), i))
		if err != nil {
			return "", fmt.Errorf("web: writing the key of a %s: %w", k.entity.Name, err)
		}
		// Clients resolve these two away before they send a URL.
		if text = url.PathEscape(text); slices.Contains([]string{".", ".."}, text) {
			text = strings.Repeat("%2E", len(text))
		}
		path.WriteString("/" + text)
	}
	return path.String(), nil
}
