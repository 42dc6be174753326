// Package problem is the one place where errors become HTTP statuses.
//
// A reply is an RFC 9457 problem whose text is written here or by the application, never taken from
// an error: that text may hold SQL, table names or addresses, and belongs in the log.
package problem

import (
	"net/http"
	"strconv"
)

// Problem is an error that is fit to show to a client, in the form of RFC 9457.
type Problem struct {
	Type   string       `json:"type,omitempty"`   // a URI; empty when the status says it all
	Title  string       `json:"title,omitempty"`  // empty means the name of the status
	Status int          `json:"status,omitempty"` // 400 to 599; anything else is sent as 500
	Detail string       `json:"detail,omitempty"`
	Errors []FieldError `json:"errors,omitempty"`

	// Extensions are sent as further members of the body. One that has the name of a member above is left out.
	Extensions map[string]any `json:"-"`
	// Header is added to the reply's headers.
	Header http.Header `json:"-"`
}

// FieldError is what is wrong with one part of a request.
type FieldError struct {
	Pointer   string `json:"pointer,omitempty"`   // a JSON pointer into the body
	Parameter string `json:"parameter,omitempty"` // or the name of a parameter or header
	Detail    string `json:"detail,omitempty"`
	Code      string `json:"code,omitempty"` // the broken rule, for programs
}

// Error gives the status, the title and the detail.
func (p *Problem) Error() string {
	full := p.complete()
	text := strconv.Itoa(full.Status) + " " + full.Title
	if full.Detail != "" {
		text += ": " + full.Detail
	}
	return text
}

// complete fills in the defaults. It copies, because a Problem may be a variable that all requests share.
func (p *Problem) complete() *Problem {
	if p == nil {
		p = &Problem{}
	}
	isError := p.Status >= 400 && p.Status <= 599
	if isError && p.Title != "" {
		return p
	}
	full := *p
	if !isError {
		// A success status would commit the work that has just failed.
		full.Status = http.StatusInternalServerError
	}
	if full.Title == "" {
		full.Title = http.StatusText(full.Status)
	}
	return &full
}
