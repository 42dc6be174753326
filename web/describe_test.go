package web_test

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

// The validator stands for a client generated from the document: the two should refuse the same bodies.
func TestTheDocumentAndTheServerAgreeOnBodies(t *testing.T) {
	a := withAda(t)
	a.do("POST", "/baskets", `{"lines":[{"quantity":1}]}`).is(201)
	for _, c := range []struct {
		route, body string
		valid       bool
	}{
		{"PUT /users/1", a.do("GET", "/users/1", "").text, true},
		{"PUT /baskets/1", a.do("GET", "/baskets/1", "").text, true},
		{"POST /users", `{"name":"Eve","nickname":null}`, true},
		{"POST /users", `{}`, false},
		{"POST /users", `{"name":""}`, false},
		{"POST /users", `{"name":"` + strings.Repeat("é", 40) + `"}`, true},
		{"POST /users", `{"name":"` + strings.Repeat("é", 41) + `"}`, false},
		{"POST /users", `{"name":"Eve","age":-1}`, false},
		{"POST /users", `{"name":"Eve","password":"x"}`, false},
		{"PATCH /users/1", `{}`, true},
		{"PATCH /users/1", `{"nickname":null,"prefs":{"a":null}}`, true},
		{"PATCH /users/1", `{"active":null}`, false},
		{"PATCH /baskets/1", `{"ownerId":null,"lines":[{"quantity":0}]}`, true},
		{"PATCH /baskets/1", `{"lines":[{}]}`, false},
		{"POST /baskets", `{"lines":[` + strings.Repeat(`{"quantity":1},`, 5) + `{"quantity":1}]}`, false},
	} {
		method, target, _ := strings.Cut(c.route, " ")
		documented, errs := a.checker().ValidateHttpRequestSync(request(method, target, c.body))
		if got := a.do(method, target, c.body); documented != c.valid || (got.status < 400) != c.valid {
			t.Errorf("%s %s: the document says %t %v, and the server %d; want %t", c.route, c.body, documented, errs, got.status, c.valid)
		}
	}
}

func TestTheDocumentHasTheStricterOfAColumnsSizeAndItsRules(t *testing.T) {
	type sized struct {
		ID    int64   `db:"id,pk,auto" json:"id"`
		Plain *string `db:"plain,size=3" json:"plain"`
		Loose string  `db:"loose,size=3" json:"loose" validate:"max=9"`
		Tight string  `db:"tight,size=9" json:"tight" validate:"max=3"`
	}
	a := newApp(t, web.Limits{}, pctx.Entity[sized]{})
	web.Mount(a.api, "/sized", web.Resource[sized, int64, sized, sized]{Repo: repo.MustNew[sized, int64](a.factory)})
	for _, key := range []string{"plain", "loose", "tight"} {
		for text, valid := range map[string]bool{"ééé": true, "éééé": false} {
			body := `{"` + key + `":"` + text + `"}`
			documented, _ := a.checker().ValidateHttpRequestSync(request("POST", "/sized", body))
			if got := a.do("POST", "/sized", body); documented != valid || (got.status == 201) != valid {
				t.Errorf("%s: the document says %t, and the server %d; want %t", body, documented, got.status, valid)
			}
		}
	}
}

func TestTheDocumentListsEachOperationAndHidesWhatTheTypesHide(t *testing.T) {
	a := usersApp(t)
	a.router.Get("/openapi.json", a.api.ServeOpenAPI)
	var document struct {
		OpenAPI string
		Paths   map[string]map[string]struct {
			OperationID string
			Responses   map[string]json.RawMessage
		}
	}
	got := a.serve(request("GET", "/openapi.json", "")).is(200).hasHeader("Content-Type", "application/json")
	got.decode(&document)
	if document.OpenAPI != "3.1.0" || strings.Contains(strings.ToLower(got.text), "password") {
		t.Errorf("got %s", got.text)
	}
	for route, want := range map[string]string{
		"get /users":         "listUsers 200 400 default",
		"post /users":        "createUsers 201 400 409 413 415 422 default",
		"get /users/{id}":    "getUsers 200 304 400 404 default",
		"put /users/{id}":    "replaceUsers 200 400 404 409 412 413 415 422 default",
		"patch /users/{id}":  "patchUsers 200 400 404 409 412 413 415 422 default",
		"delete /users/{id}": "deleteUsers 204 400 404 409 412 default",
	} {
		method, path, _ := strings.Cut(route, " ")
		op := document.Paths[path][method]
		if got := op.OperationID + " " + strings.Join(slices.Sorted(maps.Keys(op.Responses)), " "); got != want {
			t.Errorf("%s: got %q, want %q", route, got, want)
		}
	}
}
