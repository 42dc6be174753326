package web_test

import (
	"context"
	"testing"

	"github.com/steward/steward/web"
)

func TestWhatCreateReturnsIsStoredOrRefused(t *testing.T) {
	a := usersApp(t, func(_ *app, r *userResource) {
		r.Create = func(_ context.Context, in userInput) (*user, error) {
			return &user{ID: int64(in.Age), Name: in.Name}, nil
		}
	})
	a.do("POST", "/users", `{"name":"Ada"}`).is(201).has(`{"id":1,"version":1}`).hasHeader("Location", "/users/1")
	a.do("GET", "/users/1", "").is(200).has(`{"name":"Ada"}`)
	a.serve(request("POST", "/users", `{"name":"Detached","age":7}`)).is(500)
	a.do("GET", "/users/7", "").is(404)
}

func TestAChangeIsSavedWhenFindReturnsACopy(t *testing.T) {
	a := withAda(t, func(a *app, r *userResource) {
		r.Find = func(ctx context.Context, id int64) (*user, error) {
			u, err := a.users.FindByID(ctx, id)
			if err != nil {
				return nil, err
			}
			return new(*u), nil
		}
		r.Update = func(_ context.Context, u *user, in userInput) error { u.Name = in.Name; return nil }
	})
	a.do("PATCH", "/users/1", `{"name":"Eve"}`, "If-Match", `"1"`).is(200).hasHeader("ETag", `"2"`)
	a.do("GET", "/users/1", "").has(`{"name":"Eve"}`)
}

func TestPatchPassesUpdateAnUnmappedFieldOnlyIfItIsSent(t *testing.T) {
	type labelled struct {
		Name   string   `json:"name"`
		Labels []string `json:"labels" merge:"-"`
	}
	var got labelled
	a := withAda(t, func(a *app, _ *userResource) {
		web.Mount(a.api, "/labelled", web.Resource[user, int64, labelled, userView]{
			Repo: a.users, Update: func(_ context.Context, _ *user, in labelled) error { got = in; return nil },
		})
	})
	for body, want := range map[string]int{`{}`: -1, `{"labels":null}`: -1, `{"labels":[]}`: 0, `{"labels":["a"]}`: 1} {
		a.do("PATCH", "/labelled/1", body).is(200)
		if got.Name != "Ada" || (got.Labels == nil) != (want < 0) || len(got.Labels) != max(want, 0) {
			t.Errorf("%s gave %#v", body, got)
		}
	}
}
