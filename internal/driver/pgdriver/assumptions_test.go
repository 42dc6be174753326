package pgdriver

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
)

// prepareAgain does what a pooler does when it hands the client another server: it parses each of the driver's
// statements anew under its old name, and tells nobody.
func (f *fixture) prepareAgain() {
	f.Helper()
	var statements []struct{ Name, Statement string }
	must(f, f.DB().Select(&statements, `SELECT name, regexp_replace(statement, '^PREPARE \S+ AS ', '') AS statement FROM pg_prepared_statements WHERE name LIKE 'steward%'`))
	if len(statements) == 0 {
		f.Fatal("no statement is prepared")
	}
	for _, s := range statements {
		f.DB().MustExec("DEALLOCATE " + quote(s.Name))
		f.DB().MustExec("PREPARE " + quote(s.Name) + " AS " + s.Statement)
	}
}

func TestAStatementPreparedAgainUnaskedIsReadByItsNewTypes(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (x real); INSERT INTO t VALUES (19.5)`)
	f.DB().SetMaxOpenConns(1)
	const query = "SELECT * FROM t"
	for _, c := range []struct {
		change string
		want   []value.Value
	}{
		{"ALTER x TYPE float8", values(value.OfFloat(19.5))},
		{"ALTER x TYPE int8", values(num(20))}, // of the same width
		{"ALTER x TYPE numeric", values(str("20"))},
		{"ALTER x TYPE int4", values(num(20))},
		{"ALTER x TYPE text USING 'four'", values(str("four"))},
		{"ALTER x TYPE bytea USING 'four'", values(value.OfBytes([]byte("four")))},
		{"ADD y text DEFAULT 'y'", values(value.OfBytes([]byte("four")), str("y"))},
		{"ADD z bool DEFAULT true", values(value.OfBytes([]byte("four")), str("y"), value.OfBool(true))},
	} {
		f.rows(query)
		f.rows(query)
		f.exec("ALTER TABLE t " + c.change)
		f.prepareAgain()
		if got := f.rows(query); len(got) != 1 || value.Join(got[0]) != value.Join(c.want) {
			t.Errorf("after %s: got %v, want %v", c.change, got, c.want)
		}
	}
}

func TestAWritePreparedAgainUnaskedCommitsOnceAndReturnsItsValues(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (n int, x real DEFAULT 19.5)`)
	f.DB().SetMaxOpenConns(1)
	shape := &driver.Shape{Op: driver.Insert, Table: "t", Set: columns("n"), Returning: columns("x")}
	insert := func() value.Value {
		w := write(shape, 1, func(int) []value.Value { return values(num(1)) })
		f.commit(flush(w))
		return w.Returned[0]
	}
	insert()
	insert()
	f.exec("ALTER TABLE t ALTER x TYPE numeric")
	f.prepareAgain()
	if got := insert(); got != str("19.5") {
		t.Errorf("returned %v", got)
	}
	f.expect("SELECT count(*) FROM t", "3")
}

func TestAnUnreadableResultInsideATransactionIsRetryable(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (x real); INSERT INTO t VALUES (19.5)`)
	f.DB().SetMaxOpenConns(1)
	f.rows("SELECT x FROM t")
	f.exec("ALTER TABLE t ALTER x TYPE numeric")
	f.prepareAgain()
	c := f.acquire()
	defer c.Release()
	must(t, c.Send(t.Context(), &driver.Batch{Begin: readCommitted}))
	_ = wantClass(t, c.Send(t.Context(), queries(&driver.Query{SQL: "SELECT x FROM t", Row: func(row []value.Value) error {
		t.Errorf("read %v", row)
		return nil
	}})), driver.Retryable)
}

func TestANumberOfTheWrongWidthIsNotDecoded(t *testing.T) {
	for oid, width := range map[uint32]int{pgtype.BoolOID: 1, pgtype.Int2OID: 2, pgtype.Float4OID: 4, pgtype.DateOID: 4, pgtype.Int8OID: 8} {
		for size := range 10 {
			if _, ok := decodeBinary(make([]byte, size), oid); ok != (size == width) {
				t.Errorf("type %d, %d bytes: decoded is %v", oid, size, ok)
			}
		}
	}
}

// The trigger behaves as the wait for a standby does: when it is cancelled it warns, and the commit goes through. The
// server turns one cancel request into two signals, to the backend and to its process group, and a busy machine may
// deliver them apart. The outer block is there to catch the second.
func TestACancelledCommitIsNeverAcknowledged(t *testing.T) {
	const ddl = itemsDDL + `CREATE FUNCTION nap() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN
			BEGIN PERFORM pg_sleep(30); EXCEPTION WHEN query_canceled THEN RAISE WARNING ''gave up''; PERFORM pg_sleep(0.2); END;
			RETURN NULL;
		EXCEPTION WHEN query_canceled THEN RETURN NULL; END';
		CREATE CONSTRAINT TRIGGER nap AFTER UPDATE ON item INITIALLY DEFERRED FOR EACH ROW WHEN (NEW.id = 1) EXECUTE FUNCTION nap()`
	for _, level := range []string{"warning", "error"} {
		for rows := 1; rows <= 2; rows++ {
			f := setUp(t, ddl, "client_min_messages="+level)
			send := func() (*driver.Batch, error) {
				b := flush(restock(updateItem(), 1, rows, 1))
				b.CommitTimeout = time.Second
				return b, f.send(t.Context(), b)
			}
			b, err := send()
			// A signal that strikes outside the blocks rolls the transaction back. That must be true, and tests nothing else.
			for tries := 1; tries < 5 && strings.Contains(fmt.Sprint(err), "57014"); tries++ {
				_ = wantClass(t, err, driver.Retryable)
				f.await("SELECT count(*)"+f.backends(), "0")
				f.expect("SELECT sum(stock) FROM item", "0")
				b, err = send()
			}
			if _ = wantClass(t, err, driver.CommitUnknown); b.Committed {
				t.Error("the batch is marked as committed")
			}
			f.await("SELECT sum(stock) FROM item", fmt.Sprint(rows))
		}
	}
}

func TestWhatAsksForTheLatestKeyGetsItsOwnRows(t *testing.T) {
	const current = `currval('parent_id_seq')`
	for name, c := range map[string]struct {
		ddl  string
		bulk bool
	}{
		"currval":  {ddl: `ALTER TABLE parent ADD ref int DEFAULT ` + current},
		"lastval":  {ddl: `ALTER TABLE parent ADD ref int DEFAULT lastval()`},
		"domain":   {ddl: `CREATE DOMAIN latest AS int DEFAULT ` + current + `; ALTER TABLE parent ADD ref latest`},
		"function": {ddl: `CREATE FUNCTION latest() RETURNS int8 LANGUAGE sql AS $$ SELECT ` + current + ` $$; ALTER TABLE parent ADD ref int DEFAULT latest()`},
		"trigger": {ddl: `ALTER TABLE parent ADD ref int; CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS
			$$ BEGIN UPDATE parent SET ref = ` + current + ` WHERE id = NEW.id; RETURN NULL; END $$;
			CREATE TRIGGER note AFTER INSERT ON parent FOR EACH ROW EXECUTE FUNCTION note()`},
		"nothing": {bulk: true, ddl: `ALTER TABLE parent ADD ref int GENERATED ALWAYS AS (id) STORED, ADD at timestamptz DEFAULT now(), ADD up int REFERENCES parent`},
	} {
		t.Run(name, func(t *testing.T) {
			f := setUp(t, `CREATE TABLE parent (id serial PRIMARY KEY, n int);`+c.ddl)
			b := flush(insertParents(intKey, 20))
			traces := traced(b)
			f.commit(b)
			f.expect("SELECT count(*) FROM parent WHERE ref = id", "20")
			if strings.Contains(verbs(traces), "INSERT") == c.bulk {
				t.Error(verbs(traces))
			}
		})
	}
}

func TestManyRowsAreUpdatedUnderATriggerThatTouchesTheirSiblings(t *testing.T) {
	inEachMode(t, itemsDDL+`ALTER TABLE item ADD seen int NOT NULL DEFAULT 0;
		CREATE FUNCTION tell() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN UPDATE item SET seen = seen + 1 WHERE id = NEW.id + 1; RETURN NEW; END';
		CREATE TRIGGER tell BEFORE UPDATE OF stock ON item FOR EACH ROW EXECUTE FUNCTION tell()`, func(_ *testing.T, f *fixture) {
		f.commit(flush(restock(updateItem(), 1, 20, 1)))
		f.expect("SELECT sum(stock) || ' ' || sum(seen) FROM item", "20 20")
	})
}

// A right on a function belongs to one database, so this test has its own.
func TestChildrenFindTheirParentsWhereSetConfigIsRefused(t *testing.T) {
	outer := setUp(t, "")
	name := outer.schema
	outer.exec("CREATE DATABASE " + name)
	outer.exec("CREATE ROLE " + name)
	t.Cleanup(func() {
		outer.exec("DROP DATABASE " + name + " (FORCE)")
		outer.exec("DROP ROLE " + name)
	})
	u := serverDSN(t)
	u.Path = name
	t.Setenv("STEWARD_POSTGRES_DSN", u.String())
	inEachMode(t, nodeDDL+`; REVOKE EXECUTE ON FUNCTION set_config FROM PUBLIC`, func(t *testing.T, f *fixture) {
		f.exec(fmt.Sprintf("GRANT USAGE ON SCHEMA %s TO %s; GRANT ALL ON node, node_id_seq TO %[2]s", f.schema, name))
		b := chain(3, 1)
		f.commit(b)
		f.expect("SELECT count(*) FROM node a JOIN node b ON b.id = a.previous AND b.n = a.n - 1", "2")

		again := chain(3, 1)
		for _, step := range again.Steps {
			step.Write.Shape = b.Steps[0].Write.Shape
		}
		traces := traced(again)
		f.commit(again)
		for _, trace := range *traces {
			if strings.Contains(trace.SQL, "set_config") {
				t.Errorf("tried again: %s", trace.SQL)
			}
		}
	}, "role="+name)
}

func TestARowThatAPolicyRefusesBreaksAConstraintAndAMissingPrivilegeDoesNot(t *testing.T) {
	f := setUp(t, `CREATE TABLE t (n int); CREATE TABLE closed (n int);
		ALTER TABLE t ENABLE ROW LEVEL SECURITY; CREATE POLICY small ON t USING (n < 10)`)
	role := f.schema
	f.exec(fmt.Sprintf("CREATE ROLE %s; GRANT USAGE ON SCHEMA %[1]s TO %[1]s; GRANT ALL ON t TO %[1]s", role))
	t.Cleanup(func() { f.exec(fmt.Sprintf("DROP OWNED BY %s; DROP ROLE %[1]s", role)) })
	for table, want := range map[string]driver.Class{"t": driver.Constraint, "closed": driver.Other} {
		b := queries(&driver.Query{SQL: "SET LOCAL ROLE " + role}, &driver.Query{SQL: "INSERT INTO " + table + " VALUES (10)"})
		b.Begin = readCommitted
		_ = wantClass(t, f.send(t.Context(), b), want)
	}
}
