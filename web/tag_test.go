package web_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/web"
)

func (r reply) etag() string { return r.header.Get("ETag") }

// coversVersion checks that the tag is for that version and for other rows.
func (r reply) coversVersion(version int) reply {
	r.t.Helper()
	if !strings.HasPrefix(r.etag(), fmt.Sprintf(`"%d-`, version)) {
		r.t.Errorf("%s: the tag is %s; want one that covers version %d and more", r.request, r.etag(), version)
	}
	return r
}

func TestATagCoversTheChildrenThatAnOutputShows(t *testing.T) {
	eachDocsApp(t, func(_ *testing.T, a docsApp) {
		web.Mount(a.api, "/docs", docResource{Repo: a.docs})
		web.Mount(a.api, "/rows", rowResource{Repo: a.rows})
		a.do("PATCH", "/rows/1", `{"steps":[1,2]}`).is(200)
		for _, change := range []string{`{"qty":50}`, `{"steps":[2,1]}`} {
			seen := a.do("GET", "/docs/1", "").is(200).coversVersion(1)
			a.do("GET", "/docs/1", "", "If-None-Match", seen.etag()).is(304).hasHeader("ETag", seen.etag())
			a.do("PATCH", "/rows/1", change).is(200)

			a.do("GET", "/docs/1", "", "If-None-Match", seen.etag()).is(200)
			for _, method := range []string{"GET", "PUT", "PATCH", "DELETE"} {
				a.do(method, "/docs/1", seen.text, "If-Match", seen.etag()).is(412)
			}
		}
		a.wantRows("1:50 2:1")
		a.do("DELETE", "/docs/1", "", "If-Match", a.do("GET", "/docs/1", "").etag()).is(204)
	})
}

func TestTheBareVersionGuardsAWriteButSparesNoBody(t *testing.T) {
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/docs", docResource{Repo: a.docs})
	a.exec("UPDATE doc_row SET qty = 50")
	a.do("GET", "/docs/1", "", "If-None-Match", `"1"`).is(200)
	a.do("PATCH", "/docs/1", `{"name":"a"}`, "If-Match", `"1"`).is(200).coversVersion(2)
	a.do("PATCH", "/docs/1", `{"name":"b"}`, "If-Match", `"1"`).is(412)
	a.do("PATCH", "/docs/1", `{"name":"b"}`, "If-Match", `"2-junk"`).is(412)
}

func TestTheTagOfAWritesReplyGuardsTheNextWrite(t *testing.T) {
	eachDocsApp(t, func(_ *testing.T, a docsApp) {
		web.Mount(a.api, "/docs", docResource{Repo: a.docs})
		created := a.do("POST", "/docs", `{"rows":[{"qty":1},{"qty":2}]}`).is(201)
		// The reply lists the new row first, and a later read lists it last.
		replaced := a.do("PUT", "/docs/3", `{"rows":[{"qty":7},{"id":4,"qty":2},{"id":3,"qty":1}]}`, "If-Match", created.etag()).is(200)
		a.do("PATCH", "/docs/3", `{"name":"a"}`, "If-Match", replaced.etag()).is(200)
	})
}

func TestATagCoversReferencesAndWhatAViewAdds(t *testing.T) {
	type filed struct {
		Folder struct{ Slug string }
	}
	type keyed struct{ FolderID int64 }
	type counted struct {
		Rows int64 `merge:"-"`
	}
	a := sqliteDocsApp(t)
	web.Mount(a.api, "/filed", web.Resource[doc, int64, struct{}, filed]{Repo: a.docs})
	web.Mount(a.api, "/keyed", web.Resource[doc, int64, struct{}, keyed]{Repo: a.docs})
	web.Mount(a.api, "/counted", web.Resource[doc, int64, struct{}, counted]{Repo: a.docs, View: func(ctx context.Context, _ []*doc) ([]counted, error) {
		n, err := a.rows.Count(ctx)
		return []counted{{n}}, err
	}})
	a.do("GET", "/keyed/1", "").hasHeader("ETag", `"1"`)
	for path, change := range map[string]string{"/filed/1": "UPDATE folder SET slug = 'pink' WHERE id = 1", "/counted/1": "DELETE FROM doc_row"} {
		tag := a.do("GET", path, "").etag()
		a.do("GET", path, "", "If-None-Match", tag).is(304)
		a.exec(change)
		a.do("GET", path, "", "If-None-Match", tag).is(200)
	}
}

func TestAChildCannotChangeBetweenTheCheckOfATagAndTheWrite(t *testing.T) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		a := newDocsApp(t, kind, web.Config{})
		other := make(chan error, 1)
		web.Mount(a.api, "/docs", docResource{Repo: a.docs, Update: func(ctx context.Context, d *doc, in docInput) error {
			go func() {
				_, err := a.database.DB().Exec("UPDATE doc_row SET qty = qty + 100 WHERE id = 1")
				other <- err
			}()
			time.Sleep(200 * time.Millisecond) // for the other writer to finish, if nothing holds it back
			_, err := a.docs.MergeDTO(ctx, d.ID, in)
			return err
		}})
		a.do("PUT", "/docs/1", `{"rows":[{"id":1,"qty":2}]}`, "If-Match", a.do("GET", "/docs/1", "").etag()).is(200)
		if err := <-other; err != nil {
			t.Fatal(err)
		}
		a.wantRows("1:102 2:1")
	})
}
