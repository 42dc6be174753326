package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"slices"
	"strings"

	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/openapi"
)

// Operation describes a typed handler. The zero value works.
type Operation struct {
	Status      int // of success; zero means 200, or 204 if there is no body
	Summary     string
	Description string
	Tags        []string // empty means the first word of the path other than "api" or a version
	Errors      []int    // statuses to document besides those of binding

	// AcceptWeakETags is that of a [Resource], for an input that has [Preconditions].
	AcceptWeakETags bool

	// OffsetPages is that of a [Resource], for [HandleList].
	OffsetPages bool
}

// Handle serves fn at a route such as "POST /orders/{id}/cancel", and documents it. It panics on bad wiring.
//
// In is the JSON body; or struct{}, for no input; or a struct of parameters, with the body, if any, in a field
// named Body that has no json tag. A Body that is a pointer is optional.
//
//	struct {
//		ID     int64  `path:"id"`
//		Limit  int    `query:"limit" default:"20" validate:"max=100"`
//		Locale string `header:"Accept-Language"`
//		Body   Reason
//	}
//
// A field of type [Preconditions] gets If-Match and If-None-Match.
//
// In's validate tags are checked before fn runs. Out has the same three forms, with header fields only. It is
// encoded after a flush, so a pointer to an entity shows its new key and version; for a copy, use [View].
// An error from fn is sent as by [Error].
func Handle[In, Out any](api *API, route string, op Operation, fn func(context.Context, In) (Out, error)) {
	in, inErr := envelopeOf(reflect.TypeFor[In]())
	out, outErr := envelopeOf(reflect.TypeFor[Out]())
	method, pattern, _ := strings.Cut(route, " ")
	if err := cmp.Or(inErr, outErr, checkRoute(method, pattern, in, out), checkSecrets(nil, out.body), op.check()); err != nil {
		panic(fmt.Sprintf("web: Handle %q: %v", route, err))
	}
	if api == nil || fn == nil {
		panic(fmt.Sprintf("web: Handle %q: the API and the function must not be nil", route))
	}
	if op.OffsetPages {
		panic(fmt.Sprintf("web: Handle %q: OffsetPages is for HandleList", route))
	}
	if out.body == nil {
		op.Status = cmp.Or(op.Status, http.StatusNoContent)
	}
	op.Status = cmp.Or(op.Status, http.StatusOK)

	api.add(op.describe(method, pattern, in, out), func(w http.ResponseWriter, r *http.Request) error {
		if method == http.MethodPost && in.body == nil {
			if err := checkOrigin(r, api.security); err != nil {
				return err
			}
		}
		var input In
		if err := bind(r, in, api.limits, &input); err != nil {
			return err
		}
		conditions, err := in.bindPreconditions(r, reflect.ValueOf(&input).Elem(), op.AcceptWeakETags)
		if err != nil {
			return err
		}
		output, err := fn(r.Context(), input)
		if unchanged, ok := errors.AsType[*notModifiedError](err); ok {
			rendering{tag: unchanged.tag}.send(w, http.StatusNotModified)
			return nil
		}
		if err == nil {
			err = flush(r.Context())
		}
		if err != nil {
			return conditions.explain(locateIn(in.body, err))
		}
		v := reflect.ValueOf(&output).Elem()
		header, err := out.headers(v)
		if err != nil {
			return err
		}
		var body any
		if out.body != nil {
			body = out.bodyIn(v).Addr().Interface()
		}
		return encode(w, op.Status, header, body)
	})
}

func checkRoute(method, pattern string, in, out envelope) error {
	if !slices.Contains(methods, method) || !strings.HasPrefix(pattern, "/") || strings.HasSuffix(pattern, "*") {
		return errors.New(`a route is a method and a path without a wildcard, as in "GET /orders/{id}"`)
	}
	_, names := splitPattern(pattern)
	for _, p := range in.parameters {
		if p.in == inPath && !slices.Contains(names, p.name) {
			return fmt.Errorf("%s is tagged path:%q, but the path has no {%s}", p.Name, p.name, p.name)
		}
	}
	for _, p := range out.parameters {
		if p.in != inHeader {
			return fmt.Errorf("the output's field %s is tagged %s; a reply has only headers and a Body", p.Name, p.in)
		}
	}
	switch {
	case out.preconditions != nil:
		return errors.New(`the output has Preconditions; to send a tag, give it a string tagged header:"ETag"`)
	case in.body == nil:
		return nil
	case method == http.MethodGet || method == http.MethodHead:
		return fmt.Errorf("a %s has no body; tag the fields of %s with path, query or header", method, in.body)
	}
	return jsonin.Check(in.body)
}

func (op Operation) check() error {
	if op.Status != 0 && (op.Status < 200 || op.Status > 399) {
		return fmt.Errorf("the Status %d is not one of success; return an error for that", op.Status)
	}
	for _, status := range op.Errors {
		if status < 400 || status > 599 {
			return fmt.Errorf("%d in Errors is not the status of an error", status)
		}
	}
	return nil
}

// bodyErrors are the statuses that reading any body can give.
var bodyErrors = []int{
	http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnsupportedMediaType, http.StatusUnprocessableEntity,
}

func (op Operation) describe(method, pattern string, in, out envelope) openapi.Operation {
	described := openapi.Operation{
		Method: method, Path: pattern, ID: camel(append([]string{strings.ToLower(method)}, subjectWords(pattern)...)...),
		Summary: op.Summary, Description: op.Description, Tags: op.Tags, Errors: slices.Clone(op.Errors),
	}
	if op.Tags == nil {
		described.Tags = tagsOf(pattern)
	}
	for _, p := range in.parameters {
		described.Parameters = append(described.Parameters, p.describe())
		if p.in == inPath {
			described.Errors = append(described.Errors, http.StatusNotFound)
		} else {
			described.Errors = append(described.Errors, http.StatusBadRequest)
		}
	}
	if in.body != nil {
		described.Request = &openapi.Request{Type: in.body, Optional: in.optionalBody()}
		described.Errors = append(described.Errors, bodyErrors...)
	} else if method == http.MethodPost {
		described.Errors = append(described.Errors, http.StatusUnsupportedMediaType)
	}
	success := openapi.Response{Status: op.Status}
	if op.Status != http.StatusNoContent {
		success.Type = out.body
	}
	for _, p := range out.parameters {
		header := p.describe()
		if jsonin.Deref(p.Type).Kind() == reflect.Struct {
			header.Type = reflect.TypeFor[string]() // a time in a header is not a date-time
		}
		success.Headers = append(success.Headers, header)
	}
	described.Responses = []openapi.Response{success}
	if in.preconditions != nil {
		describePreconditions(&described)
	}
	return described
}

func describePreconditions(op *openapi.Operation) {
	headers := []openapi.Parameter{ifMatchHeader}
	if op.Method == http.MethodGet {
		headers = append(headers, ifNoneMatchHeader)
		op.Responses = append(op.Responses, openapi.Response{Status: http.StatusNotModified, Headers: []openapi.Parameter{etagHeader}})
	}
	for _, h := range headers {
		// The input may have a field of its own for the header, as to require it.
		if !slices.ContainsFunc(op.Parameters, func(p openapi.Parameter) bool { return p.In == inHeader && strings.EqualFold(p.Name, h.Name) }) {
			op.Parameters = append(op.Parameters, h)
		}
	}
	op.Errors = append(op.Errors, http.StatusBadRequest, http.StatusPreconditionFailed)
}
