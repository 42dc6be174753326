package pgdriver

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func TestCheckoutCostsNoRoundTrip(t *testing.T) {
	f := setUp(t, "")
	before := f.relay.Trips()
	f.acquire().Release()
	time.Sleep(1100 * time.Millisecond) // pgx would ping after a second
	f.acquire().Release()
	if trips := f.relay.Trips() - before; trips != 0 {
		t.Fatalf("%d trips", trips)
	}
}

func TestBackendsEndedWhileIdleCauseNoError(t *testing.T) {
	for _, wrapped := range []bool{false, true} {
		f := setUp(t, itemsDDL)
		if wrapped {
			f.Close()
			var err error
			f.Driver, err = Wrap(sqlx.MustOpen("pgx/v5", serverDSN(t, "search_path="+f.schema, "application_name="+f.schema).String()))
			must(t, err)
		}
		for range 3 {
			for _, c := range []driver.Conn{f.acquire(), f.acquire(), f.acquire(), f.acquire()} {
				c.Release()
			}
			f.exec("SELECT pg_terminate_backend(pid)" + f.backends())
			f.await("SELECT count(*)"+f.backends(), "0")
			time.Sleep(20 * time.Millisecond) // for the relay to pass it on
			f.commit(flush(restock(updateItem(), 1, 1, 1)))
		}
	}
}

func TestWaitForThePoolIsBounded(t *testing.T) {
	f := setUp(t, "")
	f.DB().SetMaxOpenConns(1)
	defer f.acquire().Release()
	_, err := f.Acquire(t.Context(), driver.Lease{Wait: 10 * time.Millisecond})
	_ = wantClass(t, err, driver.Retryable)
	ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
	defer cancel()
	if _, err = f.Acquire(ctx, driver.Lease{Wait: time.Minute}); !errors.Is(err, context.DeadlineExceeded) {
		t.Fatal(err)
	}
}

func TestAcquireFromAServerThatIsDownIsUnavailable(t *testing.T) {
	f := setUp(t, "")
	f.relay.Close()
	time.Sleep(20 * time.Millisecond)
	_, err := f.Acquire(t.Context(), driver.Lease{Wait: time.Minute})
	_ = wantClass(t, err, driver.Unavailable)
}

func TestReleaseRollsBackAndKeepsTheConnection(t *testing.T) {
	f := setUp(t, itemsDDL)
	backend := f.rows("SELECT pg_backend_pid()")[0][0]
	for _, stock := range []int64{1, -1} {
		b := flush(restock(updateItem(), 1, 2, stock))
		b.Commit = false
		if err := f.send(t.Context(), b); (err != nil) != (stock < 0) {
			t.Fatal(err)
		}
		if got := f.rows("SELECT pg_backend_pid(), max(stock) FROM item")[0]; got[0] != backend || got[1] != num(0) {
			t.Fatal(got)
		}
	}
}

func TestAbandonedRowsBlockNeitherSendNorRelease(t *testing.T) {
	f := setUp(t, itemsDDL)
	c := f.acquire()
	must(t, c.Send(t.Context(), &driver.Batch{Begin: readCommitted}))
	rows, err := c.SQL().QueryContext(t.Context(), "UPDATE item SET stock = 1 RETURNING id")
	must(t, err)
	defer rows.Close()
	if err := c.Send(t.Context(), &driver.Batch{Commit: true}); !errors.Is(err, errRowsOpen) {
		t.Fatal(err)
	}
	c.Release()
	f.expect("SELECT sum(stock) FROM (SELECT stock FROM item FOR UPDATE) i", "0")
}

func TestPreparedStatementsOutliveMigrations(t *testing.T) {
	f := setUp(t, itemsDDL)
	const query = "SELECT stock FROM item WHERE version = $1 LIMIT 1"
	f.rows(query, num(1))
	for _, c := range []struct {
		change func()
		want   value.Value
	}{
		{func() { f.exec("ALTER TABLE item ALTER stock TYPE float8") }, value.OfFloat(0)},
		{func() { f.exec("ALTER TABLE item ALTER version TYPE text") }, value.OfFloat(0)},
		{func() { f.DB().MustExec("DEALLOCATE ALL") }, value.OfFloat(0)},
	} {
		c.change()
		if got := f.rows(query, num(1))[0][0]; got != c.want {
			t.Fatal(got)
		}
	}

	shape := updateItem()
	f.commit(flush(restock(shape, 1, 2, 1)))
	f.DB().MustExec("DEALLOCATE ALL")
	f.commit(flush(restock(shape, 1, 2, 2)))

	c := f.acquire() // a transaction that an earlier batch began cannot be run again here
	defer c.Release()
	b := queries(&driver.Query{SQL: "DEALLOCATE ALL"})
	b.Begin = readCommitted
	must(t, c.Send(t.Context(), b))
	b = flush(restock(shape, 1, 2, 3))
	b.Begin = nil
	_ = wantClass(t, c.Send(t.Context(), b), driver.Retryable)
	f.expect("SELECT sum(stock) FROM item", "4")
}

func TestStatementsSkippedAfterAFailureAreParsedLater(t *testing.T) {
	f := setUp(t, "")
	_ = wantClass(t, f.send(t.Context(), queries(&driver.Query{SQL: "SELECT 1/0"}, &driver.Query{SQL: "SELECT 2"})), driver.Invalid)
	before := f.relay.Trips()
	if got := f.rows("SELECT 2"); got[0][0] != num(2) || f.relay.Trips() != before+1 {
		t.Fatal(got, f.relay.Trips()-before)
	}
}

func TestPreparedStatementsAreBounded(t *testing.T) {
	f := setUp(t, "")
	for i := range 3 * maxPrepared {
		f.rows(fmt.Sprint("SELECT ", i))
	}
	if kept := f.rows("SELECT count(*) FROM pg_prepared_statements")[0][0].N; kept > maxPrepared+1 || kept < maxPrepared/2 {
		t.Fatalf("%d statements", kept)
	}
}

func TestFailuresAreClassified(t *testing.T) {
	f := setUp(t, itemsDDL+`CREATE TABLE t (a int, "B, b" int, email varchar(9), item int REFERENCES item, must int NOT NULL DEFAULT 0, UNIQUE (a, "B, b"));
		CREATE UNIQUE INDEX ON t (lower(email)); INSERT INTO t VALUES (1, 1, 'a')`, "lock_timeout=20ms")
	f.lockItem()
	for statement, want := range map[string]driver.Error{
		`INSERT INTO t VALUES (1, 1)`:                           {Class: driver.Duplicate, Columns: []string{"a", "B, b"}},
		`INSERT INTO t (email) VALUES ('A')`:                    {Class: driver.Duplicate, Columns: []string{"email"}},
		`INSERT INTO t (item) VALUES (0)`:                       {Class: driver.Constraint, Columns: []string{"item"}},
		`INSERT INTO t (must) VALUES (NULL)`:                    {Class: driver.Constraint, Columns: []string{"must"}},
		`UPDATE item SET stock = -1 WHERE id = 1`:               {Class: driver.Constraint},
		`DO 'BEGIN RAISE ''no''; END'`:                          {Class: driver.Constraint},
		`SELECT FROM item ` + f.Lock(driver.Lock{NoWait: true}): {Class: driver.Locked},
		`SELECT FROM item ` + f.Lock(driver.Lock{Share: true}):  {Class: driver.Retryable},
		`SELECT nothing`:                                        {Class: driver.Other},
	} {
		_, viaSQL := f.DB().Exec(statement)
		for _, err := range []error{f.send(t.Context(), queries(&driver.Query{SQL: statement})), f.Classify(viaSQL)} {
			if got := wantClass(t, err, want.Class); !slices.Equal(got.Columns, want.Columns) {
				t.Errorf("%s: columns %q", statement, got.Columns)
			}
		}
	}
	w := restock(updateItem(), 3, 3, 1)
	w.Row(2)[0] = num(-1)
	if got := wantClass(t, f.send(t.Context(), flush(w)), driver.Constraint); got.Write != w || got.Row != 2 {
		t.Errorf("blamed row %d", got.Row)
	}
	var classified *driver.Error
	if errors.As(f.Classify(errors.New("mine")), &classified) {
		t.Error("classified an error that is not the database's")
	}
}

func TestPrimaryHasReachedItsOwnPosition(t *testing.T) {
	f := setUp(t, "")
	position, err := f.Position(t.Context())
	must(t, err)
	for position, want := range map[string]bool{position: true, "FFFFFFFF/0": false, "": false, "1/2'": false} {
		if got, err := f.Reached(t.Context(), position); got != want || err != nil {
			t.Errorf("Reached(%q) = %v, %v", position, got, err)
		}
	}
	if lag, err := f.Lag(t.Context()); lag != 0 || err != nil {
		t.Error(lag, err)
	}
}
