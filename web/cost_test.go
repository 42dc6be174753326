package web_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"runtime"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/web"
)

func arrayOf(n int, element string) string {
	return "[" + strings.Repeat(element+",", n-1) + element + "]"
}

func TestARefusedBodyCostsLittleMemoryAndGetsAShortReply(t *testing.T) {
	type item struct {
		Name string `json:"name" validate:"required"`
	}
	type checked struct {
		Numbers []int             `json:"numbers" validate:"dive,gt=0"`
		Dived   map[string][]item `json:"dived" validate:"dive,dive"`
		Groups  map[string][]item `json:"groups"`
		Any     any               `json:"any"`
	}
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	web.Handle(a.api, "POST /checked", web.Operation{}, echo[checked])
	var keys strings.Builder
	for i := range 90_000 {
		fmt.Fprintf(&keys, `"%x":0,`, i)
	}
	longKey, nesting := strings.Repeat("<", 900_000), strings.Repeat(`{"`+strings.Repeat("<", 200)+`":`, 30)
	for _, c := range []struct {
		name, path, body string
		status           int
	}{
		{"a wrong type", "/docs", `{"name":` + arrayOf(500_000, "0") + `}`, 422},
		{"unknown keys", "/docs", `{` + keys.String() + `"name":""}`, 400},
		{"a long unknown key", "/docs", `{"` + longKey + `":0}`, 400},
		{"empty children", "/docs", `{"rows":` + arrayOf(340_000, "{}") + `}`, 413},
		{"children of a wrong type", "/docs", `{"rows":` + arrayOf(500_000, "0") + `}`, 413},
		{"invalid values", "/checked", `{"numbers":` + arrayOf(500_000, "0") + `}`, 413},
		{"invalid items under a long key", "/checked", `{"groups":{"` + longKey + `":` + arrayOf(19_000, "{}") + `}}`, 422},
		{"the same with dive", "/checked", `{"dived":{"` + longKey + `":` + arrayOf(19_000, "{}") + `}}`, 422},
		{"faults at a long path", "/checked", `{"any":` + nesting + arrayOf(200, "1e400") + strings.Repeat("}", 31) + strings.Repeat(" ", 900_000), 422},
	} {
		var before, after runtime.MemStats
		r := request("POST", c.path, c.body)
		runtime.ReadMemStats(&before)
		got := a.serve(r)
		runtime.ReadMemStats(&after)
		if used := after.TotalAlloc - before.TotalAlloc; got.status != c.status || used > 30*uint64(len(c.body)) || len(got.text) > 32<<10 {
			t.Errorf("%s: got %d with %d bytes after allocating %d MB: %.200s", c.name, got.status, len(got.text), used>>20, got.text)
		}
	}
}

func TestFaultsInManyEntitiesAreListedInPart(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	var p web.Problem
	if a.do("POST", "/docs", `{"rows":`+arrayOf(500, `{"qty":-1}`)+`}`).is(422).decode(&p); len(p.Errors) != 100 {
		t.Errorf("got %d errors, want 100", len(p.Errors))
	}
}

func TestTheEntitiesInABodyAreBounded(t *testing.T) {
	type rowKeys struct {
		RowIDs []int64 `json:"rowIds"`
	}
	a := newDocsApp(t, testserver.SQLite, web.Config{Limits: web.Limits{Entities: 2}})
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	web.Mount(a.api, "/keyed", web.Resource[doc, int64, rowKeys, rowKeys]{Repo: a.docs})
	for _, route := range [][2]string{{"POST", "/docs"}, {"PUT", "/docs/1"}, {"PATCH", "/docs/1"}} {
		a.do(route[0], route[1], `{"rows":[{},{},{}]}`).is(413).blames("/rows").says("at most 2 entities")
	}
	a.do("PUT", "/keyed/1", `{"rowIds":[1,2,3]}`).is(413)
	a.wroteNothing()
	a.do("POST", "/docs", `{"rows":[{"steps":[1,2,3]},{}]}`).is(201)
}

func TestALargerBodyLimitAllowsMoreEntities(t *testing.T) {
	a := sqliteDocsApp(t)
	count := func(_ context.Context, in []struct{}) (int, error) { return len(in), nil }
	web.Handle(a.api, "POST /usual", web.Operation{}, count)
	web.Handle(a.api.With(web.MaxBody(2<<20)), "POST /large", web.Operation{}, count)
	a.do("POST", "/usual", arrayOf(20_000, "{}")).is(200)
	a.do("POST", "/usual", arrayOf(20_001, "{}")).is(413)
	a.do("POST", "/large", arrayOf(40_000, "{}")).is(200)
	a.do("POST", "/large", arrayOf(40_001, "{}")).is(413)
}

func TestTheNextLinkCanBeFollowedPastALongValue(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs", docResource{Repo: a.docs, Sorts: []string{"name"}})
	a.do("PATCH", "/docs/1", `{"name":"`+strings.Repeat("a", 900_000)+`"}`).is(200)
	link := a.do("GET", "/docs?sort=name&limit=1", "").header.Get("Link")
	if len(link) > 500 {
		t.Fatalf("the link has %d bytes", len(link))
	}
	server := httptest.NewServer(a.router)
	defer server.Close()
	next, _, _ := strings.Cut(link[1:], ">")
	res, err := http.Get(server.URL + next)
	if err != nil {
		t.Fatal(err)
	}
	defer res.Body.Close()
	if res.StatusCode != 200 {
		t.Errorf("got %d", res.StatusCode)
	}
}

func TestWhatWouldMakeAHugeHeaderIsRefused(t *testing.T) {
	a := tagsApp(t)
	web.Mount(a.api, "/{lang}/users", userResource{Repo: a.users})
	a.do("POST", "/"+strings.Repeat("x", 100_000)+"/users", ada).is(414)
	a.do("POST", "/tags", `{"slug":"`+strings.Repeat("a", 2001)+`"}`).is(422).blames("/slug")
	a.do("GET", "/tags", "").has(`{"items":[]}`)
	a.do("GET", "/tags?sort="+strings.Repeat(",", 100_000), "").is(414)
}

func TestAListInAHeaderIsBounded(t *testing.T) {
	type in struct {
		IDs []int `header:"X-Ids" validate:"dive,gt=0"`
	}
	a := newApp(t, web.Limits{})
	web.Handle(a.api, "GET /count", web.Operation{}, func(_ context.Context, in in) (int, error) { return len(in.IDs), nil })
	a.do("GET", "/count", "", "X-Ids", strings.Repeat("1,", 10_000)).is(200)
	a.do("GET", "/count", "", "X-Ids", strings.Repeat("0,", 400_000)).is(400).blames("X-Ids").says("at most 10000 values")
}
