package integration

import (
	"context"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jmoiron/sqlx"
	"go.uber.org/goleak"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

func TestMain(m *testing.M) {
	code := testserver.Main(m)
	// The Docker client keeps its idle HTTP connections.
	err := goleak.Find(
		goleak.IgnoreAnyFunction("net/http.(*persistConn).readLoop"),
		goleak.IgnoreAnyFunction("net/http.(*persistConn).writeLoop"))
	if code == 0 && err != nil {
		fmt.Fprintln(os.Stderr, err)
		code = 1
	}
	os.Exit(code)
}

const (
	onSQLite    = testserver.SQLite
	onPostgres  = testserver.Postgres
	onMariaDB   = testserver.MariaDB
	onPgBouncer = testserver.PgBouncer
)

// testTimeout turns a deadlock into the failure of one test.
const testTimeout = 2 * time.Minute

type counts = pctxtest.Counts

// testDB is an empty database that belongs to one test.
type testDB struct {
	*pctx.Database
	t    *testing.T
	ctx  context.Context
	kind testserver.Kind
	dsn  string
	sent *pctxtest.Recorder

	outside *sqlx.DB
}

// eachDatabase runs test once per selected database.
func eachDatabase(t *testing.T, test func(t *testing.T, db *testDB)) {
	t.Helper()
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(t, newTestDB(t, kind)) })
}

func newTestDB(t *testing.T, kind testserver.Kind) *testDB {
	t.Helper()
	return openTestDB(t, kind, kind.DSN(t))
}

func openTestDB(t *testing.T, kind testserver.Kind, dsn string) *testDB {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), testTimeout)
	t.Cleanup(cancel)
	db := &testDB{t: t, ctx: ctx, kind: kind, outside: kind.Open(t, dsn).DB()}
	return db.reopen(dsn)
}

// reopen returns the same database through another pool, with a recorder of its own.
func (db *testDB) reopen(dsn string) *testDB {
	db.t.Helper()
	other := *db
	other.Database, other.dsn, other.sent = db.kind.Open(db.t, dsn), dsn, &pctxtest.Recorder{}
	db.t.Cleanup(func() { other.wantInUse(0) })
	return &other
}

// in returns db reporting to a subtest.
func (db *testDB) in(t *testing.T) *testDB {
	other := *db
	other.t = t
	return &other
}

// is reports whether the database is one of kinds. PostgreSQL behind PgBouncer is both.
func (db *testDB) is(kinds ...testserver.Kind) bool {
	return slices.Contains(kinds, db.kind) || db.kind == onPgBouncer && slices.Contains(kinds, onPostgres)
}

func (db *testDB) skipOn(kind testserver.Kind, reason string) {
	db.t.Helper()
	if db.is(kind) {
		db.t.Skip(reason)
	}
}

// pick returns the text for this database.
func (db *testDB) pick(sqlite, postgres, mariadb string) string {
	switch {
	case db.is(onSQLite):
		return sqlite
	case db.is(onPostgres):
		return postgres
	default:
		return mariadb
	}
}

func (db *testDB) factory(entities ...pctx.Mapping) *pctx.Factory {
	db.t.Helper()
	return db.factoryWith(pctx.Config{}, entities...)
}

func (db *testDB) factoryWith(cfg pctx.Config, entities ...pctx.Mapping) *pctx.Factory {
	db.t.Helper()
	f := db.mapOnly(cfg, entities...)
	must(db.t, f.CreateSchema(db.ctx))
	db.sent.Reset()
	return f
}

// mapOnly returns a Factory without creating any table.
func (db *testDB) mapOnly(cfg pctx.Config, entities ...pctx.Mapping) *pctx.Factory {
	db.t.Helper()
	cfg.Observers = append(slices.Clone(cfg.Observers), db.sent)
	f, err := pctx.NewFactory(db.Database, cfg, entities...)
	must(db.t, err)
	return f
}

// seed commits entities and forgets the statements sent so far.
func (db *testDB) seed(f *pctx.Factory, entities ...any) {
	db.t.Helper()
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		for _, e := range entities {
			must(db.t, m.Persist(ctx, e))
		}
	})
	db.sent.Reset()
}

// run runs a unit of work that must commit.
func (db *testDB) run(f *pctx.Factory, work func(ctx context.Context, m *pctx.Manager)) {
	db.t.Helper()
	must(db.t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
		work(ctx, m)
		return nil
	}))
}

// try runs a unit of work and returns its error, or that of its commit.
func (db *testDB) try(f *pctx.Factory, work func(ctx context.Context, m *pctx.Manager) error) error {
	return f.Run(db.ctx, func(ctx context.Context) error {
		m, err := f.From(ctx)
		if err != nil {
			return err
		}
		return work(ctx, m)
	})
}

// begin returns a Manager in a transaction, and a context that carries it. It is closed when the test ends.
func (db *testDB) begin(f *pctx.Factory) (context.Context, *pctx.Manager) {
	db.t.Helper()
	return db.beginWith(f, pctx.TxOptions{})
}

func (db *testDB) beginWith(f *pctx.Factory, opts pctx.TxOptions) (context.Context, *pctx.Manager) {
	db.t.Helper()
	m := f.Open()
	db.t.Cleanup(func() { _ = m.Close() })
	must(db.t, m.Begin(opts))
	return m.Context(db.ctx), m
}

// native turns ? placeholders and "quoted" names into this database's own.
func (db *testDB) native(query string) string {
	switch {
	case db.is(onPostgres):
		return sqlx.Rebind(sqlx.DOLLAR, query)
	case db.is(onMariaDB):
		parts := strings.Split(query, "'")
		for i := 0; i < len(parts); i += 2 { // the odd ones are inside string literals
			parts[i] = strings.ReplaceAll(parts[i], `"`, "`")
		}
		return strings.Join(parts, "'")
	default:
		return query
	}
}

// exec commits a statement outside any unit of work.
func (db *testDB) exec(query string, args ...any) {
	db.t.Helper()
	if _, err := db.outside.ExecContext(db.ctx, db.native(query), args...); err != nil {
		db.t.Fatalf("%s: %v", query, err)
	}
}

// rows returns what is committed, each row as its columns joined by "|".
func (db *testDB) rows(query string, args ...any) []string {
	db.t.Helper()
	rows, err := textRows(db.ctx, db.outside, db.native(query), args...)
	if err != nil {
		db.t.Fatalf("%s: %v", query, err)
	}
	return rows
}

// textRows writes NULL as such and booleans as 0 and 1, so that every database gives the same text.
func textRows(ctx context.Context, q sqlx.QueryerContext, query string, args ...any) ([]string, error) {
	rows, err := q.QueryxContext(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var lines []string
	for rows.Next() {
		values, err := rows.SliceScan()
		if err != nil {
			return nil, err
		}
		cells := make([]string, len(values))
		for i, value := range values {
			switch v := value.(type) {
			case nil:
				cells[i] = "NULL"
			case bool:
				cells[i] = map[bool]string{false: "0", true: "1"}[v]
			case []byte:
				cells[i] = string(v)
			default:
				cells[i] = fmt.Sprint(v)
			}
		}
		lines = append(lines, strings.Join(cells, "|"))
	}
	return lines, rows.Err()
}

func (db *testDB) wantRows(query string, want ...string) {
	db.t.Helper()
	if got := db.rows(query); !slices.Equal(got, want) {
		db.t.Errorf("%s\n got %q\nwant %q", query, got, want)
	}
}

// scalar returns the one committed value that query selects.
func scalar[T any](db *testDB, query string, args ...any) T {
	db.t.Helper()
	var v T
	if err := db.outside.QueryRowContext(db.ctx, db.native(query), args...).Scan(&v); err != nil {
		db.t.Fatalf("%s: %v", query, err)
	}
	return v
}

// wantSent checks the statements sent since the last check, seed or reset.
func (db *testDB) wantSent(want counts) {
	db.t.Helper()
	db.sent.WantStatements(db.t, want)
	db.sent.Reset()
}

func (db *testDB) wantInUse(want int) {
	db.t.Helper()
	// database/sql takes back the connection of a cancelled statement in a goroutine of its own.
	deadline := time.Now().Add(2 * time.Second)
	for db.DB().Stats().InUse > want && time.Now().Before(deadline) {
		time.Sleep(time.Millisecond)
	}
	if got := db.DB().Stats().InUse; got != want {
		db.t.Errorf("%d connections are in use, want %d", got, want)
	}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// wantErr checks that err matches target and that its text holds each of words.
func wantErr(t testing.TB, err, target error, words ...string) {
	t.Helper()
	if !errors.Is(err, target) {
		t.Errorf("error is %v, want %v", err, target)
		return
	}
	wantText(t, err.Error(), words...)
}

func wantText(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from: %s", word, text)
		}
	}
}

func equal[T any](t testing.TB, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

// find is pctx.Find for a row that must exist.
func find[T any](ctx context.Context, t testing.TB, m *pctx.Manager, id any) *T {
	t.Helper()
	e, err := pctx.Find[T](ctx, m, id)
	must(t, err)
	return e
}

// errOf drops a call's result.
func errOf[T any](_ T, err error) error { return err }
