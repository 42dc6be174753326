package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/pb33f/libopenapi"
	validator "github.com/pb33f/libopenapi-validator"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

// client talks to one instance of the shop, and checks every reply against its OpenAPI document.
type client struct {
	t    *testing.T
	url  string
	http *http.Client

	mu       sync.Mutex
	contract validator.Validator
}

func newClient(t *testing.T, url string) *client {
	t.Helper()
	c := &client{t: t, url: url, http: &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 32}}}
	t.Cleanup(c.http.CloseIdleConnections)
	res, err := c.http.Get(url + "/openapi.json")
	must(t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	must(t, err)
	document, err := libopenapi.NewDocument(text)
	must(t, err)
	var errs []error
	if c.contract, errs = validator.NewValidator(document); len(errs) > 0 {
		t.Fatal(errs)
	}
	return c
}

// instance is a shop in the test's own process.
type instance struct {
	*client
	shop *shop
	dsn  string
	sent *pctxtest.Recorder
}

func eachShop(t *testing.T, test func(t *testing.T, s *instance)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, startShop(t, kind.DSN(t))) })
}

func startShop(t *testing.T, dsn string) *instance {
	t.Helper()
	db, err := openDatabase(dsn)
	must(t, err)
	t.Cleanup(func() {
		if n := db.DB().Stats().InUse; n > 0 {
			t.Errorf("%d connections are still in use", n)
		}
		must(t, db.Close())
	})
	s := &instance{dsn: dsn, sent: new(pctxtest.Recorder)}
	logger := slog.New(slog.NewTextHandler(t.Output(), nil))
	s.shop, err = openShop(t.Context(), db, pctx.Config{Logger: logger, Observers: []pctx.Observer{s.sent}})
	must(t, err)
	server := httptest.NewServer(s.shop.routes())
	t.Cleanup(server.Close)
	s.client = newClient(t, server.URL)
	return s
}

type reply struct {
	t      *testing.T
	what   string
	status int
	header http.Header
	body   []byte
}

// do may be called from any goroutine. A route is "POST /api/items", and headers are name and value in turn.
func (c *client) do(route, body string, headers ...string) reply {
	c.t.Helper()
	r := reply{t: c.t, what: route + " " + body}
	method, path, _ := strings.Cut(route, " ")
	req, err := http.NewRequest(method, c.url+path, strings.NewReader(body))
	if err != nil {
		c.t.Error(err)
		return r
	}
	if body != "" {
		req.Header.Set("Content-Type", "application/json")
	}
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	res, err := c.http.Do(req)
	if err != nil {
		c.t.Error(err)
		return r
	}
	defer res.Body.Close()
	r.status, r.header = res.StatusCode, res.Header
	if r.body, err = io.ReadAll(res.Body); err != nil {
		c.t.Error(err)
	}
	for _, fault := range c.breaches(req, r) {
		c.t.Errorf("%s: the reply %d %s breaks the OpenAPI document: %s", r.what, r.status, r.body, fault)
	}
	return r
}

func (c *client) breaches(req *http.Request, r reply) (faults []string) {
	c.mu.Lock()
	defer c.mu.Unlock()
	res := &http.Response{StatusCode: r.status, Header: r.header, Body: io.NopCloser(bytes.NewReader(r.body))}
	_, errs := c.contract.ValidateHttpResponse(req, res)
	for _, err := range errs {
		faults = append(faults, err.Error())
	}
	return faults
}

func (r reply) want(status int) reply {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: got %d %s, want %d", r.what, r.status, r.body, status)
	}
	return r
}

func (r reply) wantText(text string) {
	r.t.Helper()
	if !bytes.Contains(r.body, []byte(text)) {
		r.t.Errorf("%s: got %s, want it to hold %s", r.what, r.body, text)
	}
}

func decode[T any](r reply) (v T) {
	r.t.Helper()
	must(r.t, json.Unmarshal(r.body, &v))
	return v
}

type page[T any] struct {
	Items []T
	Next  *string
}

func (c *client) addMember() int64 {
	c.t.Helper()
	return decode[MemberView](c.do("POST /api/members", `{"name":"Ada"}`).want(201)).ID
}

func (c *client) addItem(price, stock int64) int64 {
	c.t.Helper()
	return decode[ItemView](c.do("POST /api/items", fmt.Sprintf(`{"name":"Widget","price":%d,"stock":%d}`, price, stock)).want(201)).ID
}

// order takes an item and its quantity in turn.
func (c *client) order(member int64, lines ...int64) reply {
	c.t.Helper()
	var parts []string
	for i := 0; i < len(lines); i += 2 {
		parts = append(parts, fmt.Sprintf(`{"itemId":%d,"quantity":%d}`, lines[i], lines[i+1]))
	}
	return c.do("POST /api/orders", fmt.Sprintf(`{"memberId":%d,"lines":[%s]}`, member, strings.Join(parts, ",")))
}

func (c *client) wantStock(item, want int64) {
	c.t.Helper()
	if got := decode[ItemView](c.do(fmt.Sprint("GET /api/items/", item), "").want(200)).Stock; got != want {
		c.t.Errorf("item %d has a stock of %d, want %d", item, got, want)
	}
}

func (c *client) count(path string) int {
	c.t.Helper()
	return len(decode[page[struct{}]](c.do("GET "+path+"?limit=100", "").want(200)).Items)
}

// race has each of several clients make its requests in turn, and counts the statuses.
func race(clients, each int, request func(client, n int) reply) map[int]int {
	var mu sync.Mutex
	var wg sync.WaitGroup
	statuses := map[int]int{}
	for client := range clients {
		wg.Go(func() {
			for n := range each {
				status := request(client, n).status
				mu.Lock()
				statuses[status]++
				mu.Unlock()
			}
		})
	}
	wg.Wait()
	return statuses
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	g, _ := json.Marshal(got)
	w, _ := json.Marshal(want)
	if !bytes.Equal(g, w) {
		t.Errorf("%s: got %s, want %s", what, g, w)
	}
}
