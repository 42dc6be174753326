package pgdriver

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/testing/wiretap"
)

// lockItem holds item 2 until the function it returns is called.
func (f *fixture) lockItem() (unlock func()) {
	tx := f.admin.MustBegin()
	tx.MustExec("SELECT FROM item WHERE id = 2 FOR UPDATE")
	unlock = func() { _ = tx.Rollback() }
	f.Cleanup(unlock)
	return unlock
}

func (f *fixture) awaitBlocked(n string) {
	f.Helper()
	f.await("SELECT count(*)"+f.backends()+" AND wait_event_type = 'Lock'", n)
}

func (f *fixture) start(ctx context.Context, b *driver.Batch) <-chan error {
	done := make(chan error, 1)
	go func() { done <- f.send(ctx, b) }()
	return done
}

func TestCutAtAnyPointOfACommitIsNeverMisreported(t *testing.T) {
	for _, rows := range []int{1, 2} {
		f := setUp(t, itemsDDL, "default_query_exec_mode=exec")
		shape, stock := updateItem(), int64(0)
		for direction, step := range map[wiretap.Direction]int64{wiretap.ToServer: 23, wiretap.ToClient: 5} {
			f.acquire().Release()
			before := f.relay.Bytes(direction)
			f.commit(flush(restock(shape, 1, rows, 0)))
			size, unknown := f.relay.Bytes(direction)-before, 0
			for n := int64(0); n < size; n += step {
				stock++
				c, b := f.acquire(), flush(restock(shape, 1, rows, stock))
				f.relay.CutAfter(direction, n)
				err := c.Send(t.Context(), b)
				f.relay.CutAfter(direction, -1)
				c.Release()
				stored := f.get(fmt.Sprintf("SELECT count(*) FROM (SELECT stock FROM item WHERE id <= 2 FOR UPDATE) i WHERE stock = %d", stock))
				switch {
				case (err == nil) != b.Committed, stored != "0" && stored != fmt.Sprint(rows), err == nil && stored == "0":
					t.Fatalf("cut after %d: %v, committed %v, %s rows stored", n, err, b.Committed, stored)
				case err != nil:
					_ = wantClass(t, err, driver.CommitUnknown)
					unknown++
				}
			}
			if unknown < 3 {
				t.Errorf("only %d cuts took effect", unknown)
			}
		}
	}
}

func TestConnectionLostBeforeTheCommitIsUnavailable(t *testing.T) {
	for name, lose := range map[string]func(*fixture){
		"ended": func(f *fixture) { f.exec("SELECT pg_terminate_backend(pid)" + f.backends()) },
		"cut":   func(f *fixture) { f.relay.CutAll() },
	} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, itemsDDL)
			c, b := f.acquire(), flush(restock(updateItem(), 1, 2, 1))
			defer c.Release()
			b.Commit = false
			must(t, c.Send(t.Context(), b))
			lose(f)
			f.await("SELECT count(*)"+f.backends(), "0")
			time.Sleep(20 * time.Millisecond) // for the relay to pass it on
			for range 2 {
				_ = wantClass(t, c.Send(t.Context(), &driver.Batch{Commit: true}), driver.Unavailable)
			}
		})
	}
}

func TestBackendEndedWhileWaitingIsUnavailable(t *testing.T) {
	f := setUp(t, itemsDDL)
	f.lockItem()
	done := f.start(t.Context(), flush(restock(updateItem(), 1, 2, 1)))
	f.awaitBlocked("1")
	f.exec("SELECT pg_terminate_backend(pid)" + f.backends())
	_ = wantClass(t, <-done, driver.Unavailable)
	f.expect("SELECT sum(stock) FROM item", "0")
}

func TestBackendEndedWhileCommittingIsUnknown(t *testing.T) {
	for _, rows := range []int{1, 2} {
		f := setUp(t, itemsDDL+`CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(30); RETURN NULL; END';
			CREATE CONSTRAINT TRIGGER nap AFTER UPDATE ON item INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION nap()`)
		done := f.start(t.Context(), flush(restock(updateItem(), 1, rows, 1)))
		f.await("SELECT count(*)"+f.backends()+" AND wait_event = 'PgSleep'", "1")
		f.exec("SELECT pg_terminate_backend(pid)" + f.backends())
		_ = wantClass(t, <-done, driver.CommitUnknown)
	}
}

func TestCancellationStopsABatchOnlyUntilItsCommitIsSent(t *testing.T) {
	f := setUp(t, itemsDDL)
	unlock := f.lockItem()

	ctx, cancel := context.WithCancel(t.Context())
	b := flush(restock(updateItem(), 1, 2, 1))
	b.Commit = false
	done := f.start(ctx, b)
	f.awaitBlocked("1")
	cancel()
	if err := <-done; !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}
	f.awaitBlocked("0")
	if err := f.send(ctx, flush(restock(updateItem(), 5, 1, 1))); !errors.Is(err, context.Canceled) {
		t.Fatal(err)
	}

	ctx, cancel = context.WithCancel(t.Context())
	done = f.start(ctx, flush(restock(updateItem(), 1, 2, 3)))
	f.awaitBlocked("1")
	cancel()
	time.Sleep(20 * time.Millisecond)
	unlock()
	must(t, <-done)
	f.expect("SELECT sum(stock) FROM item", "6")
}

func TestCommitTimeout(t *testing.T) {
	f := setUp(t, itemsDDL)
	unlock := f.lockItem()
	for rows := 1; rows <= 2; rows++ {
		b := flush(restock(updateItem(), 3-rows, rows, 1))
		b.CommitTimeout = 400 * time.Millisecond
		_ = wantClass(t, f.send(t.Context(), b), driver.Retryable)
	}
	unlock()
	f.expect("SELECT sum(stock) FROM item", "0")

	c, b := f.acquire(), flush(restock(updateItem(), 1, 2, 1))
	defer c.Release()
	b.CommitTimeout = 20 * time.Millisecond
	f.relay.SetDelay(500 * time.Millisecond)
	_ = wantClass(t, c.Send(t.Context(), b), driver.CommitUnknown)
}

func TestFailureAtCommitIsDefinite(t *testing.T) {
	inEachMode(t, itemsDDL+`UPDATE item SET stock = id; ALTER TABLE item ADD UNIQUE (stock) INITIALLY DEFERRED`, func(t *testing.T, f *fixture) {
		for rows := 1; rows <= 2; rows++ {
			b := flush(restock(updateItem(), 1, rows, 50))
			traces := traced(b)
			_ = wantClass(t, f.send(t.Context(), b), driver.Duplicate)
			if b.Committed || (*traces)[len(*traces)-1].Err == nil {
				t.Fatalf("committed %v, traces %v", b.Committed, *traces)
			}
		}
	})
}

func TestCommitOfAFailedTransactionFails(t *testing.T) {
	f := setUp(t, itemsDDL)
	c := f.acquire()
	defer c.Release()
	must(t, c.Send(t.Context(), &driver.Batch{Begin: readCommitted}))
	if _, err := c.SQL().ExecContext(t.Context(), "SELECT 1/0"); err == nil {
		t.Fatal("divided by zero")
	}
	b := &driver.Batch{Commit: true}
	if err := c.Send(t.Context(), b); err == nil || b.Committed {
		t.Fatal(err, b.Committed)
	}
}

func TestCommitAfterARollbackInRawSQLFails(t *testing.T) {
	f := setUp(t, "")
	c := f.acquire()
	defer c.Release()
	must(t, c.Send(t.Context(), &driver.Batch{Begin: readCommitted}))
	_, err := c.SQL().ExecContext(t.Context(), "ROLLBACK")
	must(t, err)
	b := &driver.Batch{Commit: true}
	if err := c.Send(t.Context(), b); !errors.Is(err, errTxEnded) || b.Committed {
		t.Fatal(err, b.Committed)
	}
}

func TestCallbackErrorLeavesTheTransactionUsable(t *testing.T) {
	f := setUp(t, itemsDDL)
	c, stop := f.acquire(), errors.New("enough")
	defer c.Release()
	update := &driver.Query{SQL: "UPDATE item SET stock = 1 WHERE id <= 7"}
	var names []string
	b := queries(update, &driver.Query{SQL: "SELECT id, stock FROM item",
		Columns: func(got []string) error { names = got; return nil },
		Row:     func([]value.Value) error { return stop }})
	b.Begin, b.Comment = readCommitted, "why"
	if err := c.Send(t.Context(), b); !errors.Is(err, stop) || update.Affected != 7 || fmt.Sprint(names) != "[id stock]" {
		t.Fatal(err, update.Affected, names)
	}
	f.expect("SELECT query"+f.backends(), "/* why */ SELECT id, stock FROM item")
	must(t, c.Send(t.Context(), &driver.Batch{Commit: true}))
	f.expect("SELECT sum(stock) FROM item", "7")
}

func TestCallbackPanicDiscardsTheConnection(t *testing.T) {
	f := setUp(t, itemsDDL)
	func() {
		defer func() {
			if recover() == nil {
				t.Error("the panic was lost")
			}
		}()
		_ = f.send(t.Context(), queries(&driver.Query{SQL: "SELECT id FROM item", Row: func([]value.Value) error { panic("in Row") }}))
	}()
	if got := f.rows("SELECT 42"); len(got) != 1 || got[0][0] != num(42) {
		t.Fatal(got)
	}
}
