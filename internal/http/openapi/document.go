// Package openapi describes operations, given as Go types, in an OpenAPI 3.1 document.
package openapi

import (
	"cmp"
	"encoding/json"
	"net/http"
	"reflect"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/http/jsonin"
)

// Object is a JSON object of the document.
type Object = map[string]any

// Document is an API, ready to be written out.
type Document struct {
	Title, Version, Description string
	Server                      string       // the path that operations are relative to
	Problem                     reflect.Type // the body of every error
	ProblemMediaType            string       // empty means that of RFC 9457
	Operations                  []Operation
}

// Operation is one method on one path.
type Operation struct {
	Method, Path         string
	ID                   string
	Summary, Description string
	Tags                 []string
	Parameters           []Parameter
	Request              *Request
	Responses            []Response
	Errors               []int
	Security             []Security // all are needed
}

// Parameter is a value in the path, the query or a header.
type Parameter struct {
	Name, In    string
	Description string
	Type        reflect.Type
	Tag         reflect.StructTag // validate, doc and example
}

// Request is a request's body.
type Request struct {
	Type     reflect.Type
	Shape    *jsonin.Shape
	Patch    bool // a JSON Merge Patch for Type
	Optional bool
}

// Response is a reply other than an error.
type Response struct {
	Status  int
	Type    reflect.Type // nil for no body
	Headers []Parameter
}

// JSON writes the document.
func (d *Document) JSON() []byte {
	s := newSchemas()
	paths := map[string]Object{}
	taken := map[string]bool{}
	written := make([]Object, len(d.Operations))
	for i, op := range d.Operations {
		written[i] = Object{"operationId": unique(op.ID, taken), "responses": d.responses(s, op)}
		if paths[op.Path] == nil {
			paths[op.Path] = Object{}
		}
		paths[op.Path][strings.ToLower(op.Method)] = written[i]
	}
	// Requests come second, so that a type used both ways has its plain name as a reply.
	for i, op := range d.Operations {
		describeRequest(s, op, written[i])
	}
	components := Object{"schemas": s.components}
	if schemes := describeSecurity(d.Operations, written); len(schemes) > 0 {
		components["securitySchemes"] = schemes
	}
	info := Object{"title": d.Title, "version": d.Version}
	setText(info, "description", d.Description)
	doc := struct {
		OpenAPI    string            `json:"openapi"`
		Info       Object            `json:"info"`
		Servers    []Object          `json:"servers,omitempty"`
		Paths      map[string]Object `json:"paths"`
		Components Object            `json:"components"`
	}{OpenAPI: "3.1.0", Info: info, Paths: paths, Components: components}
	if d.Server != "" {
		doc.Servers = []Object{{"url": d.Server}}
	}
	text, _ := json.MarshalIndent(doc, "", "  ") // holds only strings, checked numbers and containers of them
	return append(text, '\n')
}

func (d *Document) responses(s *schemas, op Operation) Object {
	problem := Object{cmp.Or(d.ProblemMediaType, "application/problem+json"): Object{"schema": s.of(d.Problem, use{})}}
	responses := Object{"default": Object{"description": "Any other problem", "content": problem}}
	for _, status := range op.Errors {
		responses[strconv.Itoa(status)] = Object{"description": http.StatusText(status), "content": problem}
	}
	for _, r := range op.Responses {
		response := Object{"description": http.StatusText(r.Status)}
		if r.Type != nil {
			response["content"] = Object{"application/json": Object{"schema": s.of(jsonin.Deref(r.Type), use{})}}
		}
		if len(r.Headers) > 0 {
			headers := Object{}
			for _, h := range r.Headers {
				headers[h.Name] = s.parameter(h)
			}
			response["headers"] = headers
		}
		responses[strconv.Itoa(r.Status)] = response
	}
	return responses
}

func describeRequest(s *schemas, op Operation, into Object) {
	setText(into, "summary", op.Summary)
	setText(into, "description", op.Description)
	if len(op.Tags) > 0 {
		into["tags"] = op.Tags
	}
	var parameters []Object
	for _, p := range op.Parameters {
		parameter := s.parameter(p)
		parameter["name"], parameter["in"] = p.Name, p.In
		if p.In == "path" {
			parameter["required"] = true
		}
		parameters = append(parameters, parameter)
	}
	if parameters != nil {
		into["parameters"] = parameters
	}
	if r := op.Request; r != nil {
		media := Object{"schema": s.of(jsonin.Deref(r.Type), use{input: true, patch: r.Patch, shape: r.Shape})}
		content := Object{"application/json": media}
		if r.Patch {
			content["application/merge-patch+json"] = media
		}
		into["requestBody"] = Object{"required": !r.Optional, "content": content}
	}
}

func (s *schemas) parameter(p Parameter) Object {
	schema := s.of(jsonin.Deref(p.Type), use{input: true})
	if schema["type"] == nil {
		schema = Object{"type": "string"}
	}
	parameter := Object{"schema": schema}
	if constrain(schema, p.Type, p.Tag.Get("validate")) {
		parameter["required"] = true
	}
	setExample(schema, p.Tag)
	if text, ok := p.Tag.Lookup("default"); ok {
		schema["default"] = literal(schema, text)
		delete(parameter, "required")
	}
	setText(parameter, "description", p.Tag.Get("doc"))
	setText(parameter, "description", p.Description)
	return parameter
}

func setText(o Object, key, text string) {
	if text != "" {
		o[key] = text
	}
}

// unique returns name, with a number after it if it is taken, and takes the result.
func unique(name string, taken map[string]bool) string {
	candidate := name
	for n := 2; taken[candidate]; n++ {
		candidate = name + strconv.Itoa(n)
	}
	taken[candidate] = true
	return candidate
}
