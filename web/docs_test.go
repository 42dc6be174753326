package web_test

import (
	"context"
	"log/slog"
	"os"
	"strings"
	"sync"
	"testing"

	"github.com/go-chi/chi/v5"
	oas "github.com/pb33f/libopenapi-validator"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/middleware"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/repo"
	"github.com/steward/steward/web"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

type (
	folder struct {
		ID   int64  `db:"id,pk,auto"`
		Slug string `db:"slug,unique,size=20"`
	}
	doc struct {
		ID      int64             `db:"id,pk,auto"`
		Folder  pctx.Ref[folder]  `db:"folder_id"`
		Name    string            `db:"name"`
		Rows    pctx.Many[docRow] `db:"-" rel:"doc_id,cascade,orphans"`
		Version int64             `db:"version,version"`
	}
	docRow struct {
		ID    int64         `db:"id,pk,auto"`
		Doc   pctx.Ref[doc] `db:"doc_id,required"`
		Qty   int           `db:"qty" validate:"gte=0"`
		Steps []int         `db:"steps,json"`
	}

	rowData struct {
		ID    int64 `json:"id"`
		Qty   int   `json:"qty"`
		Steps []int `json:"steps"`
	}
	docInput struct {
		Name string    `json:"name"`
		Rows []rowData `json:"rows"`
	}
	docView struct {
		ID int64 `json:"id"`
		docInput
		Version int64 `json:"version"`
	}

	docResource = web.Resource[doc, int64, docInput, docView]
	rowResource = web.Resource[docRow, int64, rowData, rowData]
)

// docsApp has the folders 1, "red", and 2, "blue". Each holds the doc of its number, which has the row of its number.
type docsApp struct {
	*app
	docs *repo.Repository[doc, int64]
	rows *repo.Repository[docRow, int64]
	log  *strings.Builder
}

func eachDocsApp(t *testing.T, test func(t *testing.T, a docsApp)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, newDocsApp(t, kind, web.Config{})) })
}

// sqliteDocsApp is for what does not depend on the database.
func sqliteDocsApp(t *testing.T) docsApp { return newDocsApp(t, testserver.SQLite, web.Config{}) }

func newDocsApp(t *testing.T, kind testserver.Kind, cfg web.Config) docsApp {
	a := docsApp{app: &app{t: t, database: kind.Open(t, kind.DSN(t)), sql: &pctxtest.Recorder{}, router: chi.NewRouter()}, log: new(strings.Builder)}
	a.factory = pctxtest.Factory(t, a.database, pctx.Config{Observers: []pctx.Observer{a.sql}, Logger: slog.New(slog.NewTextHandler(a.log, nil))},
		pctx.Entity[folder]{}, pctx.Entity[doc]{}, pctx.Entity[docRow]{})
	a.docs, a.rows = repo.MustNew[doc, int64](a.factory), repo.MustNew[docRow, int64](a.factory)
	a.router.Use(middleware.Transaction(a.factory))
	a.api = web.New(a.router, cfg)
	a.checker = sync.OnceValue(func() oas.Validator { return validDocument(t, a.api) })
	for _, slug := range []string{"red", "blue"} {
		err := a.factory.Run(t.Context(), func(ctx context.Context) error {
			f, err := repo.MustNew[folder, int64](a.factory).Save(ctx, &folder{Slug: slug})
			if err != nil {
				return err
			}
			d := &doc{Folder: pctx.RefTo(f), Name: slug}
			d.Rows.Add(&docRow{Qty: 1})
			return a.docs.Persist(ctx, d)
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	a.sql.Reset()
	return a
}

// wantRows checks the doc and the quantity of every stored row, as in "1:5 2:1".
func (a docsApp) wantRows(want string) {
	a.t.Helper()
	var rows []struct{ Doc, Qty string }
	if err := a.database.DB().Select(&rows, "SELECT doc_id AS doc, qty FROM doc_row ORDER BY id"); err != nil {
		a.t.Fatal(err)
	}
	var got []string
	for _, row := range rows {
		got = append(got, row.Doc+":"+row.Qty)
	}
	if strings.Join(got, " ") != want {
		a.t.Errorf("the rows are %q; want %q", got, want)
	}
}
