package mysqldriver

import (
	"database/sql"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/go-sql-driver/mysql"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/driver/serial/serialtest"
)

func TestKeysAreRealWithAnAutoIncrementStep(t *testing.T) {
	db := newDB(t, "auto_increment_increment=5")
	b := serialtest.Batch(serialtest.Insert("a", "b", "c"))
	db.Must(db.Send(b))
	if got := serialtest.Text(b.Keys); got != "1 6 11" {
		t.Errorf("the keys are %s", got)
	}
	db.KeysAreReal(b.Keys, []string{"a", "b", "c"})
}

func TestRoundTrips(t *testing.T) {
	db := newDB(t, "")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert(serialtest.Names(1001)...))))
	for w, want := range map[*driver.Write]int{
		serialtest.Rename("r", 1001):                         1,
		serialtest.Rename("r", serialtest.Sequence(1000)...): 36,
	} {
		b, statements := serialtest.Batch(w), 0
		b.Trace = func(driver.Trace) { statements++ }
		db.Must(db.Send(b))
		if statements != want || !b.Committed {
			t.Errorf("%d rows took %d statements, want %d; committed %v", w.Rows, statements, want, b.Committed)
		}
	}
}

func TestStatementIsPreparedOncePerConnection(t *testing.T) {
	db := newDB(t, "")
	db.DB().SetMaxOpenConns(1)
	prepares := func() (n int) {
		db.Must(db.DB().QueryRow("SHOW SESSION STATUS LIKE 'Com_stmt_prepare'").Scan(new(string), &n))
		return n
	}
	before := prepares()
	for _, name := range serialtest.Names(5) {
		db.Must(db.Send(serialtest.Batch(serialtest.Insert(name))))
	}
	if n := prepares() - before; n != 1 {
		t.Errorf("prepared %d times", n)
	}
}

func TestLocksWaitFailOrSkipAsAsked(t *testing.T) {
	db := newDB(t, "innodb_lock_wait_timeout=1")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("a", "b"))))
	db.Must(db.Conn(true).Send(t.Context(), serialtest.Begun(serialtest.Rename("r", 1))))
	const query = "SELECT id FROM items "
	for _, share := range []bool{false, true} {
		db.Fails(db.Send(serialtest.Statement(query+db.Lock(driver.Lock{Share: share, NoWait: true}))), driver.Locked)
		db.Shows(query+db.Lock(driver.Lock{Share: share, SkipLocked: true}), "2")
	}
	db.Shows(query+"WHERE id = 2 "+db.Lock(driver.Lock{Share: true}), "2")
	db.Fails(db.Send(serialtest.Batch(serialtest.Rename("s", 1))), driver.Retryable)
}

func TestDeadlockIsRetryableAndEndsItsTransaction(t *testing.T) {
	db := newDB(t, "")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert("a", "b"))))
	conns := []driver.Conn{db.Conn(true), db.Conn(true)}
	for i, c := range conns {
		db.Must(c.Send(t.Context(), serialtest.Begun(serialtest.Rename("r", int64(1+i)))))
	}
	cross := func(i int) error {
		return conns[i].Send(t.Context(), serialtest.Statement("UPDATE items SET version = 9 WHERE id = ?", value.OfInt(int64(2-i))))
	}
	first := make(chan error)
	go func() { first <- cross(0) }()
	errs := []error{1: cross(1)}
	errs[0] = <-first
	victim := slices.IndexFunc(errs, func(err error) bool { return err != nil })
	db.Fails(errors.Join(errs...), driver.Retryable)

	// The server would commit this insert by itself, and answer the COMMIT with success.
	rest := serialtest.Batch(serialtest.Insert("c"))
	rest.Begin = nil
	db.Fails(conns[victim].Send(t.Context(), rest), driver.Retryable)
	db.Must(conns[1-victim].Send(t.Context(), &driver.Batch{Commit: true}))
	db.Shows("SELECT count(*), sum(version) FROM items", "2 11")
}

func TestIsolationIsReadCommittedAgainAfterAStricterTransaction(t *testing.T) {
	cfg := tempDatabase(t)
	opened := open(t, cfg.FormatDSN())
	wrapped, err := Wrap(pool(t, withOptions(cfg, safeOptions)))
	writer := serialtest.New(t, open(t, cfg.FormatDSN()))
	writer.Must(err)
	for _, d := range []*Driver{opened, wrapped} {
		db := serialtest.New(t, d)
		db.Exec("DELETE FROM items")
		db.DB().SetMaxOpenConns(1)
		db.Must(db.Send(&driver.Batch{Begin: &driver.Tx{Isolation: sql.LevelRepeatableRead}, Commit: true}))
		var counts []value.Value
		count := serialtest.Statement("SELECT count(*) FROM items")
		count.Steps[0].Query.Row = func(row []value.Value) error {
			counts = append(counts, row...)
			return nil
		}
		c := db.Conn(true)
		db.Must(c.Send(t.Context(), &driver.Batch{Begin: serialtest.ReadWrite, Steps: count.Steps}))
		db.Must(writer.Send(serialtest.Batch(serialtest.Insert("a"))))
		db.Must(c.Send(t.Context(), count))
		c.Release()
		if serialtest.Text(counts) != "0 1" {
			t.Errorf("counted %v", counts)
		}
	}
}

func TestAStatementTimeoutIsRetryable(t *testing.T) {
	d := open(t, tempDatabase(t).FormatDSN())
	if !d.mariaDB {
		t.Skip("only MariaDB has SET STATEMENT")
	}
	db := serialtest.New(t, d)
	_, err := db.Query(func(driver.Bind) string {
		return "SET STATEMENT max_statement_time = 0.05 FOR SELECT MAX(CRC32(seq)) FROM seq_1_to_100000000"
	})
	db.Fails(err, driver.Retryable)
}

func TestValuesBeyondTheServersLimitsAreInvalid(t *testing.T) {
	d := open(t, tempDatabase(t).FormatDSN())
	db := serialtest.New(t, d)
	for _, v := range []value.Value{
		{Kind: value.Decimal, S: "0." + strings.Repeat("1", 31)},
		{Kind: value.Decimal, S: strings.Repeat("1", 36)},
		value.OfText(strings.Repeat("x", d.maxPacket+1)),
	} {
		_, err := db.Query(func(bind driver.Bind) string { return "SELECT " + bind(v) })
		db.Fails(err, driver.Invalid)
	}
	e := db.Fails(db.Send(serialtest.Batch(serialtest.Insert("s3cret\xff"))), driver.Invalid)
	if _, ok := errors.AsType[*mysql.MySQLError](&e); !ok || !slices.Equal(e.Columns, []string{"name"}) || strings.Contains(e.Error(), "xFF") {
		t.Errorf("got %v, of %v", e, e.Columns)
	}
}

func TestForeignCollationsTakeMatchesAndLongLists(t *testing.T) {
	db := newDB(t, "")
	db.Exec("CREATE TABLE words (a VARCHAR(9) CHARSET latin1, b VARCHAR(9) COLLATE utf8mb4_unicode_ci, c VARCHAR(9) COLLATE utf8mb4_bin)",
		"INSERT INTO words VALUES ('École', 'École', 'École')")
	for _, column := range []string{"a", "b", "c"} {
		for m, want := range map[driver.Match]string{{Text: "É"}: "1", {Text: "é"}: "0", {Text: "é", Fold: true}: "1", {Text: "ec", Fold: true}: "0"} {
			db.Gives(want, func(bind driver.Bind) string { return "SELECT count(*) FROM words WHERE " + db.Match(column, m, bind) })
		}
		for _, n := range []int{2000, shortList + 1} {
			db.Gives("1", func(bind driver.Bind) string {
				return "SELECT count(*) FROM words WHERE " + db.In(column, slices.Repeat([]value.Value{value.OfText("École")}, n), bind)
			})
		}
	}
}

func TestBulkWritesWaitOnlyForTheirOwnRows(t *testing.T) {
	db := newDB(t, "innodb_lock_wait_timeout=1")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert(serialtest.Names(19)...))))
	db.Must(db.Conn(true).Send(t.Context(), serialtest.Begun(serialtest.Rename("r", 1, 10, 19))))
	key := []driver.Column{serialtest.ID}
	for _, shape := range []*driver.Shape{
		{Op: driver.Update, Set: []driver.Column{serialtest.Version}, Where: key},
		{Op: driver.Update, Set: []driver.Column{serialtest.Version}, Where: append(key, serialtest.Version)},
		{Op: driver.Delete, Where: key},
		{Op: driver.Delete, Where: append(key, serialtest.Version)},
	} {
		shape.Table, shape.Key = "items", key
		w := &driver.Write{Shape: shape, Rows: 16, Args: slices.Repeat([]value.Value{value.OfInt(1)}, 16*shape.Width())}
		for row := range w.Rows {
			w.Row(row)[len(shape.Set)] = value.OfInt(int64(2 + row + row/8))
		}
		if err := db.Send(serialtest.Begun(w)); err != nil {
			t.Errorf("operation %d by %d columns: %v", shape.Op, len(shape.Where), err)
		}
	}
}

func TestManyRowsAreUpdatedByAKeyThatIsNotPrimary(t *testing.T) {
	db := newDB(t, "")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert(serialtest.Names(20)...))))
	db.Exec("ALTER TABLE items ADD UNIQUE (id), DROP PRIMARY KEY")
	db.Must(db.Send(serialtest.Batch(serialtest.Rename("r", serialtest.Sequence(20)...))))
	db.Shows("SELECT count(*) FROM items WHERE version = 2", "20")
}

func BenchmarkUpdate1000(b *testing.B) {
	db := newDB(b, "")
	db.Must(db.Send(serialtest.Batch(serialtest.Insert(serialtest.Names(1000)...))))
	for _, way := range []string{"bulk", "each"} {
		w := serialtest.Rename("r", serialtest.Sequence(1000)...)
		w.Shape.Lenient = way == "each" // such a write goes row by row
		b.Run(way, func(b *testing.B) {
			for b.Loop() {
				db.Must(db.Send(serialtest.Begun(w)))
			}
		})
	}
}
