package pgdriver

import (
	"context"
	"crypto/rand"
	"database/sql"
	"errors"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/internal/driver"
	"github.com/steward/steward/internal/testing/wiretap"
)

var (
	readCommitted = &driver.Tx{Isolation: sql.LevelReadCommitted}
	num, str      = value.OfInt, value.OfText
)

// fixture is a driver on a schema of its own, reached through a relay, and a direct pool to look at the outcome with.
type fixture struct {
	testing.TB
	*Driver
	admin  *sqlx.DB
	relay  *wiretap.Relay
	schema string
}

// serverDSN returns the test server's URL with more parameters, each name=value.
func serverDSN(t testing.TB, params ...string) *url.URL {
	t.Helper()
	dsn := os.Getenv("STEWARD_POSTGRES_DSN")
	if dsn == "" {
		t.Skip("needs a server: set STEWARD_POSTGRES_DSN to a postgres:// URL")
	}
	u, err := url.Parse(dsn)
	must(t, err)
	query := u.Query()
	for _, param := range params {
		name, v, _ := strings.Cut(param, "=")
		query.Set(name, v)
	}
	u.RawQuery = query.Encode()
	return u
}

func setUp(t testing.TB, ddl string, params ...string) *fixture {
	t.Helper()
	f := &fixture{TB: t, schema: "test_" + strings.ToLower(rand.Text()[:10])}
	f.admin = sqlx.MustOpen("pgx", serverDSN(t, "search_path="+f.schema).String())
	f.exec("CREATE SCHEMA " + f.schema + ";" + ddl)
	t.Cleanup(func() {
		f.exec("DROP SCHEMA " + f.schema + " CASCADE")
		f.admin.Close()
	})
	u := serverDSN(t, append(params, "search_path="+f.schema, "application_name="+f.schema)...)
	var err error
	f.relay, err = wiretap.Start(u.Host)
	must(t, err)
	t.Cleanup(func() { f.relay.Close() })
	u.Host = f.relay.Addr()
	f.Driver, err = Open(u.String())
	must(t, err)
	t.Cleanup(func() { f.Close() })
	return f
}

// inEachMode runs a test with named statements and without.
func inEachMode(t *testing.T, ddl string, test func(*testing.T, *fixture), params ...string) {
	for _, mode := range []string{"cache_statement", "exec"} {
		t.Run(mode, func(t *testing.T) {
			test(t, setUp(t, ddl, append(params, "default_query_exec_mode="+mode)...))
		})
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func (f *fixture) exec(statement string, args ...any) {
	f.Helper()
	_, err := f.admin.Exec(statement, args...)
	must(f, err)
}

func (f *fixture) get(query string) string {
	f.Helper()
	var got string
	must(f, f.admin.Get(&got, "SELECT COALESCE(("+query+")::text, 'NULL')"))
	return got
}

func (f *fixture) expect(query, want string) {
	f.Helper()
	if got := f.get(query); got != want {
		f.Fatalf("%s = %s, want %s", query, got, want)
	}
}

// await waits until a query gives the wanted answer.
func (f *fixture) await(query, want string) {
	f.Helper()
	for deadline := time.Now().Add(10 * time.Second); f.get(query) != want && time.Now().Before(deadline); {
		time.Sleep(2 * time.Millisecond)
	}
	f.expect(query, want)
}

// backends is the FROM clause for the driver's sessions.
func (f *fixture) backends() string {
	return " FROM pg_stat_activity WHERE application_name = '" + f.schema + "'"
}

func (f *fixture) acquire() driver.Conn {
	f.Helper()
	c, err := f.Acquire(context.Background(), driver.Lease{Wait: 10 * time.Second})
	must(f, err)
	return c
}

func (f *fixture) send(ctx context.Context, b *driver.Batch) error {
	c := f.acquire()
	defer c.Release()
	return c.Send(ctx, b)
}

// commit sends a batch that must commit, and returns its round trips.
func (f *fixture) commit(b *driver.Batch) int64 {
	f.Helper()
	before := f.relay.Trips()
	must(f, f.send(f.Context(), b))
	if !b.Committed {
		f.Fatal("the batch is not marked as committed")
	}
	return f.relay.Trips() - before
}

func (f *fixture) rows(query string, args ...value.Value) [][]value.Value {
	f.Helper()
	var rows [][]value.Value
	must(f, f.send(f.Context(), queries(&driver.Query{SQL: query, Args: args, Row: func(row []value.Value) error {
		rows = append(rows, append([]value.Value(nil), row...))
		return nil
	}})))
	return rows
}

func queries(list ...*driver.Query) *driver.Batch {
	b := &driver.Batch{}
	for _, q := range list {
		b.Steps = append(b.Steps, driver.Step{Query: q})
	}
	return b
}

// flush is a whole transaction. It gives each generated key the next slot.
func flush(writes ...*driver.Write) *driver.Batch {
	b := &driver.Batch{Begin: readCommitted, Commit: true, CommitTimeout: time.Minute}
	for _, w := range writes {
		b.Steps = append(b.Steps, driver.Step{Write: w})
		if w.Slots = nil; w.Shape.Generated != nil {
			for range w.Rows {
				w.Slots, b.Keys = append(w.Slots, len(b.Keys)), append(b.Keys, value.Value{})
			}
		}
	}
	return b
}

func write(shape *driver.Shape, rows int, row func(i int) []value.Value) *driver.Write {
	w := &driver.Write{Shape: shape, Rows: rows}
	for i := range rows {
		w.Args = append(w.Args, row(i)...)
	}
	return w
}

func columns(names ...string) []driver.Column {
	var list []driver.Column
	for _, name := range names {
		list = append(list, driver.Column{Name: name})
	}
	return list
}

func values(list ...value.Value) []value.Value { return list }

func pending(slot int) value.Value { return value.Value{Kind: value.Pending, N: int64(slot)} }

func wantClass(t testing.TB, err error, class driver.Class) *driver.Error {
	t.Helper()
	var classified *driver.Error
	if !errors.As(err, &classified) || classified.Class != class {
		t.Fatalf("got %#v (%v), want class %d", err, err, class)
	}
	return classified
}

const itemsDDL = `CREATE TABLE item (id int PRIMARY KEY, stock int NOT NULL CHECK (stock >= 0), version int8 NOT NULL);
	INSERT INTO item SELECT i, 0, 1 FROM generate_series(1, 100) i;`

func updateItem() *driver.Shape {
	return &driver.Shape{Op: driver.Update, Table: "item", Set: columns("stock", "version"), Where: columns("id", "version")}
}

// restock sets the stock of the items from first on, which it expects at version 1.
func restock(shape *driver.Shape, first, rows int, stock int64) *driver.Write {
	return write(shape, rows, func(i int) []value.Value { return values(num(stock), num(1), num(int64(first+i)), num(1)) })
}
