package pctxtest_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type Member struct {
	ID   int64  `db:"id,pk"`
	Name string `db:"name"`
}

// This is the test that docs/testing.md shows.
func TestSignUpSendsOneInsert(t *testing.T) {
	var sent pctxtest.Recorder
	f := pctxtest.Factory(t, pctxtest.SQLite(t), pctx.Config{}, pctx.Entity[Member]{})
	members := repo.MustNew[Member, int64](f)

	err := f.Run(pctx.WithObserver(t.Context(), &sent), func(ctx context.Context) error {
		return members.Persist(ctx, &Member{ID: 1, Name: "Ada"})
	})
	if err != nil {
		t.Fatal(err)
	}
	sent.WantStatements(t, pctxtest.Counts{Insert: 1})
}

func ExampleRecorder() {
	dir, err := os.MkdirTemp("", "example")
	check(err)
	defer os.RemoveAll(dir)
	db, err := sqlite.Open(filepath.Join(dir, "example.db")) // in a test: pctxtest.SQLite(t)
	check(err)
	defer db.Close()
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Member]{})
	check(err)
	check(f.CreateSchema(context.Background()))
	members := repo.MustNew[Member, int64](f)

	var sent pctxtest.Recorder
	check(f.Run(pctx.WithObserver(context.Background(), &sent), func(ctx context.Context) error {
		check(members.Persist(ctx, &Member{ID: 1, Name: "Ada"}))
		ada, err := members.FindByID(ctx, 1)
		check(err)
		ada.Name = "Ada Lovelace"
		return nil
	}))
	fmt.Printf("%+v\n", sent.Counts())
	// Output: {Select:0 Insert:1 Update:0 Delete:0}
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
