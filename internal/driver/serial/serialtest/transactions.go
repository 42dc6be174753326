package serialtest

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func rows(text string, row func([]value.Value) error) *driver.Batch {
	return &driver.Batch{Steps: []driver.Step{{Query: &driver.Query{SQL: text, Row: row}}}}
}

var transactionTests = map[string]func(DB){
	"ReleaseRollsBackAndPoolsTheConnection": func(db DB) {
		db.DB().SetMaxOpenConns(1)
		c := db.Conn(true)
		db.Must(c.Send(db.T.Context(), Begun(Insert("a"))))
		c.Release()
		if stats := db.DB().Stats(); stats.Idle != 1 {
			db.T.Errorf("the pool has %+v", stats)
		}
		db.Must(db.Send(Batch(Insert("b"))))
		db.Shows("SELECT name FROM items", "b")
	},

	"ReadersNeitherSeeNorWaitForAnOpenWrite": func(db DB) {
		c := db.Conn(true)
		db.Must(c.Send(db.T.Context(), Begun(Insert("a"))))
		db.Shows("SELECT count(*) FROM items", "0")
		db.Must(c.Send(db.T.Context(), &driver.Batch{Commit: true}))
		db.Shows("SELECT count(*) FROM items", "1")
	},

	"CancellationBeforeTheCommitCommitsNothing": func(db DB) {
		for _, after := range []string{"BEGIN", "INSERT"} {
			ctx, cancel := context.WithCancel(db.T.Context())
			b := Batch(Insert("a"))
			b.Trace = func(t driver.Trace) {
				if strings.HasPrefix(t.SQL, after) {
					cancel()
				}
			}
			c := db.Conn(true)
			if err := c.Send(ctx, b); !errors.Is(err, context.Canceled) || b.Committed {
				db.T.Errorf("cancelled after %s: %v, committed %v", after, err, b.Committed)
			}
			c.Release()
			cancel()
			db.Shows("SELECT count(*) FROM items", "0")
		}
	},

	"OutcomeIsTrueWheneverTheCancellationComes": func(db DB) {
		start := time.Now()
		db.Must(db.Send(Batch(Insert("first"))))
		span := 2 * time.Since(start)
		for i, name := range Names(100) {
			ctx, cancel := context.WithTimeout(db.T.Context(), span*time.Duration(i)/100)
			c, b := db.Conn(true), Batch(Insert(name))
			err := c.Send(ctx, b)
			c.Release()
			cancel()
			if b.Committed != (err == nil) || err != nil && !errors.Is(err, context.DeadlineExceeded) {
				db.T.Fatalf("got %v, committed %v", err, b.Committed)
			}
			db.Shows("SELECT count(*) FROM items WHERE name = '"+name+"'", map[bool]string{true: "1", false: "0"}[b.Committed])
		}
	},

	"ErrorOfARowLeavesTheTransactionUsable": func(db DB) {
		c, stop := db.Conn(true), errors.New("stop")
		db.Must(c.Send(db.T.Context(), Begun(Insert("a", "b"))))
		if err := c.Send(db.T.Context(), rows("SELECT id FROM items", func([]value.Value) error { return stop })); err != stop { //nolint:errorlint // as it is
			db.T.Fatalf("got %v", err)
		}
		db.Must(c.Send(db.T.Context(), &driver.Batch{Commit: true}))
		db.Shows("SELECT count(*) FROM items", "2")
	},

	"PanicInARowLeavesNoLockBehind": func(db DB) {
		func() {
			c := db.Conn(true)
			defer c.Release()
			defer func() { _ = recover() }()
			db.Must(c.Send(db.T.Context(), Begun(Insert("a", "b"))))
			db.Must(c.Send(db.T.Context(), rows("SELECT id FROM items", func([]value.Value) error { panic("scan") })))
		}()
		db.Must(db.Send(Batch(Insert("a"))))
		db.Shows("SELECT name FROM items", "a")
	},

	"SavepointRecoversFromAFailedStatement": func(db DB) {
		c, ctx := db.Conn(true), db.T.Context()
		db.Must(c.Send(ctx, Begun(Insert("a"))))
		db.Must(c.Send(ctx, Statement("SAVEPOINT s")))
		failing := Begun(Insert("b", "a"))
		failing.Begin = nil
		db.Fails(c.Send(ctx, failing), driver.Duplicate)
		db.Must(c.Send(ctx, Statement("ROLLBACK TO SAVEPOINT s")))
		db.Must(c.Send(ctx, &driver.Batch{Commit: true}))
		db.Shows("SELECT name FROM items", "a")
	},

	"RawSQLSharesTheTransaction": func(db DB) {
		c, ctx := db.Conn(true), db.T.Context()
		db.Must(c.Send(ctx, Begun(Insert("a"))))
		_, err := c.SQL().ExecContext(ctx, "UPDATE items SET name = ?", "b")
		db.Must(err)
		db.Shows("SELECT count(*) FROM items", "0")
		db.Must(c.Send(ctx, &driver.Batch{Commit: true}))
		db.Shows("SELECT name FROM items", "b")
	},

	"TransactionThatEndedUnseenTakesNoMoreWrites": func(db DB) {
		c, ctx := db.Conn(true), db.T.Context()
		db.Must(c.Send(ctx, Begun(Insert("a"))))
		_, err := c.SQL().ExecContext(ctx, "ROLLBACK")
		db.Must(err)
		for range 2 {
			rest := Batch(Insert("b"))
			rest.Begin = nil
			if err := c.Send(ctx, rest); err == nil || rest.Committed {
				db.T.Fatal("half a transaction was committed")
			}
		}
		c.Release()
		db.Shows("SELECT count(*) FROM items", "0")
	},

	"RowsLeftOpenDoNotHoldUpReleaseOrOtherWriters": func(db DB) {
		c, ctx := db.Conn(true), db.T.Context()
		db.Must(c.Send(ctx, Begun(Insert("a", "b"))))
		open, err := c.SQL().QueryContext(ctx, "SELECT name FROM items")
		db.Must(err)
		defer func() { _ = open.Close() }()
		db.Must(open.Err())
		c.Release()
		db.Must(db.Send(Batch(Insert("a"))))
		db.Shows("SELECT name FROM items", "a")
	},

	"ReadOnlyTransactionRefusesWritesAndLeavesNoTrace": func(db DB) {
		db.DB().SetMaxOpenConns(1)
		b := Batch(Insert("a"))
		b.Begin = &driver.Tx{Isolation: sql.LevelRepeatableRead, ReadOnly: true}
		db.Fails(db.Send(b), driver.ReadOnly)
		db.Must(db.Send(Batch(Insert("b"))))
		db.Must(db.Send(&driver.Batch{Begin: b.Begin, Commit: true}))
		db.Must(db.Send(Batch(Insert("c"))))
		db.Shows("SELECT name FROM items ORDER BY id", "b c")
	},

	"RepeatableReadKeepsItsSnapshot": func(db DB) {
		var counts []value.Value
		count := rows("SELECT count(*) FROM items", func(row []value.Value) error {
			counts = append(counts, row...)
			return nil
		})
		c := db.Conn(false)
		db.Must(c.Send(db.T.Context(), &driver.Batch{Begin: &driver.Tx{Isolation: sql.LevelRepeatableRead, ReadOnly: true}, Steps: count.Steps}))
		db.Must(db.Send(Batch(Insert("a"))))
		db.Must(c.Send(db.T.Context(), count))
		if Text(counts) != "0 0" {
			db.T.Errorf("counted %v", counts)
		}
	},

	"WaitForThePoolIsBounded": func(db DB) {
		db.DB().SetMaxOpenConns(1)
		held := db.Conn(false)
		_, err := db.Acquire(db.T.Context(), driver.Lease{Write: true, Wait: 20 * time.Millisecond})
		db.Fails(err, driver.Retryable)
		ctx, cancel := context.WithTimeout(db.T.Context(), 20*time.Millisecond)
		defer cancel()
		if _, err := db.Acquire(ctx, driver.Lease{Write: true, Wait: time.Hour}); !errors.Is(err, context.DeadlineExceeded) {
			db.T.Errorf("got %v", err)
		}
		held.Release()
		db.Must(db.Send(Batch(Insert("a"))))
	},

	"StatementsSurviveEvictionAndSchemaChanges": func(db DB) {
		db.DB().SetMaxOpenConns(1)
		db.Must(db.Send(Batch(Insert("a"))))
		for i := range 400 {
			db.Shows("SELECT "+strconv.Itoa(i%200), strconv.Itoa(i%200))
		}
		db.Shows("SELECT * FROM items", "1 a 1")
		db.Exec("ALTER TABLE items ADD extra INTEGER DEFAULT 7")
		db.Shows("SELECT * FROM items", "1 a 1 7")
	},
}
