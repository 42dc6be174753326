package web

import (
	"fmt"
	"net/http"
	"net/url"
	"reflect"
	"strconv"

	"github.com/steward/steward/internal/http/openapi"
	"github.com/steward/steward/repo"
)

// page is the reply of every list.
type page[Out any] struct {
	Items []Out   `json:"items"`
	Next  *string `json:"next" doc:"The cursor of the next page, or null on the last."`
}

// paging is the page that a request asks for.
type paging struct {
	query  url.Values // the query string but for the cursor, which the link to the next page repeats
	cursor string
	limit  int
}

// maxListURL has room for the most filter values that the default Limits allow, with every byte escaped.
const maxListURL = 64 << 10

func pagingOf(r *http.Request, limits Limits) (p paging, err error) {
	if p.query, err = parseQuery(r); err != nil {
		return p, err
	}
	for _, name := range []string{"cursor", "limit"} {
		if len(p.query[name]) > 1 {
			return p, badParameter(name, "repeated", "must be given only once")
		}
	}
	p.cursor, p.limit = p.query.Get("cursor"), limits.Page
	p.query.Del("cursor")
	if len(ownPath(r))+len(p.query.Encode()) > maxListURL {
		return p, Errorf(http.StatusRequestURITooLong, "the URL is longer than %d bytes, and the link to the next page would repeat it", maxListURL)
	}
	if text := p.query.Get("limit"); text != "" {
		if p.limit, err = strconv.Atoi(text); err != nil || p.limit < 1 || p.limit > limits.MaxPage {
			return p, badParameter("limit", "range", "must be a whole number from 1 to %d", limits.MaxPage)
		}
	}
	return p, nil
}

func sendPage[T, Out any](w http.ResponseWriter, r *http.Request, asked paging, query repo.Query[T], view viewer[T, Out]) error {
	found, err := query.Seek(r.Context(), asked.cursor, asked.limit)
	if err != nil {
		return err
	}
	var reply page[Out]
	if reply.Items, err = view(r.Context(), found.Items); err != nil {
		return err
	}
	header := http.Header{}
	if found.Next != "" {
		reply.Next = &found.Next
		asked.query.Set("cursor", found.Next)
		header.Set("Link", "<"+ownPath(r)+"?"+asked.query.Encode()+`>; rel="next"`)
	}
	return encode(w, http.StatusOK, header, &reply)
}

func describePaging(limits Limits) []openapi.Parameter {
	return []openapi.Parameter{
		{
			Name: "limit", In: inQuery, Type: reflect.TypeFor[int](), Description: "The most items in the page.",
			Tag: reflect.StructTag(fmt.Sprintf(`validate:"min=1,max=%d" default:"%d"`, limits.MaxPage, limits.Page)),
		},
		{Name: "cursor", In: inQuery, Type: reflect.TypeFor[string](), Description: "The `next` of the page before."},
	}
}

func describePage[Out any]() openapi.Response {
	return openapi.Response{
		Status: http.StatusOK, Type: reflect.TypeFor[page[Out]](),
		Headers: []openapi.Parameter{textHeader("Link", `The next page, with rel="next".`)},
	}
}
