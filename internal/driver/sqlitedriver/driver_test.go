package sqlitedriver

import (
	"path/filepath"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

const safeOptions = "?_pragma=foreign_keys(1)&_pragma=busy_timeout(5000)&_pragma=journal_mode(wal)"

func tempPath(t testing.TB) string { return filepath.Join(t.TempDir(), "test.db") }

func open(t testing.TB, dsn string) *Driver {
	t.Helper()
	d, err := Open(dsn)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = d.Close() })
	return d
}

func pool(t testing.TB, dsn string) *sqlx.DB {
	db := sqlx.MustOpen("sqlite", dsn)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func TestOpenedFile(t *testing.T) {
	serialtest.Run(t, func(t *testing.T) driver.Driver { return open(t, tempPath(t)) })
}

func TestWrappedPool(t *testing.T) {
	serialtest.Run(t, func(t *testing.T) driver.Driver {
		d, err := Wrap(pool(t, tempPath(t)+safeOptions))
		if err != nil {
			t.Fatal(err)
		}
		return d
	})
}
