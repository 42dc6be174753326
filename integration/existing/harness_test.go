package existing

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestMain(m *testing.M) { os.Exit(testserver.Main(m)) }

// database is an empty database of one kind, and once it has been mapped, its Factory.
type database struct {
	*testing.T
	kind    testserver.Kind
	pool    *pctx.Database
	factory *pctx.Factory
}

func eachDatabase(t *testing.T, test func(*database)) {
	testserver.Each(t, func(t *testing.T, kind testserver.Kind) {
		test(&database{T: t, kind: kind, pool: kind.Open(t, kind.DSN(t))})
	})
}

func (db *database) must(err error) {
	db.Helper()
	if err != nil {
		db.Fatal(err)
	}
}

func (db *database) postgres() bool {
	return db.kind == testserver.Postgres || db.kind == testserver.PgBouncer
}

// exec runs statements in which {id} stands for a key column that the database fills.
func (db *database) exec(statements ...string) {
	db.Helper()
	var id string
	switch db.kind {
	case testserver.SQLite:
		id = "INTEGER PRIMARY KEY"
	case testserver.MariaDB:
		id = "bigint AUTO_INCREMENT PRIMARY KEY"
	default:
		id = "bigserial PRIMARY KEY"
	}
	for _, statement := range statements {
		_, err := db.pool.DB().Exec(strings.ReplaceAll(statement, "{id}", id))
		db.must(err)
	}
}

func (db *database) mapped(entities ...pctx.Mapping) {
	db.Helper()
	var err error
	db.factory, err = pctx.NewFactory(db.pool, pctx.Config{}, entities...)
	db.must(err)
}

// rows returns the result of a query as "a,b c,d", with - for NULL.
func (db *database) rows(query string) string {
	db.Helper()
	rows, err := db.pool.DB().Queryx(query)
	db.must(err)
	defer rows.Close()
	var lines []string
	for rows.Next() {
		cells, err := rows.SliceScan()
		db.must(err)
		texts := make([]string, len(cells))
		for i, cell := range cells {
			switch cell := cell.(type) {
			case nil:
				texts[i] = "-"
			case []byte:
				texts[i] = string(cell)
			default:
				texts[i] = fmt.Sprint(cell)
			}
		}
		lines = append(lines, strings.Join(texts, ","))
	}
	db.must(rows.Err())
	return strings.Join(lines, " ")
}

func (db *database) want(want, query string) {
	db.Helper()
	if rows := db.rows(query); rows != want {
		db.Errorf("%s\n got %q\nwant %q", query, rows, want)
	}
}

// unit is a unit of work, which ok and got end at the first error.
type unit struct {
	context.Context
	m *pctx.Manager
	f *pctx.Factory
}

type aborted struct{ error }

func ok(err error) {
	if err != nil {
		panic(aborted{err})
	}
}

func got[T any](v T, err error) T {
	ok(err)
	return v
}

func find[T any](u unit, id int64) *T { return got(pctx.Find[T](u, u.m, id)) }

func all[T any](u unit) *repo.Repository[T, int64] { return repo.MustNew[T, int64](u.f) }

func attempt(work func()) (err error) {
	defer func() {
		switch r := recover().(type) {
		case nil:
		case aborted:
			err = r.error
		default:
			panic(r)
		}
	}()
	work()
	return nil
}

func (db *database) try(work func(unit)) error {
	return db.factory.Run(db.Context(), func(ctx context.Context) error {
		return attempt(func() { work(unit{ctx, got(db.factory.From(ctx)), db.factory}) })
	})
}

func (db *database) commit(work func(unit)) {
	db.Helper()
	db.must(db.try(work))
}

func (db *database) refuses(target error, words string, work func(unit)) {
	db.Helper()
	if err := db.try(work); !errors.Is(err, target) || !strings.Contains(err.Error(), words) {
		db.Errorf("the error is %v, want %v about %q", err, target, words)
	}
}

var errRejected = errors.New("rejected")

func (u unit) failingSavepoint(work func()) {
	err := u.m.Savepoint(u, func(context.Context) error { return errors.Join(attempt(work), errRejected) })
	if !errors.Is(err, errRejected) {
		ok(errors.Join(errors.New("the savepoint did not return its function's error"), err))
	}
}
