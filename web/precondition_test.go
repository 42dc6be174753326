package web_test

import (
	"context"
	"testing"

	"github.com/steward/steward/web"
)

func TestAStaleVersionIs409InTheBodyAnd412InTheHeader(t *testing.T) {
	a := withAda(t)
	a.exec(`UPDATE users SET version = 4`)
	for _, method := range []string{"PUT", "PATCH"} {
		for _, version := range []string{"3", "5", "0"} {
			a.do(method, "/users/1", `{"name":"x","version":`+version+`}`).is(409)
		}
		a.do(method, "/users/1", `{"name":"x"}`, "If-Match", `"3"`).is(412)
		a.do(method, "/users/1", `{"name":"x","version":3}`, "If-Match", `"4"`).is(409)
		a.do(method, "/users/1", `{"name":"x","version":"soon"}`).is(422).blames("/version")
	}
	a.do("DELETE", "/users/1", "", "If-Match", `"3"`).is(412)
	a.wroteNothing()
	a.do("PUT", "/users/1", `{"name":"x","version":4}`, "If-Match", `"4"`).is(200).has(`{"version":5}`).hasHeader("ETag", `"5"`)
}

func TestAVersionInTheInputIsCheckedOnlyIfSent(t *testing.T) {
	type versioned struct {
		ID      int64  `json:"id"`
		Name    string `json:"name"`
		Version int64  `json:"version"`
	}
	a := usersApp(t)
	web.Mount(a.api, "/plain", web.Resource[user, int64, versioned, versioned]{Repo: a.users})
	web.Mount(a.api, "/hooked", web.Resource[user, int64, versioned, versioned]{
		Repo: a.users,
		Update: func(ctx context.Context, u *user, in versioned) error {
			_, err := a.users.MergeDTO(ctx, u.ID, in)
			return err
		},
	})
	a.do("POST", "/plain", `{"name":"a","version":9}`).is(201).has(`{"version":1}`)
	a.do("PUT", "/plain/1", `{"name":"b"}`).is(200)
	a.do("PUT", "/hooked/1", `{"name":"c"}`).is(200)
	a.do("PATCH", "/hooked/1", `{"name":"d","version":null}`).is(200).has(`{"version":4}`)
	a.do("PUT", "/hooked/1", `{"name":"e","version":3}`).is(409)
}

func TestARaceLostAtTheFlushGetsTheSameStatus(t *testing.T) {
	a := withAda(t, func(a *app, r *userResource) {
		r.Find = func(ctx context.Context, id int64) (*user, error) {
			defer a.exec(`UPDATE users SET version = version + 1`)
			return a.users.FindByID(ctx, id)
		}
	})
	a.do("PATCH", "/users/1", `{"age":1}`, "If-Match", `"1"`).is(412)
	a.do("PATCH", "/users/1", `{"age":1,"version":2}`).is(409)
	a.do("DELETE", "/users/1", "", "If-Match", `"3"`).is(412)
	a.do("PATCH", "/users/1", `{"nickname":"B"}`).is(200).has(`{"age":36,"version":6}`)
}

func TestIfMatchFollowsHTTP(t *testing.T) {
	a := withAda(t)
	for header, status := range map[string]int{
		`"1"`: 200, `"7", "1"`: 200, `*`: 200, `"7", "8"`: 412, `W/"1"`: 412, `1`: 400, `"1`: 400, ``: 400, `*, "1"`: 400,
	} {
		a.do("PATCH", "/users/1", `{}`, "If-Match", header).is(status)
		a.do("GET", "/users/1", ``, "If-Match", header).is(status)
	}
	a.do("PATCH", "/users/1", `{}`, "If-Match", `W/"1"`).says("weak tag")
	a.do("PUT", "/users/1", ada, "If-None-Match", `*`).is(412)

	a = withAda(t, func(_ *app, r *userResource) { r.AcceptWeakETags = true })
	a.do("PATCH", "/users/1", `{"age":1}`, "If-Match", `W/"1"`).is(200)
	a.do("PATCH", "/users/1", `{"age":2}`, "If-Match", `W/"1"`).is(412)
}

func TestIfNoneMatchSparesTheBody(t *testing.T) {
	a := withAda(t)
	for _, header := range []string{`"1"`, `W/"1"`, `"0", "1"`, `*`} {
		if got := a.do("GET", "/users/1", "", "If-None-Match", header).is(304).hasHeader("ETag", `"1"`); got.text != "" {
			t.Errorf("a 304 has the body %q", got.text)
		}
	}
	a.do("GET", "/users/1", "", "If-None-Match", `"2"`).is(200)
	a.do("GET", "/users/1", "", "If-None-Match", `1`).is(400).blames("If-None-Match")
}

func TestRequireVersionRefusesBlindWrites(t *testing.T) {
	a := withAda(t, func(_ *app, r *userResource) { r.RequireVersion = true })
	for _, method := range []string{"PUT", "PATCH", "DELETE"} {
		a.do(method, "/users/1", `{"name":"x","version":null}`).is(428)
	}
	a.wroteNothing()
	a.do("PATCH", "/users/1", `{"age":1,"version":1}`).is(200)
	a.do("DELETE", "/users/1", "", "If-Match", `"2"`).is(204)
}
