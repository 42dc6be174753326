package web

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"net/url"
	"reflect"
	"strconv"
	"strings"

	"github.com/steward/steward/internal/http/openapi"
	"github.com/steward/steward/repo"
)

// page is the reply of a list that is paged by cursor.
type page[Out any] struct {
	Items []Out   `json:"items"`
	Next  *string `json:"next" doc:"The cursor of the next page, or null on the last."`
}

// offsetPage is the reply of a list that is paged by offset.
type offsetPage[Out any] struct {
	Items []Out `json:"items"`
	Total int64 `json:"total" doc:"The number of items on all pages."`
}

// pager is how a list is divided into pages.
type pager struct {
	limits   Limits
	byOffset bool
}

// position returns the name of the parameter that says where a page starts.
func (p pager) position() string {
	if p.byOffset {
		return "offset"
	}
	return "cursor"
}

// paging is the page that a request asks for.
type paging struct {
	pager
	query         url.Values // the query string but for the position, which the links to other pages repeat
	cursor        string
	offset, limit int
}

const maxOffset = math.MaxInt32 - 1

func (p pager) parse(r *http.Request) (asked paging, err error) {
	asked = paging{pager: p, limit: p.limits.Page}
	if asked.query, err = parseQuery(r); err != nil {
		return asked, err
	}
	for _, name := range []string{p.position(), "limit"} {
		if len(asked.query[name]) > 1 {
			return asked, badParameter(name, "repeated", "must be given only once")
		}
	}
	if text := asked.query.Get("limit"); text != "" {
		if asked.limit, err = strconv.Atoi(text); err != nil || asked.limit < 1 || asked.limit > p.limits.MaxPage {
			return asked, badParameter("limit", "range", "must be a whole number from 1 to %d", p.limits.MaxPage)
		}
	}
	if text := asked.query.Get(p.position()); !p.byOffset {
		asked.cursor = text
	} else if text != "" {
		if asked.offset, err = strconv.Atoi(text); err != nil || asked.offset < 0 || asked.offset > maxOffset {
			return asked, badParameter("offset", "range", "must be a whole number from 0 to %d", maxOffset)
		}
	}
	asked.query.Del(p.position())
	return asked, checkEchoed(ownPath(r) + asked.query.Encode())
}

// link returns an entry of a Link header, for the same list at another position.
func (asked paging) link(r *http.Request, position, relation string) string {
	asked.query.Set(asked.position(), position)
	return "<" + ownPath(r) + "?" + asked.query.Encode() + `>; rel="` + relation + `"`
}

func sendPage[T, Out any](w http.ResponseWriter, r *http.Request, asked paging, query repo.Query[T], view viewer[T, Out]) error {
	if asked.byOffset {
		return sendOffsetPage(w, r, asked, query, view)
	}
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
		header.Set("Link", asked.link(r, found.Next, "next"))
	}
	return encode(w, http.StatusOK, header, &reply)
}

func sendOffsetPage[T, Out any](w http.ResponseWriter, r *http.Request, asked paging, query repo.Query[T], view viewer[T, Out]) error {
	found, total, err := readAt(r.Context(), query, asked.offset, asked.limit)
	if err != nil {
		return err
	}
	reply := offsetPage[Out]{Total: total}
	if reply.Items, err = view(r.Context(), found); err != nil {
		return err
	}
	var links []string
	if next := int64(asked.offset) + int64(asked.limit); next < total {
		links = append(links, asked.link(r, strconv.FormatInt(next, 10), "next"))
	}
	if asked.offset > 0 {
		links = append(links, asked.link(r, strconv.Itoa(max(0, asked.offset-asked.limit)), "prev"))
	}
	header := http.Header{}
	if links != nil {
		header.Set("Link", strings.Join(links, ", "))
	}
	return encode(w, http.StatusOK, header, &reply)
}

func readAt[T any](ctx context.Context, query repo.Query[T], offset, limit int) (found []*T, total int64, err error) {
	// Page spares the count where it can, and refuses a query that has a limit of its own.
	if offset%limit == 0 {
		numbered, err := query.Page(ctx, offset/limit+1, limit)
		return numbered.Items, numbered.Total, err
	}
	if total, err = query.Count(ctx); err != nil || total <= int64(offset) {
		return nil, total, err
	}
	found, err = query.Offset(offset).Limit(int(min(int64(limit), total-int64(offset)))).All(ctx)
	return found, total, err
}

func (p pager) describe() []openapi.Parameter {
	limit := openapi.Parameter{
		Name: "limit", In: inQuery, Type: reflect.TypeFor[int](), Description: "The most items in the page.",
		Tag: reflect.StructTag(fmt.Sprintf(`validate:"min=1,max=%d" default:"%d"`, p.limits.MaxPage, p.limits.Page)),
	}
	if p.byOffset {
		return []openapi.Parameter{limit, {
			Name: "offset", In: inQuery, Type: reflect.TypeFor[int](), Description: "How many items come before the page.",
			Tag: reflect.StructTag(fmt.Sprintf(`validate:"min=0,max=%d" default:"0"`, maxOffset)),
		}}
	}
	return []openapi.Parameter{limit, {Name: "cursor", In: inQuery, Type: reflect.TypeFor[string](), Description: "The `next` of the page before."}}
}

func describePage[Out any](p pager) openapi.Response {
	reply, links := reflect.TypeFor[page[Out]](), `The next page, with rel="next".`
	if p.byOffset {
		reply, links = reflect.TypeFor[offsetPage[Out]](), `The pages around this one, with rel="next" and rel="prev".`
	}
	return openapi.Response{Status: http.StatusOK, Type: reply, Headers: []openapi.Parameter{textHeader("Link", links)}}
}
