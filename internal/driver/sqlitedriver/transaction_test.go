package sqlitedriver

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

func TestWritersAreServedInOrderOfArrival(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		db := serialtest.New(t, open(t, ":memory:"))
		first, names := db.Conn(true), serialtest.Names(30)
		var group sync.WaitGroup
		for _, name := range names {
			group.Go(func() {
				if err := db.Send(serialtest.Batch(serialtest.Insert(name))); err != nil {
					t.Error(err)
				}
			})
			synctest.Wait()
		}
		_, err := db.Acquire(t.Context(), driver.Lease{Write: true, NoWait: true, Wait: time.Hour})
		db.Fails(err, driver.Locked)
		_, err = db.Acquire(t.Context(), driver.Lease{Write: true, Wait: time.Second})
		db.Fails(err, driver.Retryable)
		first.Release()
		group.Wait()
		db.Shows("SELECT name FROM items ORDER BY id", strings.Join(names, " "))
	})
}

func TestWaitForAnotherPoolsLockIsBounded(t *testing.T) {
	path := tempPath(t)
	other, db := serialtest.New(t, open(t, path)), serialtest.New(t, open(t, path+"?_timeout=3600000"))
	db.DB().SetMaxOpenConns(1)
	holder := other.Conn(true)
	other.Must(holder.Send(t.Context(), serialtest.Begun()))
	try := func(ctx context.Context, lease driver.Lease) error {
		c, err := db.Acquire(t.Context(), lease)
		db.Must(err)
		defer c.Release()
		return c.Send(ctx, serialtest.Batch(serialtest.Insert("a")))
	}
	db.Fails(try(t.Context(), driver.Lease{Write: true, NoWait: true, Wait: time.Hour}), driver.Locked)
	db.Shows("SELECT * FROM pragma_busy_timeout", "3600000")
	db.Fails(try(t.Context(), driver.Lease{Write: true, Wait: 50 * time.Millisecond}), driver.Retryable)
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	if err := try(ctx, driver.Lease{Write: true, Wait: time.Hour}); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	holder.Release()
	db.Must(try(t.Context(), driver.Lease{Write: true, Wait: time.Hour}))
}

func TestLongQueryIsInterrupted(t *testing.T) {
	db := serialtest.New(t, open(t, ":memory:"))
	ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
	defer cancel()
	endless := serialtest.Statement("WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n) SELECT count(*) FROM n")
	if err := db.Conn(false).Send(ctx, endless); !errors.Is(err, context.DeadlineExceeded) {
		t.Errorf("got %v", err)
	}
}

func TestFailedCommitIsRolledBack(t *testing.T) {
	db := serialtest.New(t, open(t, ":memory:"))
	db.Exec("CREATE TABLE children (item INTEGER REFERENCES items DEFERRABLE INITIALLY DEFERRED)")
	b, c := serialtest.Batch(serialtest.Insert("a")), db.Conn(true)
	b.Steps = append(b.Steps, serialtest.Statement("INSERT INTO children VALUES (99)").Steps...)
	db.Fails(c.Send(t.Context(), b), driver.Constraint)
	db.Exec("INSERT INTO items VALUES (5, 'b', 1)") // the lock is free before Release
	db.Shows("SELECT name FROM items", "b")
	if b.Committed {
		t.Error("reported as committed")
	}
}

func TestNothingFollowsARollbackByATrigger(t *testing.T) {
	db := serialtest.New(t, open(t, ":memory:"))
	db.Exec("CREATE TRIGGER refuse BEFORE INSERT ON items WHEN new.name = 'bad' BEGIN SELECT raise(ROLLBACK, 'no'); END")
	c := db.Conn(true)
	db.Fails(c.Send(t.Context(), serialtest.Begun(serialtest.Insert("a", "bad"))), driver.Constraint)
	rest := serialtest.Batch(serialtest.Insert("c"))
	rest.Begin = nil
	db.Fails(c.Send(t.Context(), rest), driver.Constraint)
	db.Shows("SELECT count(*) FROM items", "0")
}

func TestReadOnlyFileIsReadButRefusesWrites(t *testing.T) {
	for _, journal := range []string{"wal", "delete"} {
		path := tempPath(t)
		db := serialtest.New(t, open(t, path+"?_journal="+journal))
		db.Must(db.Send(serialtest.Batch(serialtest.Insert("a"))))
		db.Must(db.Close())

		db = serialtest.New(t, open(t, "file:"+path+"?mode=ro"))
		if e := db.Fails(db.Send(serialtest.Batch(serialtest.Insert("b"))), driver.ReadOnly); !strings.Contains(e.Error(), "read-only") {
			t.Errorf("got %v", e)
		}
		db.Shows("SELECT name FROM items", "a")
	}
}

func TestReadOnlyTransactionKeepsTheDSNsQueryOnly(t *testing.T) {
	path := tempPath(t)
	serialtest.New(t, open(t, path))
	db := serialtest.New(t, open(t, path+"?_query_only=1"))
	db.Must(db.Send(&driver.Batch{Begin: &driver.Tx{ReadOnly: true}, Commit: true}))
	db.Fails(db.Send(serialtest.Batch(serialtest.Insert("a"))), driver.ReadOnly)
}

func TestFullDatabaseSaysSoAndKeepsWhatItHad(t *testing.T) {
	db := serialtest.New(t, open(t, tempPath(t)+"?_pragma=max_page_count(20)"))
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("a"))))
	if err := db.Send(serialtest.Batch(serialtest.Insert("b", strings.Repeat("x", 1<<20)))); err == nil || !strings.Contains(err.Error(), "disk is full") {
		t.Errorf("got %v", err)
	}
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("c"))))
	db.Shows("SELECT name FROM items ORDER BY id", "a c")
}

func TestKeysAreRealHoweverTheTableMakesThem(t *testing.T) {
	const plain = "CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT, version INT);"
	for name, schema := range map[string]string{
		"rowid":         plain + "INSERT INTO items (id) VALUES (500)",
		"negative keys": plain + "INSERT INTO items (id) VALUES (-3)",
		"largest key":   plain + "INSERT INTO items (id) VALUES (9223372036854775800)",
		"trigger":       plain + "CREATE TRIGGER twin AFTER INSERT ON items BEGIN INSERT INTO items (name) VALUES ('twin'); END",
		"default":       "CREATE TABLE items (id INT PRIMARY KEY DEFAULT (random()), name TEXT, version INT)",
		"without rowid": "CREATE TABLE items (id INTEGER PRIMARY KEY DEFAULT (random()), name TEXT, version INT) WITHOUT ROWID",
		"other rowid":   "CREATE TABLE items (n INTEGER PRIMARY KEY, id INTEGER DEFAULT (random()), name TEXT, version INT)",
	} {
		t.Run(name, func(t *testing.T) {
			db := serialtest.DB{Driver: open(t, ":memory:"), T: t}
			db.Exec(schema)
			b := serialtest.Batch(serialtest.Insert(serialtest.Names(50)...))
			db.Must(db.Send(b))
			db.KeysAreReal(b.Keys, serialtest.Names(50))
		})
	}
}

func TestRowThatGetsNoKeyFailsTheBatch(t *testing.T) {
	for schema, want := range map[string]string{
		"CREATE TABLE items (id BIGINT PRIMARY KEY, name TEXT, version INT)":                            "INTEGER PRIMARY KEY",
		"CREATE TABLE items (id INTEGER PRIMARY KEY, name TEXT UNIQUE ON CONFLICT IGNORE, version INT)": "skipped an insert",
	} {
		for _, n := range []int{1, 50} {
			db := serialtest.DB{Driver: open(t, ":memory:"), T: t}
			db.Exec(schema)
			if err := db.Send(serialtest.Batch(serialtest.Insert(append(serialtest.Names(n), "n0")...))); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("got %v, want %q", err, want)
			}
			db.Shows("SELECT count(*) FROM items", "0")
		}
	}
}

func TestThousandInsertsTakeFewStatements(t *testing.T) {
	db := serialtest.New(t, open(t, ":memory:"))
	b, statements := serialtest.Batch(serialtest.Insert(serialtest.Names(1000)...)), 0
	b.Trace = func(driver.Trace) { statements++ }
	db.Must(db.Send(b))
	if statements > 13 || b.Keys[999] != value.OfInt(1000) {
		t.Errorf("%d statements, last key %v", statements, b.Keys[999])
	}
}
