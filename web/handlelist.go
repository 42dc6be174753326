package web

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"

	"github.com/steward/steward/internal/core/mapping"
	"github.com/steward/steward/internal/http/openapi"
	"github.com/steward/steward/repo"
)

// HandleList serves the query that fn returns at a route such as "GET /feed", in the pages of a [Resource]'s list: it
// takes limit and cursor, and answers with items, next and a Link header, or with op.OffsetPages, takes limit and offset
// and answers with items and total. In holds any other parameters, as for [Handle].
//
// view is as a Resource's View. If it is nil, name the output type, as in HandleList[MemberView](…). HandleList panics
// on bad wiring.
func HandleList[Out, In, T any](api *API, route string, op Operation,
	fn func(context.Context, In) (repo.Query[T], error), view func(context.Context, []*T) ([]Out, error),
) {
	in, inErr := envelopeOf(reflect.TypeFor[In]())
	entity, entityErr := mapping.Of[T]()
	method, pattern, _ := strings.Cut(route, " ")
	err := cmp.Or(inErr, entityErr, checkList(method, op, in), checkRoute(method, pattern, in, envelope{}), op.check())
	if api == nil || fn == nil {
		err = errors.New("the API and the function must not be nil")
	}
	if err == nil {
		view, err = viewOf(entity, view)
	}
	if err != nil {
		panic(fmt.Sprintf("web: HandleList %q: %v", route, err))
	}
	pages := pager{api.limits, op.OffsetPages}
	described := op.describe(method, pattern, in, envelope{})
	described.Parameters = append(described.Parameters, pages.describe()...)
	described.Errors = append(described.Errors, http.StatusBadRequest)
	described.Responses = []openapi.Response{describePage[Out](pages)}

	api.add(described, func(w http.ResponseWriter, r *http.Request) error {
		var input In
		if err := bind(r, in, api.limits, &input); err != nil {
			return err
		}
		asked, err := pages.parse(r)
		if err != nil {
			return err
		}
		query, err := fn(r.Context(), input)
		if err != nil {
			return err
		}
		return sendPage(w, r, asked, query, view)
	})
}

func checkList(method string, op Operation, in envelope) error {
	if method != http.MethodGet || cmp.Or(op.Status, http.StatusOK) != http.StatusOK {
		return errors.New("a list is a GET that answers 200, since clients follow its links; use Handle for anything else")
	}
	if in.preconditions != nil {
		return errors.New("a list has no entity tag; remove the Preconditions")
	}
	for _, p := range in.parameters {
		if p.in == inQuery && (p.name == "limit" || p.name == pager{byOffset: op.OffsetPages}.position()) {
			return fmt.Errorf("HandleList reads the parameter %s itself; remove the field %s", p.name, p.Name)
		}
	}
	return nil
}
