package web_test

import (
	"context"
	"strings"
	"testing"

	"github.com/go-chi/chi/v5"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

// cannotReach checks that no operation finds the row at the path.
func (a *app) cannotReach(path string) {
	a.t.Helper()
	for _, method := range []string{"GET", "PUT", "PATCH", "DELETE"} {
		a.do(method, path, `{"qty":9}`).is(404)
	}
}

func TestANestedResourceKeepsToItsParentsRows(t *testing.T) {
	eachDocsApp(t, func(_ *testing.T, a docsApp) {
		web.Mount(a.api, "/docs/{docId}/rows", rowResource{Repo: a.rows})
		for _, parent := range []string{"2", "999", "0", "abc", "99999999999999999999"} {
			a.cannotReach("/docs/" + parent + "/rows/1")
		}
		a.do("GET", "/docs/999/rows", "").is(404)
		a.do("POST", "/docs/999/rows", `{}`).is(404)
		a.wantRows("1:1 2:1")

		a.do("POST", "/docs/2/rows", `{"qty":3}`).is(201).hasHeader("Location", "/docs/2/rows/3")
		a.do("GET", "/docs/1/rows", "").has(`{"items":[{"id":1,"qty":1,"steps":null}]}`)
		a.do("PUT", "/docs/2/rows/2", `{"qty":2}`).is(200)
		a.do("DELETE", "/docs/1/rows/1", "").is(204)
		a.wantRows("2:2 2:3")
	})
}

func TestAParentIsKnownByItsParameterOrItsSegment(t *testing.T) {
	for _, path := range []string{"/x/{docID}/rows", "/x/{doc_id:[0-9]+}/rows", "/x/{doc}/rows", "/docs/{d}/rows"} {
		a := sqliteDocsApp(t)
		web.Mount(a.api, path, rowResource{Repo: a.rows})
		prefix, _, _ := strings.Cut(path, "{")
		a.do("DELETE", prefix+"2/rows/1", "").is(404)
		a.do("DELETE", prefix+"1/rows/1", "").is(204)
	}
}

func TestAParentInAnOuterRouterCounts(t *testing.T) {
	a := sqliteDocsApp(t)
	a.router.Route("/docs/{id}", func(r chi.Router) { web.Mount(web.New(r, web.Config{}), "/rows", rowResource{Repo: a.rows}) })
	a.serve(request("DELETE", "/docs/2/rows/1", "")).is(404)
	a.serve(request("POST", "/docs/2/rows/", `{"qty":3}`)).is(201)
	a.serve(request("PATCH", "/docs/2/rows/3", `{"qty":4}`)).is(200)
	a.wantRows("1:1 2:1 2:4")
}

func TestEachParentMustBelongToTheOneBeforeIt(t *testing.T) {
	eachDocsApp(t, func(_ *testing.T, a docsApp) {
		web.Mount(a.api, "/folders/{slug}/docs/{docId}/rows", rowResource{Repo: a.rows})
		for _, folder := range []string{"blue", "green", "1"} {
			a.cannotReach("/folders/" + folder + "/docs/1/rows/1")
			a.do("GET", "/folders/"+folder+"/docs/1/rows", "").is(404)
			a.do("POST", "/folders/"+folder+"/docs/1/rows", `{}`).is(404)
		}
		a.do("PATCH", "/folders/red/docs/1/rows/1", `{"qty":5}`).is(200)
		a.wantRows("1:5 2:1")
	})
}

func TestABodyCannotMoveARowOutOfItsParent(t *testing.T) {
	type placed struct {
		DocID int64 `json:"docId" validate:"required"`
		Qty   int   `json:"qty"`
	}
	type filed struct {
		FolderID *int64 `json:"folderId"`
	}
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs/{docId}/rows", web.Resource[docRow, int64, placed, placed]{Repo: a.rows})
	web.Mount(a.api, "/folders/{folderId}/docs", web.Resource[doc, int64, filed, filed]{Repo: a.docs})
	a.do("POST", "/docs/1/rows", `{"docId":2}`).is(422).blames("/docId")
	a.do("PUT", "/docs/1/rows/1", `{"docId":2}`).is(422).blames("/docId")
	a.do("PATCH", "/docs/1/rows/1", `{"docId":2}`).is(422).blames("/docId")
	a.do("PATCH", "/folders/1/docs/1", `{"folderId":null}`).is(422).blames("/folderId")
	a.wroteNothing()
	for _, body := range []string{`{"qty":2}`, `{"qty":2,"docId":0}`, `{"qty":2,"docId":1}`} {
		a.do("POST", "/docs/1/rows", body).is(201).has(`{"docId":1}`)
		a.do("PUT", "/docs/1/rows/1", body).is(200).has(`{"docId":1}`)
	}
	a.do("PUT", "/folders/1/docs/1", `{}`).is(200).has(`{"folderId":1}`)
	a.do("POST", "/folders/2/docs", `{"folderId":null}`).is(201).has(`{"folderId":2}`)
}

func TestAPlainForeignKeyNestsToo(t *testing.T) {
	type remark struct {
		ID     int64 `db:"id,pk,auto" json:"id"`
		PostID int64 `db:"post_id" json:"postId"`
		Qty    int   `db:"qty" json:"qty"`
	}
	a := newApp(t, web.Limits{}, pctx.Entity[remark]{})
	web.Mount(a.api, "/posts/{postId}/remarks", web.Resource[remark, int64, struct{}, remark]{Repo: repo.MustNew[remark, int64](a.factory)})
	a.do("POST", "/posts/7/remarks", `{}`).is(201).has(`{"id":1,"postId":7}`)
	a.cannotReach("/posts/8/remarks/1")
	a.do("GET", "/posts/8/remarks", "").has(`{"items":[]}`)
	a.do("GET", "/posts/7/remarks/1", "").is(200)
}

func TestHooksDoNotLiftAParentThatIsNamedAsAKey(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs/{docId}/rows", rowResource{
		Repo: a.rows, Find: a.rows.FindByID,
		ListQuery: func(context.Context, repo.Query[docRow]) (repo.Query[docRow], error) { return a.rows.Query(), nil },
		Create:    func(_ context.Context, in rowData) (*docRow, error) { return &docRow{Qty: in.Qty}, nil },
		Update:    func(_ context.Context, row *docRow, _ rowData) error { return row.Doc.SetKey(int64(2)) },
	})
	a.cannotReach("/docs/2/rows/1")
	a.do("GET", "/docs/2/rows", "").has(`{"items":[{"id":2,"qty":1,"steps":null}]}`)
	a.do("POST", "/docs/2/rows", `{"qty":3}`).is(201)
	a.do("PUT", "/docs/1/rows/1", `{}`).is(422).says("parent in the URL")
	a.wantRows("1:1 2:1 2:3")
}

func TestHooksThatDoEveryLookUpMayReadAnotherParameterAsTheyLike(t *testing.T) {
	a := sqliteDocsApp(t)
	name, rowID := repo.Field(func(d *doc) *string { return &d.Name }), repo.Field(func(r *docRow) *int64 { return &r.ID })
	named := func(ctx context.Context) repo.Cond[docRow] {
		return repo.Ref(func(r *docRow) *pctx.Ref[doc] { return &r.Doc }).Has(name.Eq(chi.URLParamFromCtx(ctx, "doc")))
	}
	web.Mount(a.api, "/docs/{doc}/rows", rowResource{Repo: a.rows, Ops: web.Get, Find: func(ctx context.Context, id int64) (*docRow, error) {
		return a.rows.Where(named(ctx), rowID.Eq(id)).One(ctx)
	}})
	a.do("GET", "/docs/red/rows/1", "").is(200)
	a.do("GET", "/docs/blue/rows/1", "").is(404)
	if a.log.Len() > 0 {
		t.Errorf("logged %s", a.log)
	}
}

func TestAParameterThatLimitsNothingIsLoggedOnce(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/{lang}/rows", rowResource{Repo: a.rows})
	a.do("GET", "/en/rows", "").is(200)
	a.do("GET", "/fr/rows/1", "").is(200)
	if log := a.log.String(); strings.Count(log, "\n") != 1 || !strings.Contains(log, "parameters=[lang]") {
		t.Errorf("logged %q", log)
	}
}
