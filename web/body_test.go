package web_test

import (
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"

	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/web"
)

func TestBodiesAsPeopleSendThemGiveOneResult(t *testing.T) {
	const clean = `{"name":"Zoë","age":30,"born":"1994-03-09T00:00:00Z"}`
	powerShell, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(clean + "\r\n")
	if err != nil {
		t.Fatal(err)
	}
	a := usersApp(t)
	for _, c := range []struct{ body, contentType string }{
		{"\uFEFF" + clean, "application/json"},
		{powerShell, "application/json"},
		{powerShell, "application/json; charset=utf-8"},
		{strings.Replace(clean, "ë", "\xEB", 1), `Application/JSON; Charset="ISO-8859-1"`},
		{strings.ReplaceAll(clean, ",", ",\r\n\t"), "application/vnd.shop+json"},
		{clean, ""},
		{clean, "application/x-www-form-urlencoded"},
		{`{"name":"Zo\u00eb","age":30.0,"born":"1994-03-09"}`, "application/json"},
	} {
		a.do("POST", "/users", c.body, "Content-Type", c.contentType).is(201).has(clean)
	}
}

func TestABadBodyIsRefusedWithItsCauseBeforeAnySQL(t *testing.T) {
	a := usersApp(t)
	for _, c := range []struct {
		body    string
		headers []string
		status  int
		cause   string
	}{
		{"", nil, 400, "empty"},
		{`{"name":"Ada",}`, nil, 400, "line 1, column 15"},
		{`{"name":"Ada"}{}`, nil, 400, "after top-level value"},
		{`name=Ada`, []string{"Content-Type", "application/x-www-form-urlencoded"}, 400, "not valid JSON"},
		{`null`, nil, 400, "JSON object"},
		{`[{"name":"Ada"}]`, nil, 400, "JSON object"},
		{"{\"name\":\"Zo\xEB\"}", nil, 400, "declare the charset"},
		{`{"name":"\ud800"}`, nil, 400, "surrogate"},
		{`{"name":"a\u0000"}`, nil, 422, "name must not contain the NUL"},
		{`{"name":"a","prefs":{"k\u0000":1}}`, nil, 422, "NUL"},
		{`{"name":"a","ROLE":"admin"}`, nil, 400, `"ROLE"`},
		{`{"Name":"a"}`, nil, 400, `spelled "name"`},
		{`{"name":"a","n\u0061me":"b"}`, nil, 400, `"name" appears more than once`},
		{`{"name":"a","age":9223372036854775808}`, nil, 422, "age must be between"},
		{`{"name":"a","born":"03/09/1994"}`, nil, 422, "ambiguous"},
		{`{"prefs":` + strings.Repeat(`{"a":`, 40), nil, 400, "deeper than 32"},
		{`{"name":"` + strings.Repeat("a", 1<<20) + `"}`, nil, 413, "1048576 bytes"},
		{`<user/>`, []string{"Content-Type", "application/xml"}, 415, "application/xml"},
		{ada, []string{"Content-Type", "application/json; charset=klingon"}, 415, "klingon"},
		{ada, []string{"Content-Type", "application/json; charset"}, 415, "malformed"},
		{ada, []string{"Content-Encoding", "gzip"}, 415, "gzip"},
		{ada, []string{"Content-Type", "", "Sec-Fetch-Site", "cross-site"}, 415, "another origin"},
	} {
		a.do("POST", "/users", c.body, c.headers...).is(c.status).says(c.cause)
	}
	a.sql.WantStatements(t, pctxtest.Counts{})
	a.do("POST", "/users", ada, "Sec-Fetch-Site", "cross-site").is(201)
}

// endless is a body that counts what is read of it.
type endless struct{ read int }

func (e *endless) Read(p []byte) (int, error) {
	e.read += len(p)
	return len(p), nil
}

func TestALargeBodyIsNotReadPastTheLimit(t *testing.T) {
	a := newApp(t, web.Limits{Body: 100})
	web.Mount(a.api, "/users", userResource{Repo: a.users})
	web.Mount(a.api.With(web.MaxBody(200)), "/roomy", userResource{Repo: a.users})
	for length, most := range map[int64]int{-1: 101, 1 << 30: 0} {
		body := &endless{}
		r := request("POST", "/users", "")
		r.Body, r.ContentLength = io.NopCloser(body), length
		if a.serve(r).is(413); body.read > most {
			t.Errorf("with the length %d, %d bytes were read", length, body.read)
		}
	}
	padded := func(size int) string { return `{"name":"a"}` + strings.Repeat(" ", size-12) }
	a.do("POST", "/users", padded(100)).is(201)
	a.do("POST", "/users", padded(101)).is(413)
	a.do("POST", "/roomy", padded(200)).is(201)
	a.do("POST", "/roomy", padded(201)).is(413)
}

func TestABodyThatBreaksOffIsTheClientsFault(t *testing.T) {
	r := request("POST", "/users", "")
	r.Body = io.NopCloser(io.MultiReader(strings.NewReader(ada), iotest.ErrReader(io.ErrUnexpectedEOF)))
	usersApp(t).serve(r).is(400).says("to its end")
}

func FuzzBody(f *testing.F) {
	a := withAda(f)
	a.do("POST", "/baskets", `{}`).is(201)
	f.Add(`{"id":1,"name":"Zoë","mail":"z@example.com","age":1e2,"active":false,"born":"9 Mar 2024 3:04 PM","prefs":{"a":[1,{"b":null}]},"version":1}`, "")
	f.Add("\xFF\xFE{\x00}\x00", "application/json")
	f.Add("{\"name\":\"\xEB\",\"nickname\":\"\\ud83d\\ude00\"}", "application/json;charset=latin1")
	f.Add(`{"title":"t","ownerId":1,"lines":[{"id":1,"product":"p","quantity":0}]}`, "")
	f.Fuzz(func(t *testing.T, body, contentType string) {
		for _, route := range []string{"POST /users", "PUT /users/1", "PATCH /users/1", "POST /baskets", "PATCH /baskets/1"} {
			method, target, _ := strings.Cut(route, " ")
			got := a.serve(request(method, target, body, "Content-Type", contentType))
			stored := got.status < http.StatusBadRequest
			if !slices.Contains([]int{200, 201, 400, 409, 415, 422}, got.status) || !utf8.ValidString(got.text) ||
				stored && strings.Contains(strings.ReplaceAll(got.text, `\\`, ""), `\u0000`) {
				t.Fatalf("%s with %q gave %d %s", route, body, got.status, got.text)
			}
		}
	})
}
