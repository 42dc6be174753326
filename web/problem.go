package web

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/steward/steward/internal/http/jsonin"
	"github.com/steward/steward/internal/http/problem"
)

// Problem is an error reply in the form of RFC 9457. A *Problem is an error: return one to choose the reply.
// Its fields are Type, Title, Status, Detail and Errors, a list of [FieldError]; Extensions, a map of further members for
// the body; and Header, which is added to the reply's. Only Status is needed.
type Problem = problem.Problem

// FieldError is one fault in a request. Pointer is a JSON pointer into the body, or Parameter names a path,
// query or header parameter. Detail is for people, and Code, such as the name of a validate rule, for programs.
type FieldError = problem.FieldError

// Errorf returns a *[Problem] with that status. The message is its detail, which the client sees.
func Errorf(status int, format string, args ...any) error {
	return &Problem{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

// Error answers with the [Problem] for err. The errors of package pctx get their usual statuses, such as 404,
// 409 and 422. Any other error that is not a Problem is logged, and the client gets a bare 500.
func Error(w http.ResponseWriter, r *http.Request, err error) { problem.Write(w, r, err) }

// NotFound answers 404 as a [Problem]. Pass it to chi's Router.NotFound.
func NotFound(w http.ResponseWriter, r *http.Request) {
	Error(w, r, Errorf(http.StatusNotFound, "nothing is served at this path"))
}

// MethodNotAllowed answers 405 as a [Problem], with an Allow header. Pass it to chi's Router.MethodNotAllowed.
func MethodNotAllowed(w http.ResponseWriter, r *http.Request) {
	if allowed, known := allowedMethods(r); known {
		w.Header().Set("Allow", strings.Join(allowed, ", "))
	}
	Error(w, r, Errorf(http.StatusMethodNotAllowed, "this path does not take that method"))
}

// refuse returns a problem that lists faults, and whose detail tells the first in a sentence.
func refuse(status int, faults ...FieldError) *Problem {
	listed := problem.Brief(faults)
	first := listed[0]
	detail := first.Detail
	if subject := first.Parameter + strings.TrimPrefix(first.Pointer, "/"); subject != "" {
		detail = subject + " " + detail
	}
	if len(faults) > 1 {
		detail += fmt.Sprintf(" (and %d more)", len(faults)-1)
	}
	return &Problem{Status: status, Title: http.StatusText(status), Detail: detail, Errors: listed}
}

func badParameter(name, code, format string, args ...any) *Problem {
	return refuse(http.StatusBadRequest, FieldError{Parameter: jsonin.Clip(name), Code: code, Detail: fmt.Sprintf(format, args...)})
}

// refuseBody returns the problem for what binding and validation found, or nil. A body of the wrong form
// is a 400 and is not judged further; otherwise every invalid field is listed, once.
func refuseBody(faults []jsonin.Fault, invalid []FieldError) error {
	var malformed, wrong []FieldError
	for _, f := range faults {
		switch e := (FieldError{Pointer: f.Pointer, Code: f.Code, Detail: f.Detail}); {
		case f.Code == jsonin.TooManyEntities:
			return refuse(http.StatusRequestEntityTooLarge, e)
		case f.Malformed:
			malformed = append(malformed, e)
		default:
			wrong = append(wrong, e)
		}
	}
	if malformed != nil {
		p := refuse(http.StatusBadRequest, malformed...)
		p.Detail = p.Errors[0].Detail
		return p
	}
	for _, e := range invalid {
		// A field that could not be read was left zero, and what the rules say of that is beside the point.
		unread := func(f jsonin.Fault) bool {
			below, within := strings.CutPrefix(e.Pointer, f.Pointer)
			return within && (below == "" || below[0] == '/')
		}
		if len(wrong) < jsonin.MaxFaults && !slices.ContainsFunc(faults, unread) {
			wrong = append(wrong, e)
		}
	}
	if wrong != nil {
		return refuse(http.StatusUnprocessableEntity, wrong...)
	}
	return nil
}
