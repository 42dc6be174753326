// Package testserver runs this module's tests on the databases that STEWARD_DATABASES selects: a list, separated by
// commas, of sqlite (the default), postgres, mariadb and pgbouncer.
//
// A server is the one that STEWARD_POSTGRES_DSN, STEWARD_MYSQL_DSN or STEWARD_PGBOUNCER_DSN names, or else a container,
// started when a test first needs it. A selected server that cannot be had fails its tests. If STEWARD_TLS is set, the
// containers require TLS.
//
//	func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }
//
//	func TestSomething(t *testing.T) {
//		testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
//			db := kind.Open(t, kind.DSN(t))
//		})
//	}
package testserver

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/mysql"
	"github.com/steward/steward/pctx/pctxtest"
	"github.com/steward/steward/pctx/postgres"
	"github.com/steward/steward/pctx/sqlite"
)

// Kind is a database that tests can run on.
type Kind string

// The kinds. PgBouncer is PostgreSQL behind a pooler in transaction mode.
const (
	SQLite    Kind = "sqlite"
	Postgres  Kind = "postgres"
	MariaDB   Kind = "mariadb"
	PgBouncer Kind = "pgbouncer"
)

// source is how a kind is opened and where its server comes from.
type source struct {
	open     func(dsn string) (*pctx.Database, error)
	variable string
	connect  func(dsn string) (*pctxtest.Server, error)

	once   sync.Once
	server *pctxtest.Server
	remove func() error // set if the server was launched for these tests
	err    error
}

var sources = map[Kind]*source{
	SQLite:    {open: sqlite.Open},
	Postgres:  {open: postgres.Open, variable: "STEWARD_POSTGRES_DSN", connect: pctxtest.Postgres},
	MariaDB:   {open: mysql.Open, variable: "STEWARD_MYSQL_DSN", connect: pctxtest.MySQL},
	PgBouncer: {open: postgres.Open, variable: "STEWARD_PGBOUNCER_DSN", connect: pctxtest.Postgres},
}

func (k Kind) server() (*pctxtest.Server, error) {
	s := sources[k]
	s.once.Do(func() {
		dsn := os.Getenv(s.variable)
		if dsn == "" {
			if dsn, s.remove, s.err = launch(k); s.err != nil {
				return
			}
		}
		s.server, s.err = s.connect(dsn)
	})
	return s.server, s.err
}

// Main runs the tests, removes the databases and containers that they used, and returns the exit code.
func Main(m *testing.M) int {
	code := m.Run()
	var errs []error
	for _, s := range sources {
		if s.server != nil {
			errs = append(errs, s.server.Close())
		}
		if s.remove != nil {
			errs = append(errs, s.remove())
		}
	}
	if err := errors.Join(errs...); err != nil {
		fmt.Fprintln(os.Stderr, "testserver:", err)
		return 1
	}
	return code
}

// Selected returns the kinds that STEWARD_DATABASES names.
func Selected(t testing.TB) []Kind {
	t.Helper()
	kinds, err := parse(os.Getenv("STEWARD_DATABASES"))
	if err != nil {
		t.Fatal(err)
	}
	return kinds
}

func parse(list string) ([]Kind, error) {
	if strings.TrimSpace(list) == "" {
		return []Kind{SQLite}, nil
	}
	var kinds []Kind
	for name := range strings.SplitSeq(list, ",") {
		kind := Kind(strings.TrimSpace(name))
		if sources[kind] == nil {
			return nil, fmt.Errorf("STEWARD_DATABASES names %q; choose from sqlite, postgres, mariadb and pgbouncer", kind)
		}
		if !slices.Contains(kinds, kind) {
			kinds = append(kinds, kind)
		}
	}
	return kinds, nil
}

// Each runs test as a subtest for each selected kind.
func Each(t *testing.T, test func(t *testing.T, kind Kind)) {
	t.Helper()
	for _, kind := range Selected(t) {
		t.Run(string(kind), func(t *testing.T) { test(t, kind) })
	}
}

// Need skips the test unless this kind is selected.
func (k Kind) Need(t testing.TB) {
	t.Helper()
	if !slices.Contains(Selected(t), k) {
		t.Skipf("needs %s in STEWARD_DATABASES", k)
	}
}

// DSN returns the DSN, or for SQLite the path, of an empty database that belongs to the test until it ends.
func (k Kind) DSN(t testing.TB) string {
	t.Helper()
	if k == SQLite {
		return filepath.Join(t.TempDir(), "test.db")
	}
	server, err := k.server()
	if err != nil {
		t.Fatalf("%s is selected but cannot be had; check %s or Docker: %v", k, sources[k].variable, err)
	}
	return server.DSN(t)
}

// Open opens a pool with this kind's driver, and closes it when the test ends.
func (k Kind) Open(t testing.TB, dsn string) *pctx.Database {
	t.Helper()
	db, err := sources[k].open(dsn)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Errorf("closing the database: %v", err)
		}
	})
	return db
}
