package main

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/internal/testing/wiretap"
)

func TestAMemberIsCreatedReadReplacedPatchedAndDeleted(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		created := s.do("POST /api/members", `{"name":"Zoë 🦊","email":"zoe@example.com","age":36,"nickname":"z"}`).want(201)
		path := created.header.Get("Location")
		want := MemberView{decode[MemberView](created).ID, MemberInput{"Zoë 🦊", new("zoe@example.com"), 36, new("z")}, 1}
		equal(t, "Location", path, fmt.Sprint("/api/members/", want.ID))
		got := s.do("GET "+path, "").want(200)
		equal(t, "created", decode[MemberView](got), want)
		s.do("GET "+path, "", "If-None-Match", got.header.Get("ETag")).want(304)

		older := strings.Replace(string(got.body), `"age":36`, `"age":37`, 1)
		want.Age, want.Version = 37, 2
		equal(t, "replaced", decode[MemberView](s.do("PUT "+path, older).want(200)), want)
		s.do("PUT "+path, older).want(409)
		s.do("PATCH "+path, `{"age":1}`, "If-Match", `"1"`).want(412)

		want.Nickname, want.Age, want.Version = nil, 0, 3
		s.do("PATCH "+path, `{"nickname":null,"age":0}`, "Content-Type", "application/merge-patch+json").want(200)
		equal(t, "patched", decode[MemberView](s.do("GET "+path, "").want(200)), want)

		s.do("DELETE "+path, "").want(204)
		s.do("GET "+path, "").want(404)
		s.do("PUT "+path, older).want(404)
	})
}

func TestAnEmailIsUniqueButOptional(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		s.do("POST /api/members", `{"name":"a","email":"a@example.com"}`).want(201)
		s.do("POST /api/members", `{"name":"b","email":"a@example.com"}`).want(409).wantText(`"/email"`)
		s.do("POST /api/members", `{"name":"c","email":null}`).want(201)
		other := s.do("POST /api/members", `{"name":"d"}`).want(201).header.Get("Location")
		s.do("PATCH "+other, `{"email":"a@example.com"}`).want(409)
		equal(t, "members", s.count("/api/members"), 3)
	})
}

func TestAnInvalidFieldIsNamed(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		for _, c := range []struct{ path, body, pointer string }{
			{"members", `{}`, "/name"},
			{"members", `{"name":"` + strings.Repeat("é", 201) + `"}`, "/name"},
			{"members", `{"name":"a","email":"nonsense"}`, "/email"},
			{"members", `{"name":"a","age":-1}`, "/age"},
			{"items", `{"name":"a","price":-1}`, "/price"},
			{"items", `{"name":"a","price":1.5}`, "/price"},
			{"items", `{"name":"a","stock":-1}`, "/stock"},
		} {
			s.do("POST /api/"+c.path, c.body).want(422).wantText(`"pointer":"` + c.pointer + `"`)
		}
		s.do("POST /api/members", `{"name":"`+strings.Repeat("🦊", 200)+`"}`).want(201)
	})
}

func TestListsAreFilteredSortedAndPaged(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		for _, price := range []int64{30, 10, 50, 20, 40, 30} {
			s.addItem(price, 1)
		}
		var prices []int64
		for cursor := ""; ; {
			p := decode[page[ItemView]](s.do("GET /api/items?limit=2&sort=-price&price.gte=20"+cursor, "").want(200))
			for _, item := range p.Items {
				prices = append(prices, item.Price)
			}
			if p.Next == nil {
				break
			}
			cursor = "&cursor=" + url.QueryEscape(*p.Next)
		}
		equal(t, "prices", prices, []int64{50, 40, 30, 30, 20})
		s.do("GET /api/items?sort=secret", "").want(400)
		s.do("GET /api/orders", "").want(200).wantText(`"items":[]`)
	})
}

func TestConcurrentPatchesOfOneRowAreAllServed(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		instances := []*instance{s, startShop(t, s.dsn)}
		path := fmt.Sprint("/api/members/", s.addMember())
		statuses := race(16, 5, func(client, n int) reply {
			return instances[client%2].do("PATCH "+path, fmt.Sprintf(`{"nickname":"%d-%d"}`, client, n))
		})
		equal(t, "statuses", statuses, map[int]int{200: 80})
		equal(t, "version", decode[MemberView](s.do("GET "+path, "").want(200)).Version, 81)
	})
}

func TestTheOpenAPIDocumentIsValidAndCatchesAWrongReply(t *testing.T) {
	s := startShop(t, testserver.SQLite.DSN(t))
	if ok, errs := s.contract.ValidateDocument(); !ok {
		t.Errorf("the document is not valid: %v", errs)
	}
	wrong := reply{status: 200, header: http.Header{"Content-Type": {"application/json"}, "Etag": {`"1"`}},
		body: []byte(`{"id":1,"name":"a","price":"dear","stock":1,"version":1}`)}
	if len(s.breaches(httptest.NewRequest("GET", "/api/items/1", nil), wrong)) == 0 {
		t.Error("a price that is text passed the check")
	}
}

func TestHealthFollowsTheDatabase(t *testing.T) {
	eachShop(t, func(t *testing.T, s *instance) {
		s.do("GET /healthz", "").want(200)
		if server, err := url.Parse(s.dsn); err == nil && server.Host != "" {
			relay, err := wiretap.Start(server.Host)
			must(t, err)
			defer relay.Close()
			server.Host = relay.Addr()
			s = startShop(t, server.String())
			s.do("GET /healthz", "").want(200)
			must(t, relay.Close())
			s.do("GET /api/members", "").want(503)
		} else {
			must(t, s.shop.db.Close())
		}
		s.do("GET /healthz", "").want(503)
	})
}
