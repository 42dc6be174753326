package sqlitedriver

import (
	"database/sql"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/jmoiron/sqlx"
	"modernc.org/sqlite"

	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

func TestOpenCreatesTheFileThatIsNamed(t *testing.T) {
	for dsn, file := range map[string]string{
		"a b?c#d%41.db":                    "a b?c#d%41.db",
		"shop.db?_pragma=synchronous(off)": "shop.db",
		"file:a%20b.db?mode=rwc":           "a b.db",
		"file://DIR/c%3F.db":               "c?.db",
	} {
		dir := t.TempDir()
		t.Chdir(dir)
		db := serialtest.New(t, open(t, strings.Replace(dsn, "DIR", (&url.URL{Path: dir}).EscapedPath(), 1)))
		if _, err := os.Stat(file); err != nil {
			t.Errorf("%s: %v", dsn, err)
		}
		t.Chdir(t.TempDir())
		db.Conn(false)
		db.Shows("SELECT count(*) FROM items", "0") // on a new connection, from another working directory
	}
}

func TestEveryConnectionHasTheSettingsUnlessTheDSNOverrides(t *testing.T) {
	for options, want := range map[string]string{
		"": "1 wal 10000 2",
		"?_pragma=synchronous(normal)&_timeout=7&_journal=delete": "1 delete 7 1",
	} {
		db := serialtest.New(t, open(t, tempPath(t)+options))
		for range 3 {
			db.Shows("SELECT * FROM pragma_foreign_keys, pragma_journal_mode, pragma_busy_timeout, pragma_synchronous", want)
			db.Conn(false)
		}
	}
}

func TestMemoryIsOnePrivateDatabaseThatCloseRemoves(t *testing.T) {
	for _, dsn := range []string{":memory:", "file::memory:?cache=shared", "file:x?mode=memory"} {
		d := open(t, dsn)
		db := serialtest.New(t, d)
		db.Must(db.Send(serialtest.Batch(serialtest.Insert("a"))))
		writer := db.Conn(true)
		db.Must(writer.Send(t.Context(), serialtest.Begun(serialtest.Insert("b"))))
		db.Shows("SELECT name FROM items", "a")
		writer.Release()
		serialtest.New(t, open(t, dsn)).Shows("SELECT count(*) FROM items", "0")
		db.Must(d.Close())
		if _, err := os.Stat(d.tempDir); d.tempDir == "" || !os.IsNotExist(err) {
			t.Errorf("%q is left: %v", d.tempDir, err)
		}
	}
}

func TestOpenNamesWhatIsWrong(t *testing.T) {
	dir := t.TempDir()
	t.Chdir(dir)
	if err := os.WriteFile("notes.txt", []byte(strings.Repeat("not a database\n", 100)), 0o600); err != nil {
		t.Fatal(err)
	}
	for dsn, want := range map[string]string{
		"":                                 "names no file",
		filepath.Join("nowhere", "a.db"):   "does not exist",
		dir:                                "is a folder",
		"notes.txt":                        "not a database",
		"notes.txt?_journal=delete":        "not a database",
		"postgres://u:s3cret@127.0.0.1/db": "names a server",
		"u:s3cret@tcp(127.0.0.1)/db":       "names a server",
		"user=u password=s3cret":           "names a server",
		"file://u:s3cret@/%zz":             "malformed",
		"a.db?_pragma=foreign_keys(0)":     "foreign keys are off",
		"a.db?_txlock=sometimes":           "_txlock",
	} {
		if _, err := Open(dsn); err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "s3cret") {
			t.Errorf("Open(%q) = %v, want %q", dsn, err, want)
		}
	}
}

func TestManyMayOpenANewFileAtOnce(t *testing.T) {
	path := tempPath(t)
	var group sync.WaitGroup
	for range 8 {
		group.Go(func() {
			d, err := Open(path)
			if err == nil {
				err = d.Close()
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	group.Wait()
}

func TestCloseLeavesOnlyTheDatabaseFile(t *testing.T) {
	path := tempPath(t)
	db := serialtest.New(t, open(t, path))
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("a"))))
	db.Must(db.Close())
	// A statement left prepared would keep its connection, and so the log, open.
	if files, _ := filepath.Glob(path + "*"); len(files) != 1 {
		t.Errorf("found %v", files)
	}
}

type otherDriver struct{ *sqlite.Driver }

func init() { sql.Register("other", otherDriver{}) }

func TestWrapRefusesAnUnsafePoolWithTheCure(t *testing.T) {
	once := pool(t, tempPath(t)+"?_pragma=busy_timeout(100)")
	once.SetMaxOpenConns(1)
	once.MustExec("PRAGMA foreign_keys = ON")
	other := sqlx.MustOpen("other", "")
	t.Cleanup(func() { _ = other.Close() })
	for db, want := range map[*sqlx.DB]string{
		nil:   "nil",
		other: "modernc.org/sqlite",
		once:  "_pragma=foreign_keys(1)",
		pool(t, tempPath(t)+"?_pragma=foreign_keys(1)"): "_pragma=busy_timeout",
		pool(t, ":memory:"+safeOptions):                 "SetMaxOpenConns(1)",
	} {
		if _, err := Wrap(db); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	var on bool
	if err := once.Get(&on, "PRAGMA foreign_keys"); err != nil || !on || once.Stats().MaxOpenConnections != 1 {
		t.Errorf("Wrap changed the pool: %v, %v, %+v", err, on, once.Stats())
	}
}

func TestWrapKeepsTheDataOfOneConnectionInMemory(t *testing.T) {
	memory := pool(t, ":memory:?_pragma=foreign_keys(1)")
	memory.SetMaxOpenConns(1)
	memory.MustExec("CREATE TABLE kept AS SELECT 7")
	d, err := Wrap(memory)
	if err != nil {
		t.Fatal(err)
	}
	db := serialtest.New(t, d)
	db.Fails(db.Send(serialtest.Batch(serialtest.Insert("a", "a"))), driver.Duplicate)
	db.Shows("SELECT * FROM kept", "7")
}
