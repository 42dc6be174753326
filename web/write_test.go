package web_test

import (
	"context"
	"fmt"
	"net/http"
	"sync"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

const ada = `{"name":"Ada","mail":"ada@example.com","nickname":"A","age":36,"active":true}`

func withAda(t testing.TB, options ...func(*app, *userResource)) *app {
	t.Helper()
	a := usersApp(t, options...)
	a.do("POST", "/users", ada).is(201)
	a.sql.Reset()
	return a
}

func (a *app) wroteNothing() {
	a.t.Helper()
	if c := a.sql.Counts(); c.Insert+c.Update+c.Delete > 0 {
		a.t.Errorf("there were writes:\n%s", a.sql)
	}
}

func TestRepliesShowWhatTheFlushMade(t *testing.T) {
	a := usersApp(t)
	created := a.do("POST", "/users", ada).is(201).has(`{"id":1,"version":1}`).has(ada).hasHeader("Location", "/users/1").hasHeader("ETag", `"1"`)
	a.do("GET", "/users/1", "").is(200).has(created.text)
	a.do("PUT", "/users/1", `{"name":"Ada King","version":1}`).is(200).has(`{"name":"Ada King","version":2,"nickname":null,"age":0}`).hasHeader("ETag", `"2"`)
	a.do("PATCH", "/users/1", `{"age":37}`).is(200).has(`{"name":"Ada King","age":37,"version":3}`).hasHeader("ETag", `"3"`)
	a.do("HEAD", "/users/1", "").is(200).hasHeader("ETag", `"3"`)
	a.do("DELETE", "/users/1", "").is(204)
	a.do("GET", "/users/1", "").is(404)
	a.do("DELETE", "/users/1", "").is(404)
}

func TestWhatGetReturnsCanBeSentBackAndChangesNothing(t *testing.T) {
	a := usersApp(t)
	a.do("POST", "/users", `{"name":"Ada","born":"1815-12-10T01:02:03.999999999+01:00","prefs":{"n":1.5,"list":[null]}}`).is(201)
	got := a.do("GET", "/users/1", "")
	a.sql.Reset()
	for _, method := range []string{"PUT", "PATCH"} {
		a.do(method, "/users/1", got.text).is(200).has(got.text)
	}
	a.wroteNothing()

	a.do("POST", "/baskets", `{"title":"t","lines":[{"product":"tea","quantity":1}]}`).is(201)
	a.do("PUT", "/baskets/1", a.do("GET", "/baskets/1", "").text).is(200).has(`{"title":"t","ownerId":null}`)
}

func TestAnEditOfADeletedRowDoesNotBringItBack(t *testing.T) {
	a := withAda(t)
	got := a.do("GET", "/users/1", "")
	a.do("DELETE", "/users/1", "").is(204)
	a.do("PUT", "/users/1", got.text).is(404)
	a.do("PUT", "/users/1", ada).is(404)
	a.do("PATCH", "/users/1", `{"age":1}`, "If-Match", `"1"`).is(404)
	a.do("GET", "/users", "").has(`{"items":[],"next":null}`)
}

func TestOnlyFieldsOfTheInputCanChange(t *testing.T) {
	a := withAda(t)
	a.exec(`UPDATE users SET role = 'reader', password = 'hash'`)
	var before userView
	a.do("GET", "/users/1", "").decode(&before)
	for _, method := range []string{"PUT", "PATCH"} {
		var after userView
		a.do(method, "/users/1", `{"name":"`+method+`","role":"admin","createdAt":"2000-01-01T00:00:00Z"}`).is(200).decode(&after)
		if after.Name != method || after.Role != "reader" || !after.CreatedAt.Equal(before.CreatedAt) {
			t.Errorf("%s left %+v", method, after)
		}
		a.do(method, "/users/1", `{"name":"x","password":"mine"}`).is(400).says(`"password"`)
	}
	a.do("POST", "/users", `{"name":"Eve","role":"admin","version":7}`).is(201).has(`{"role":"","version":1}`)
	var password string
	if err := a.database.DB().Get(&password, `SELECT password FROM users WHERE id = 1`); err != nil || password != "hash" {
		t.Errorf("the password is %q, %v", password, err)
	}
}

func TestPatchTellsAbsentFromNullFromEmpty(t *testing.T) {
	a := withAda(t)
	a.do("PATCH", "/users/1", `{"age":1}`).is(200).has(`{"nickname":"A"}`)
	a.do("PATCH", "/users/1", `{"nickname":null}`).is(200).has(`{"nickname":null}`)
	a.do("PATCH", "/users/1", `{"nickname":""}`, "Content-Type", "application/merge-patch+json").is(200).has(`{"nickname":""}`)
	a.do("PATCH", "/users/1", `{"name":null,"age":null,"active":null}`).is(422).blames("/name", "/age", "/active")
	a.do("PATCH", "/users/1", `{"prefs":{"a":{"b":1,"c":2},"d":3}}`).is(200)
	a.do("PATCH", "/users/1", `{"prefs":{"a":{"b":null},"e":4}}`).is(200).has(`{"prefs":{"a":{"c":2},"d":3,"e":4}}`)
	a.do("PATCH", "/users/1", `[{"op":"remove","path":"/age"}]`, "Content-Type", "application/json-patch+json").is(415).
		hasHeader("Accept-Patch", "application/merge-patch+json")
}

func TestPatchLeavesAloneACollectionItDoesNotMention(t *testing.T) {
	a := withAda(t)
	const lines = `{"lines":[{"id":1,"product":"tea","quantity":1}]}`
	a.do("POST", "/baskets", `{"ownerId":1,"lines":[{"product":"tea","quantity":1}]}`).is(201).has(lines).has(`{"owner":{"name":"Ada"}}`)
	a.sql.Reset()
	a.do("PATCH", "/baskets/1", `{"title":"new"}`).is(200).has(lines).has(`{"ownerId":1}`)
	if c := a.sql.Counts(); c.Insert != 0 || c.Delete != 0 || c.Update != 1 {
		t.Errorf("sent:\n%s", a.sql)
	}
	a.do("PATCH", "/baskets/1", `{"lines":null,"ownerId":null}`).is(200).has(`{"lines":[],"owner":null}`)
	a.do("PATCH", "/baskets/1", `{"ownerId":99}`).is(409)
}

func TestANullColumnSurvivesAnInputFieldThatCannotHoldNull(t *testing.T) {
	type flat struct {
		Name     string `json:"name"`
		Nickname string `json:"nickname"`
	}
	a := usersApp(t)
	web.Mount(a.api, "/flat", web.Resource[user, int64, flat, flat]{Repo: a.users})
	nickname := func(want string) {
		t.Helper()
		a.do("GET", "/users/1", "").has(`{"nickname":` + want + `}`)
	}
	a.do("POST", "/flat", `{"name":"Ada"}`).is(201)
	a.do("PATCH", "/flat/1", `{"name":"Ada King"}`).is(200)
	a.do("PUT", "/flat/1", a.do("GET", "/flat/1", "").text).is(200)
	nickname(`null`)
	a.do("PATCH", "/flat/1", `{"nickname":""}`).is(200)
	a.do("PATCH", "/flat/1", `{"name":"Ada"}`).is(200)
	nickname(`""`)
	a.do("PATCH", "/flat/1", `{"nickname":null}`).is(200)
	nickname(`null`)
}

type tag struct {
	Slug  string `db:"slug,pk" json:"slug" validate:"required"`
	Label string `db:"label" json:"label"`
	Owner string `db:"owner" json:"-"`
}

func tagsApp(t *testing.T) *app {
	a := newApp(t, web.Limits{}, pctx.Entity[tag]{})
	web.Mount(a.api, "/tags", web.Resource[tag, string, tag, tag]{Repo: repo.MustNew[tag, string](a.factory)})
	return a
}

func TestCreateOnlyInserts(t *testing.T) {
	a := withAda(t)
	a.do("POST", "/users", `{"id":1,"name":"Eve"}`).is(422).blames("/id")
	a.do("POST", "/users", `{"id":"x","name":"Eve"}`).is(422).blames("/id")
	a.wroteNothing()
	a.do("POST", "/users", `{"id":0,"name":"Eve"}`).is(201).has(`{"id":2}`)

	a = tagsApp(t)
	a.do("POST", "/tags", `{"slug":"go","label":"Go"}`).is(201)
	a.do("POST", "/tags", `{"slug":"go","label":"Other"}`).is(409).blames("/slug")
	a.do("POST", "/tags", `{"label":"Other"}`).is(422).blames("/slug")
	a.do("GET", "/tags/go", "").has(`{"label":"Go"}`)
}

func TestABodyCannotNameAnotherRow(t *testing.T) {
	a := withAda(t)
	for _, method := range []string{"PUT", "PATCH"} {
		a.do(method, "/users/1", `{"id":2,"name":"Eve"}`).is(422).blames("/id")
	}
	a.wroteNothing()
}

func TestAnEntityCanBeItsOwnInputAndKeepsWhatJSONHides(t *testing.T) {
	a := tagsApp(t)
	a.do("POST", "/tags", `{"slug":"go"}`).is(201).hasHeader("ETag", "")
	a.exec(`UPDATE tag SET owner = 'ada'`)
	a.do("PUT", "/tags/go", `{"label":"Go"}`).is(200).has(`{"slug":"go","label":"Go"}`)
	a.do("PUT", "/tags/go", `{"slug":"rust"}`).is(422).blames("/slug")
	a.do("PUT", "/tags/go", `{}`, "If-Match", `"1"`).is(412).says("no entity tag")
	var owner string
	if err := a.database.DB().Get(&owner, `SELECT owner FROM tag`); err != nil || owner != "ada" {
		t.Errorf("the owner is %q, %v", owner, err)
	}
}

func TestADuplicateIsAConflictThatPointsAtTheField(t *testing.T) {
	a := withAda(t)
	a.do("POST", "/users", ada).is(409).blames("/mail").hasHeader("Location", "")
	eve := a.do("POST", "/users", `{"name":"Eve"}`).is(201).header.Get("Location")
	a.do("PATCH", eve, `{"mail":"ada@example.com"}`).is(409).blames("/mail")
}

func TestZeroIsAValueAndAPointerCanRequirePresence(t *testing.T) {
	a := withAda(t)
	a.do("PATCH", "/users/1", `{"age":0,"active":false}`).is(200)
	a.do("GET", "/users/1", "").has(`{"age":0,"active":false}`)
	a.do("POST", "/baskets", `{"lines":[{"product":"tea","quantity":0}]}`).is(201).has(`{"lines":[{"id":1,"product":"tea","quantity":0}]}`)
	a.do("POST", "/baskets", `{"lines":[{"product":"tea"}]}`).is(422).blames("/lines/0/quantity")
}

func TestTheEntitysRulesGiveOneVerdictInTheBodysNames(t *testing.T) {
	a := withAda(t)
	for method, target := range map[string]string{"POST": "/users", "PUT": "/users/1", "PATCH": "/users/1"} {
		a.do(method, target, `{"name":"","mail":"","age":-1}`).is(422).blames("/name", "/mail", "/age")
	}
	a.wroteNothing()
}

func TestElementsAreValidatedWithoutADiveTag(t *testing.T) {
	a := usersApp(t)
	a.do("POST", "/baskets", `{"lines":[{"quantity":1},{"quantity":-1},{"quantity":"x"}]}`).is(422).blames("/lines/2/quantity", "/lines/1/quantity")
	a.do("POST", "/baskets", `{"lines":[{"quantity":1},{"quantity":1,"product":"far too long a name"}]}`).is(422).blames("/lines/1/product")
}

func TestAFailedPatchLeavesTheEntityAloneForAHandlerThatCarriesOn(t *testing.T) {
	a := withAda(t, func(a *app, r *userResource) {
		r.Update = func(ctx context.Context, u *user, in userInput) error {
			if _, err := a.users.MergeDTO(ctx, u.ID, in); err != nil {
				return a.users.Persist(ctx, &user{Name: "audit"})
			}
			return nil
		}
	})
	a.do("PATCH", "/users/1", `{"nickname":"new","prefs":{"a":1},"age":-1}`).is(200).has(ada).has(`{"prefs":null,"version":1}`)
	a.do("GET", "/users/2", "").is(200).has(`{"name":"audit"}`)
}

func TestWritersThatNameNoVersionAreAllServed(t *testing.T) {
	a := withAda(t)
	const writers = 16
	var wg sync.WaitGroup
	want := ""
	for i := range writers {
		member := fmt.Sprintf(`"k%d":%d`, i, i)
		want += "," + member
		wg.Go(func() {
			if got := a.serve(request("PATCH", "/users/1", `{"prefs":{`+member+`}}`)); got.status != http.StatusOK {
				t.Errorf("got %d %s", got.status, got.text)
			}
		})
	}
	wg.Wait()
	a.do("GET", "/users/1", "").has(fmt.Sprintf(`{"version":%d,"prefs":{%s}}`, writers+1, want[1:]))
}

func TestAnUpdateIsOneReadAndOneWrite(t *testing.T) {
	a := withAda(t)
	for _, body := range []string{`{"name":"B","version":1}`, `{"name":"C"}`} {
		a.do("PUT", "/users/1", body).is(200)
		a.sql.WantStatements(t, pctxtest.Counts{Select: 1, Update: 1})
		a.sql.Reset()
	}
}
