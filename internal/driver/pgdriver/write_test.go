package pgdriver

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

func traced(b *driver.Batch) *[]driver.Trace {
	var traces []driver.Trace
	b.Trace = func(t driver.Trace) { traces = append(traces, t) }
	return &traces
}

func verbs(traces *[]driver.Trace) string {
	return join(0, len(*traces), " ", func(i int) string { return strings.Fields((*traces)[i].SQL)[0] })
}

func TestFlushIsOneRoundTripEvenWhenCold(t *testing.T) {
	inEachMode(t, itemsDDL, func(t *testing.T, f *fixture) {
		shape := updateItem()
		for stock := range int64(3) {
			b := flush(restock(shape, 1, 2, stock), restock(shape, 3, 50, stock))
			traces := traced(b)
			if trips := f.commit(b); trips != 1 || verbs(traces) != "BEGIN WITH WITH WITH COMMIT" {
				t.Fatalf("%d trips: %s", trips, verbs(traces))
			}
			if bulk := (*traces)[3]; bulk.Rows != 50 || bulk.NewTrip || len(bulk.Args[2].Split()) != 50 || bulk.Columns[2].Name != "id" || !(*traces)[0].NewTrip {
				t.Fatalf("trace = %+v", bulk)
			}
			f.expect("SELECT sum(stock) FROM item", fmt.Sprint(52*stock))
		}
		if kept := f.rows("SELECT count(*) FROM pg_prepared_statements")[0][0].N; (kept > 0) != f.named {
			t.Fatalf("%d named statements", kept)
		}
	})
}

func TestLoneStatementNeedsNoBegin(t *testing.T) {
	for params, want := range map[string]string{"timezone=UTC": "UPDATE", "default_transaction_isolation=serializable": "BEGIN WITH COMMIT"} {
		f := setUp(t, itemsDDL, params)
		b := flush(restock(updateItem(), 1, 1, 5))
		traces := traced(b)
		if f.commit(b); verbs(traces) != want {
			t.Errorf("with %s sent %s, want %s", params, verbs(traces), want)
		}
		b = flush(restock(updateItem(), 1, 1, 6))
		b.Begin = &driver.Tx{Isolation: readCommitted.Isolation, ReadOnly: true}
		_ = wantClass(t, f.send(t.Context(), b), driver.ReadOnly)
		if trips := f.commit(flush()); trips != 0 {
			t.Errorf("an empty transaction took %d trips", trips)
		}
	}
}

func TestStaleRowInAnyPositionIsNamedAndNothingCommits(t *testing.T) {
	inEachMode(t, itemsDDL, func(t *testing.T, f *fixture) {
		returning := updateItem()
		returning.Returning = columns("stock")
		for _, shape := range []*driver.Shape{updateItem(), returning, {Op: driver.Delete, Table: "item", Where: columns("id", "version")}} {
			for _, rows := range []int{1, 3, 12} {
				for stale := range rows {
					for _, variant := range []string{"alone", "second", "uncommitted"} {
						w := write(shape, rows, func(i int) []value.Value {
							row := values(num(7), num(2), num(int64(i+1)), num(1))
							if i == stale || i > stale && i == rows-1 {
								row[3] = num(9)
							}
							return row[4-shape.Width():]
						})
						b := flush(restock(updateItem(), 99, 1, 7), w)
						if variant == "alone" {
							b = flush(w)
						}
						b.Commit = variant != "uncommitted"
						var got *driver.StaleError
						if err := f.send(t.Context(), b); !errors.As(err, &got) || got.Write != w || got.Row != stale || b.Committed {
							t.Fatalf("row %d of %d, %s: %v, committed %v", stale, rows, variant, err, b.Committed)
						}
					}
				}
			}
		}
		f.expect("SELECT (count(*), sum(stock)) FROM item", "(100,0)")
	})
}

func TestValueCannotPassForTheStaleSignal(t *testing.T) {
	f := setUp(t, itemsDDL)
	w := restock(updateItem(), 1, 2, 1)
	w.Args[0] = str(staleSignal + "1")
	_ = wantClass(t, f.send(t.Context(), flush(w)), driver.Invalid)
}

func TestLenientWritesMayMatchAnyNumberOfRows(t *testing.T) {
	f := setUp(t, `CREATE TABLE link (a int, b int, PRIMARY KEY (a, b))`)
	for _, rows := range []int{2, 20} {
		add := write(&driver.Shape{Op: driver.Insert, Table: "link", Set: columns("a", "b"), Lenient: true}, rows,
			func(i int) []value.Value { return values(num(1), num(int64(i))) })
		f.commit(flush(add, add))
		f.expect("SELECT count(*) FROM link", fmt.Sprint(rows))
		f.commit(flush(write(&driver.Shape{Op: driver.Delete, Table: "link", Where: columns("a"), Lenient: true}, rows,
			func(i int) []value.Value { return values(num(int64(i))) })))
		f.expect("SELECT count(*) FROM link", "0")
	}
}

func TestReturningFillsEachRow(t *testing.T) {
	inEachMode(t, `CREATE TABLE box (id serial PRIMARY KEY, n int, twice int GENERATED ALWAYS AS (n * 2) STORED)`, func(t *testing.T, f *fixture) {
		insert := write(&driver.Shape{Op: driver.Insert, Table: "box", Set: columns("n"), Generated: intKey, Returning: columns("twice")}, 12,
			func(i int) []value.Value { return values(num(int64(i))) })
		update := write(&driver.Shape{Op: driver.Update, Table: "box", Set: columns("n"), Where: columns("id"), Returning: columns("twice", "n")}, 12,
			func(i int) []value.Value { return values(num(int64(100+i)), pending(i)) })
		if trips := f.commit(flush(insert, update)); trips != 1 {
			t.Errorf("%d trips", trips)
		}
		for i := range int64(12) {
			if insert.Returned[i] != num(2*i) || update.Returned[2*i] != num(200+2*i) || update.Returned[2*i+1] != num(100+i) {
				t.Fatalf("returned %v and %v", insert.Returned, update.Returned)
			}
		}
	})
}

func TestBulkWritesLockInTheOrderGiven(t *testing.T) {
	for _, size := range []int{12, 100, 5000} {
		f := setUp(t, itemsDDL+fmt.Sprintf(`DELETE FROM item WHERE id > %d; INSERT INTO item SELECT i, 0, 1 FROM generate_series(101, %[1]d) i; ANALYZE item;
			CREATE TABLE seen (n serial, id int);
			CREATE FUNCTION see() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN INSERT INTO seen (id) VALUES (OLD.id); RETURN NEW; END';
			CREATE TRIGGER see BEFORE UPDATE ON item FOR EACH ROW EXECUTE FUNCTION see()`, size))
		shape, rows := updateItem(), min(size, 600)
		id := func(i int) int64 { return int64(i*7%rows + 1) }
		for range 8 { // past the switch to a generic plan
			f.exec("DELETE FROM seen")
			f.commit(flush(write(shape, rows, func(i int) []value.Value { return values(num(1), num(1), num(id(i)), num(1)) })))
			f.expect("SELECT string_agg(id::text, ' ' ORDER BY n) FROM seen", join(0, rows, " ", func(i int) string { return fmt.Sprint(id(i)) }))
		}
	}
}

func TestPlanForATinyTableIsNotKeptForALargeWrite(t *testing.T) {
	f := setUp(t, itemsDDL+"ALTER TABLE item SET (autovacuum_enabled = off); DELETE FROM item WHERE id > 10; ANALYZE item")
	shape := updateItem()
	for range 8 {
		f.commit(flush(restock(shape, 1, 10, 1)))
	}
	f.exec("INSERT INTO item SELECT i, 0, 1 FROM generate_series(11, 3000) i")
	b, scans := flush(restock(shape, 1, 3000, 1)), int64(0)
	b.Steps = append(b.Steps, driver.Step{Query: &driver.Query{SQL: "SELECT pg_stat_get_xact_numscans('item'::regclass)",
		Row: func(row []value.Value) error { scans = row[0].N; return nil }}})
	if f.commit(b); scans >= 3000 {
		t.Fatalf("scanned the table %d times", scans)
	}
}

func TestConcurrentBulkUpdatesDoNotDeadlock(t *testing.T) {
	f := setUp(t, itemsDDL+"ANALYZE item")
	shape := updateItem()
	var group sync.WaitGroup
	for worker := range 4 {
		group.Go(func() {
			for round := range 40 { // overlapping ranges keep stirring the heap's order
				if err := f.send(t.Context(), flush(restock(shape, 1+(worker*13+round*7)%40, 20+worker*12, 1))); err != nil {
					t.Error(err)
					return
				}
			}
		})
	}
	group.Wait()
}

func TestHugeBatchesAreSplitAndDoNotFillTheSocket(t *testing.T) {
	f := setUp(t, `CREATE TABLE doc (id int PRIMARY KEY, body text)`)
	body := strings.Repeat("x", 8000)
	echo := write(&driver.Shape{Op: driver.Insert, Table: "doc", Set: columns("id", "body"), Returning: columns("body")}, 2500,
		func(i int) []value.Value { return values(num(int64(-i-1)), str(body)) })
	many := write(&driver.Shape{Op: driver.Insert, Table: "doc", Set: columns("id")}, 25_000, func(i int) []value.Value { return values(num(int64(i))) })
	f.commit(flush(echo, many))
	f.expect("SELECT count(*) FROM doc", "27500")
	if slices.ContainsFunc(echo.Returned, func(v value.Value) bool { return v.S != body }) {
		t.Error("a returned body differs")
	}
	remove := write(&driver.Shape{Op: driver.Delete, Table: "doc", Where: columns("id")}, 25_001, func(i int) []value.Value { return values(num(int64(i))) })
	var stale *driver.StaleError
	if err := f.send(t.Context(), flush(remove)); !errors.As(err, &stale) || stale.Row != 25_000 {
		t.Fatal(err)
	}
	f.expect("SELECT count(*) FROM doc", "27500")
}

func TestTableWithRulesGetsPlainStatements(t *testing.T) {
	inEachMode(t, itemsDDL+`CREATE TABLE log (id int); CREATE RULE log AS ON UPDATE TO item DO ALSO INSERT INTO log VALUES (OLD.id)`, func(t *testing.T, f *fixture) {
		shape := updateItem()
		f.commit(flush(restock(shape, 1, 20, 1)))
		var stale *driver.StaleError
		if err := f.send(t.Context(), flush(restock(shape, 99, 3, 1))); !errors.As(err, &stale) || stale.Row != 2 {
			t.Fatal(err)
		}
		f.expect("SELECT (sum(stock), (SELECT count(*) FROM log)) FROM item", "(20,20)")
	})
}

func TestRoleThatMayOnlyInsertCanInsertMany(t *testing.T) {
	f := setUp(t, `CREATE TABLE audit (n int)`)
	role := f.schema
	f.exec(fmt.Sprintf("CREATE ROLE %s; GRANT USAGE ON SCHEMA %[1]s TO %[1]s; GRANT INSERT ON audit TO %[1]s", role))
	t.Cleanup(func() { f.exec(fmt.Sprintf("DROP OWNED BY %s; DROP ROLE %[1]s", role)) })
	b := flush(write(&driver.Shape{Op: driver.Insert, Table: "audit", Set: columns("n")}, 20, func(int) []value.Value { return values(num(1)) }))
	b.Steps = slices.Insert(b.Steps, 0, driver.Step{Query: &driver.Query{SQL: "SET LOCAL ROLE " + role}})
	f.commit(b)
	f.expect("SELECT count(*) FROM audit", "20")
}

func TestTablesMayHaveAnyName(t *testing.T) {
	for _, table := range []string{"line", "done", "drawn", "v", "t", `Odd "name"`} {
		f := setUp(t, `CREATE TABLE `+quote(table)+` (k serial PRIMARY KEY, n int, "c1" int)`)
		for _, rows := range []int{2, 20} {
			f.commit(flush(
				write(&driver.Shape{Op: driver.Insert, Table: table, Set: columns("n", "c1"), Generated: &driver.Column{Name: "k", Kind: value.Int}}, rows,
					func(int) []value.Value { return values(num(1), num(2)) }),
				write(&driver.Shape{Op: driver.Update, Table: f.schema + "." + table, Set: columns("n"), Where: columns("k", "c1")}, rows,
					func(i int) []value.Value { return values(num(5), pending(i), num(2)) })))
		}
		f.expect("SELECT sum(n) FROM "+quote(table), "110")
	}
}
