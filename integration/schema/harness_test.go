package schema

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/jmoiron/sqlx"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/pctxtest"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

const (
	onSQLite   = testserver.SQLite
	onPostgres = testserver.Postgres
	onMariaDB  = testserver.MariaDB
)

// testDB is an empty database that belongs to one test.
type testDB struct {
	*testing.T
	pool *pctx.Database
	kind testserver.Kind // PostgreSQL behind PgBouncer counts as PostgreSQL
	dsn  string
	sent *pctxtest.Recorder
}

func eachDatabase(t *testing.T, test func(db *testDB)) {
	t.Helper()
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) { test(open(t, kind)) })
}

// open skips the test unless the kind is selected.
func open(t *testing.T, kind testserver.Kind) *testDB {
	t.Helper()
	kind.Need(t)
	db := &testDB{T: t, kind: kind, dsn: kind.DSN(t), sent: &pctxtest.Recorder{}}
	if db.pool = kind.Open(t, db.dsn); kind == testserver.PgBouncer {
		db.kind = onPostgres
	}
	return db
}

// sub runs a subtest on the same database.
func (db *testDB) sub(name string, test func(db *testDB)) {
	db.Run(name, func(t *testing.T) {
		other := *db
		other.T = t
		test(&other)
	})
}

func (db *testDB) skipOn(kind testserver.Kind, reason string) {
	db.Helper()
	if db.kind == kind {
		db.Skip(reason)
	}
}

func (db *testDB) pick(sqlite, postgres, mariadb string) string {
	return map[testserver.Kind]string{onSQLite: sqlite, onPostgres: postgres, onMariaDB: mariadb}[db.kind]
}

func (db *testDB) must(err error) {
	db.Helper()
	if err != nil {
		db.Fatal(err)
	}
}

// native fills in {id}, a key that the database makes, and {time}, a type with microseconds.
func (db *testDB) native(statement string) string {
	return strings.NewReplacer(
		"{id}", db.pick("INTEGER PRIMARY KEY", "bigserial PRIMARY KEY", "BIGINT AUTO_INCREMENT PRIMARY KEY"),
		"{time}", db.pick("DATETIME", "timestamptz", "DATETIME(6)")).Replace(statement)
}

func (db *testDB) exec(statements ...string) {
	db.Helper()
	for _, statement := range statements {
		if _, err := db.pool.DB().ExecContext(db.Context(), db.native(statement)); err != nil {
			db.Fatalf("%s: %v", statement, err)
		}
	}
}

// refuses checks that the database does not take a statement.
func (db *testDB) refuses(statement string) {
	db.Helper()
	if _, err := db.pool.DB().ExecContext(db.Context(), statement); err == nil {
		db.Errorf("the database took %s", statement)
	}
}

// rowsIn returns each row as its columns joined by "|", with booleans as 0 and 1.
func (db *testDB) rowsIn(q sqlx.QueryerContext, query string) (lines []string) {
	db.Helper()
	rows, err := q.QueryxContext(db.Context(), query)
	db.must(err)
	defer rows.Close()
	for rows.Next() {
		values, err := rows.SliceScan()
		db.must(err)
		cells := make([]string, len(values))
		for i, v := range values {
			var text sql.NullString
			if b, ok := v.(bool); ok {
				v = map[bool]string{false: "0", true: "1"}[b]
			}
			db.must(text.Scan(v))
			if cells[i] = text.String; !text.Valid {
				cells[i] = "NULL"
			}
		}
		lines = append(lines, strings.Join(cells, "|"))
	}
	db.must(rows.Err())
	return lines
}

func (db *testDB) rows(query string) []string {
	db.Helper()
	return db.rowsIn(db.pool.DB(), query)
}

func (db *testDB) wantRows(query string, want ...string) {
	db.Helper()
	if got := db.rows(query); !slices.Equal(got, want) {
		db.Errorf("%s\n got %q\nwant %q", query, got, want)
	}
}

func (db *testDB) equal(what string, got, want any) {
	db.Helper()
	if !reflect.DeepEqual(got, want) {
		db.Errorf("%s = %#v, want %#v", what, got, want)
	}
}

// wantErr checks that err matches target, unless that is nil, and that its text holds each of the words.
func (db *testDB) wantErr(err, target error, words ...string) {
	db.Helper()
	if err == nil || target != nil && !errors.Is(err, target) {
		db.Fatalf("error is %v, want %v with %q", err, target, words)
	}
	for _, word := range words {
		if !strings.Contains(err.Error(), word) {
			db.Errorf("%q is missing from: %v", word, err)
		}
	}
}

// mapped returns a Factory without creating any table.
func (db *testDB) mapped(entities ...pctx.Mapping) *pctx.Factory {
	db.Helper()
	f, err := pctx.NewFactory(db.pool, pctx.Config{Observers: []pctx.Observer{db.sent}}, entities...)
	db.must(err)
	return f
}

// created returns a Factory whose tables have been created, and have no finding.
func (db *testDB) created(entities ...pctx.Mapping) *pctx.Factory {
	db.Helper()
	f := db.mapped(entities...)
	db.must(f.CreateSchema(db.Context()))
	db.wantFindings(f)
	return f
}

// unit is a unit of work in a test.
type unit struct {
	*pctx.Manager
	db  *testDB
	ctx context.Context
}

func (db *testDB) try(f *pctx.Factory, work func(u unit)) error {
	return f.Run(db.Context(), func(ctx context.Context) error {
		m, err := f.From(ctx)
		if err == nil {
			work(unit{m, db, ctx})
		}
		return err
	})
}

func (db *testDB) run(f *pctx.Factory, work func(u unit)) {
	db.Helper()
	db.must(db.try(f, work))
}

func (db *testDB) store(f *pctx.Factory, entities ...any) error {
	return db.try(f, func(u unit) { u.persist(entities...) })
}

func (u unit) persist(entities ...any) {
	u.db.Helper()
	for _, e := range entities {
		u.db.must(u.Persist(u.ctx, e))
	}
}

func find[T any](u unit, id any) *T {
	u.db.Helper()
	e, err := pctx.Find[T](u.ctx, u.Manager, id)
	u.db.must(err)
	return e
}

func (db *testDB) findings(f *pctx.Factory) []pctx.Finding {
	db.Helper()
	findings, err := f.CheckSchema(db.Context())
	db.must(err)
	return findings
}

// brief writes a finding as "error null t.c", with any tag in brackets after it.
func brief(f pctx.Finding) string {
	return strings.TrimSuffix(fmt.Sprintf("%v %s %s [%s]", f.Severity, f.Kind, strings.TrimSuffix(f.Table+"."+f.Column, "."), f.Tag), " []")
}

// wantFindings checks every finding, in any order.
func (db *testDB) wantFindings(f *pctx.Factory, want ...string) []pctx.Finding {
	db.Helper()
	findings := db.findings(f)
	var got, full []string
	for _, finding := range findings {
		got, full = append(got, brief(finding)), append(full, finding.String())
		if finding.Message == "" || finding.Cure == "" || strings.Contains(finding.String(), "%!") {
			db.Errorf("a finding is badly worded: %v", finding)
		}
	}
	want = slices.DeleteFunc(slices.Clone(want), func(text string) bool { return text == "" })
	if !slices.Equal(slices.Sorted(slices.Values(got)), slices.Sorted(slices.Values(want))) {
		db.Fatalf("findings\n got %q\nwant %q\n%s", got, want, strings.Join(full, "\n"))
	}
	return findings
}

// apply runs a finding's SQL on one connection, and stops at the first error.
func (db *testDB) apply(finding pctx.Finding) error {
	conn, err := db.pool.DB().Conn(db.Context())
	db.must(err)
	defer conn.Close()
	for _, statement := range finding.SQL {
		if _, err := conn.ExecContext(db.Context(), statement); err != nil {
			return fmt.Errorf("curing %v\n%s: %w", finding, statement, err)
		}
	}
	return nil
}

// cure applies the SQL of one finding after another, each of which must remove its finding, and checks what is left.
func (db *testDB) cure(f *pctx.Factory, left ...string) {
	db.Helper()
	for applied := map[string]bool{}; ; {
		findings := db.findings(f)
		i := slices.IndexFunc(findings, func(f pctx.Finding) bool { return f.SQL != nil })
		if i < 0 {
			break
		}
		if applied[findings[i].Message] {
			db.Fatalf("%q did not cure %v", findings[i].SQL, findings[i])
		}
		applied[findings[i].Message] = true
		db.must(db.apply(findings[i]))
	}
	db.wantFindings(f, left...)
}
