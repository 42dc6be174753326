package web_test

import (
	"context"
	"strings"
	"testing"

	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

type docCondition struct {
	ID int64 `path:"id"`
	If web.Preconditions
}

// handleDoc serves a route that checks the preconditions and then calls act.
func (a docsApp) handleDoc(route string, op web.Operation, act func(*doc)) {
	web.Handle(a.api, route, op, func(ctx context.Context, in docCondition) (string, error) {
		d, err := a.docs.FindByID(ctx, in.ID)
		if err != nil {
			return "", err
		}
		view, err := web.View[docView](ctx, d)
		if err != nil {
			return "", err
		}
		tag, err := web.ETag(ctx, d, view)
		if err == nil {
			err = in.If.Check(tag)
		}
		if err == nil {
			act(d)
		}
		return tag, err
	})
}

func TestATypedHandlerJudgesTheTagsOfItsResource(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	a.handleDoc("POST /docs/{id}/mark", web.Operation{}, func(d *doc) { d.Name += "!" })
	a.handleDoc("POST /docs/{id}/weak", web.Operation{AcceptWeakETags: true}, func(*doc) {})
	seen := a.do("GET", "/docs/1", "").etag()
	a.exec("UPDATE doc_row SET qty = 50")
	current := a.do("GET", "/docs/1", "").etag()

	for header, status := range map[string]int{seen: 412, `"7"`: 412, "W/" + current: 412, "1": 400, "": 400} {
		a.do("POST", "/docs/1/mark", "", "If-Match", header).is(status)
	}
	a.do("POST", "/docs/1/mark", "", "If-None-Match", "*").is(412)
	a.do("POST", "/docs/1/weak", "", "If-Match", "W/"+seen).is(412)
	a.do("POST", "/docs/1/weak", "", "If-Match", "W/"+current).is(200)
	a.wroteNothing()
	for _, header := range []string{current, `"2"`, "*"} {
		a.do("POST", "/docs/1/mark", "", "If-Match", header).is(200)
	}
	a.do("POST", "/docs/1/mark", "").is(200)
	a.do("GET", "/docs/1", "").has(`{"name":"red!!!!"}`)
}

func TestATypedHandlerThatLosesARaceAnswers412OnlyToIfMatch(t *testing.T) {
	a := sqliteDocsApp(t)
	a.handleDoc("POST /docs/{id}/mark", web.Operation{}, func(d *doc) {
		d.Name += "!"
		a.exec("UPDATE doc SET version = version + 1")
	})
	a.do("POST", "/docs/1/mark", "", "If-Match", `"1"`).is(412)
	a.do("POST", "/docs/1/mark", "").is(409)
}

func TestATypedGetSparesTheBodyAndDocumentsIt(t *testing.T) {
	a := sqliteDocsApp(t)
	a.handleDoc("GET /docs/{id}", web.Operation{}, func(*doc) {})
	var tag string
	a.do("GET", "/docs/1", "").is(200).decode(&tag)
	if got := a.do("GET", "/docs/1", "", "If-None-Match", "W/"+tag).is(304).hasHeader("ETag", tag); got.text != "" {
		t.Errorf("a 304 has the body %q", got.text)
	}
	a.do("GET", "/docs/1", "", "If-None-Match", `"1"`).is(200)
	a.do("GET", "/docs/1", "", "If-Match", `"2"`).is(412)
	for _, want := range []string{`"If-Match"`, `"If-None-Match"`, `"304"`, `"412"`} {
		if !strings.Contains(string(a.api.OpenAPI()), want) {
			t.Errorf("the document lacks %s", want)
		}
	}
}

func TestETagCoversWhatIsNoFieldOfTheEntity(t *testing.T) {
	type plain struct{ Name string }
	type counted struct{ Likes int }
	d := &doc{Version: 4}
	tag := func(tag string, err error) string {
		if err != nil {
			t.Fatal(err)
		}
		return tag
	}
	if got := tag(web.ETag(t.Context(), d, &plain{})); got != `"4"` {
		t.Errorf("the tag of the entity's own row is %s", got)
	}
	if one := tag(web.ETag(t.Context(), d, counted{1})); one == tag(web.ETag(t.Context(), d, counted{2})) {
		t.Errorf("two counts have the tag %s", one)
	}
	if got := tag(web.ETag(t.Context(), &docRow{}, counted{})); got != "" {
		t.Errorf("an entity without a version has the tag %s", got)
	}
	if _, err := web.ETag(t.Context(), (*doc)(nil), plain{}); err == nil {
		t.Error("nil has a tag")
	}
}

func TestMisusedPreconditionsAreRefusedWithTheCure(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Handle(a.api, "PUT /own", web.Operation{}, func(_ context.Context, in web.Preconditions) (struct{}, error) {
		return struct{}{}, in.Check(`"abc"`)
	})
	a.do("PUT", "/own", "", "If-Match", `"abc"`).is(204)
	a.do("PUT", "/own", "", "If-Match", `"abd"`).is(412)
	if err := (web.Preconditions{}).Check("4"); err == nil || !strings.Contains(err.Error(), "double quotes") {
		t.Errorf("a tag without quotes gave %v", err)
	}
	wantPanic(t, "no pointer", func() { web.Handle(a.api, "PUT /x", web.Operation{}, echo[struct{ If *web.Preconditions }]) })
	wantPanic(t, `header:"ETag"`, func() { web.Handle(a.api, "PUT /x", web.Operation{}, echo[struct{ web.Preconditions }]) })
	wantPanic(t, "a list has no entity tag", func() {
		web.HandleList[docView](a.api, "GET /x/{id}", web.Operation{},
			func(context.Context, docCondition) (repo.Query[doc], error) { return a.docs.Query(), nil }, nil)
	})
}
