package web

import (
	"net/http"
	"reflect"
	"strings"

	"github.com/steward/steward/internal/core/naming"
	"github.com/steward/steward/internal/http/openapi"
)

func textHeader(name, description string) openapi.Parameter {
	return openapi.Parameter{Name: name, In: inHeader, Type: reflect.TypeFor[string](), Description: description}
}

var (
	etagHeader        = textHeader("ETag", "The tag of what is shown, for If-Match and If-None-Match.")
	ifMatchHeader     = textHeader("If-Match", `The ETag of the version that you mean, such as "3".`)
	ifNoneMatchHeader = textHeader("If-None-Match", "The ETag of a version that you have.")
)

// describe documents one operation of the resource.
func (s *server[T, ID, In, Out]) describe(op Op, method, path string) openapi.Operation {
	noun := strings.ReplaceAll(naming.Snake(s.entity.Name), "_", " ")
	d := openapi.Operation{
		Method: method, Path: path, ID: camel(append([]string{op.String()}, subjectWords(path)...)...), Tags: tagsOf(path),
		Summary: strings.ToUpper(op.String()[:1]) + op.String()[1:] + " one " + noun,
		Errors:  []int{http.StatusBadRequest},
	}
	success := openapi.Response{Status: http.StatusOK, Type: reflect.TypeFor[Out]()}
	if s.entity.Version != nil {
		success.Headers = []openapi.Parameter{etagHeader}
	}
	if s.Authorize != nil {
		d.Errors = append(d.Errors, http.StatusForbidden)
	}
	if op&(Create|Replace|Patch) != 0 {
		d.Request = &openapi.Request{Type: reflect.TypeFor[In](), Shape: s.input.shape, Patch: op == Patch}
		d.Errors = append(d.Errors, bodyErrors...)
	}
	if op&(Create|Replace|Patch|Delete) != 0 {
		d.Errors = append(d.Errors, http.StatusConflict)
	}
	if op&itemOps != 0 {
		d.Parameters = s.key.describe()
	}
	if strings.Contains(path, "{") {
		d.Errors = append(d.Errors, http.StatusNotFound)
	}
	if op&(Replace|Patch|Delete) != 0 && s.entity.Version != nil {
		d.Parameters = append(d.Parameters, ifMatchHeader)
		d.Errors = append(d.Errors, http.StatusPreconditionFailed)
		if s.RequireVersion {
			d.Errors = append(d.Errors, http.StatusPreconditionRequired)
		}
	}
	switch op {
	case List:
		d.Summary = "List " + noun + " resources"
		d.Parameters = s.listing.describe()
		success = describePage[Out](s.listing.pager)
	case Get:
		if s.entity.Version != nil {
			d.Parameters = append(d.Parameters, ifNoneMatchHeader)
			d.Responses = append(d.Responses, openapi.Response{Status: http.StatusNotModified, Headers: success.Headers})
		}
	case Create:
		success.Status = http.StatusCreated
		success.Headers = append(success.Headers, textHeader("Location", "The path of the new "+noun+"."))
	case Patch:
		d.Description = "A JSON Merge Patch: a member that is left out is kept, and null clears one."
	case Delete:
		success = openapi.Response{Status: http.StatusNoContent}
	}
	d.Responses = append(d.Responses, success)
	return d
}
