package pctxtest

import (
	"path/filepath"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
)

// SQLite returns an empty database in a file that is removed when the test ends.
func SQLite(t testing.TB) *pctx.Database {
	t.Helper()
	return open(t, sqlite.Open, filepath.Join(t.TempDir(), "test.db"))
}

// Factory returns a Factory on db, with the tables of its entities created.
func Factory(t testing.TB, db *pctx.Database, cfg pctx.Config, entities ...pctx.Mapping) *pctx.Factory {
	t.Helper()
	f, err := pctx.NewFactory(db, cfg, entities...)
	if err != nil {
		t.Fatalf("pctxtest: %v", err)
	}
	if err := f.CreateSchema(t.Context()); err != nil {
		t.Fatalf("pctxtest: %v", err)
	}
	return f
}

func open(t testing.TB, opener func(string) (*pctx.Database, error), dsn string) *pctx.Database {
	t.Helper()
	db, err := opener(dsn)
	if err != nil {
		t.Fatalf("pctxtest: %v", err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Errorf("pctxtest: closing the database: %v", err)
		}
	})
	return db
}
