package law

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/steward/steward/internal/testing/testserver"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// scene is a database with a few rows, for a case written by hand.
type scene struct {
	*testing.T
	db      *database
	factory *pctx.Factory
}

var plain, softDelete, twoTenants = setup{}, setup{soft: true}, setup{tenants: true}

// eachScene runs test on every selected database. Board b1 has the cards c1, c2 and c3, and b2 has c4. Card c1 has the
// tasks t1 and t2 and the tag g1, and g2 is unused. Shelf s1 has the books k1 and k2. The other tenant has b7, with c7.
func eachScene(t *testing.T, s setup, test func(scene)) {
	testserver.Each(t, func(t *testing.T, server testserver.Kind) { test(newScene(t, server, s)) })
}

func newScene(t *testing.T, server testserver.Kind, s setup) scene {
	db := openDatabase(t, server, server.DSN(t))
	rows := recordsOf(emptyModel(s).
		with(boardCards, "b1", "c1", "c2", "c3").with(boardCards, "b2", "c4").with(cardTasks, "c1", "t1", "t2").
		with(cardTags, "c1", "g1").with(tagBooks, "g2").with(shelfBooks, "s1", "k1", "k2"), ourOrg)
	if s.tenants {
		rows = append(rows, recordsOf(emptyModel(s).with(boardCards, "b7", "c7"), theirOrg)...)
	}
	db.reset(rows)
	return scene{t, db, db.application(s).factory}
}

// unit is a unit of work. Its methods end it at the first error.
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

// try runs a unit of work of its own, and returns its error or that of its commit.
func (s scene) try(work func(unit)) error {
	return s.factory.Run(withOrg(s.Context(), ourOrg), func(ctx context.Context) (err error) {
		defer func() {
			switch r := recover().(type) {
			case nil:
			case aborted:
				err = r.error
			default:
				panic(r)
			}
		}()
		work(unit{ctx, got(s.factory.From(ctx)), s.factory})
		return nil
	})
}

func (s scene) commit(work func(unit)) {
	s.Helper()
	must(s, s.try(work))
}

// rollBack runs work, which must succeed, and then rolls it back.
func (s scene) rollBack(work func(unit)) {
	s.Helper()
	if err := s.try(func(u unit) { work(u); ok(errRejected) }); !errors.Is(err, errRejected) {
		s.Fatalf("the unit of work ended with %v before it could be rolled back", err)
	}
}

// rows returns the result of a query as "a,b c,d".
func (s scene) rows(query string) string {
	s.Helper()
	rows, err := s.db.DB().Queryx(query)
	must(s, err)
	defer rows.Close()
	var lines []string
	for rows.Next() {
		cells, err := rows.SliceScan()
		must(s, err)
		lines = append(lines, strings.Join(mapped(cells, func(cell any) string {
			if text, is := cell.([]byte); is {
				return string(text)
			}
			return fmt.Sprint(cell)
		}), ","))
	}
	must(s, rows.Err())
	return strings.Join(lines, " ")
}

func (s scene) want(want, query string) {
	s.Helper()
	if rows := s.rows(query); rows != want {
		s.Errorf("%s\n got %q\nwant %q", query, rows, want)
	}
}

func (u unit) board(id int64) *Board { return got(pctx.Find[Board](u, u.m, id)) }
func (u unit) card(id int64) *Card   { return got(pctx.Find[Card](u, u.m, id)) }
func (u unit) task(id int64) *Task   { return got(pctx.Find[Task](u, u.m, id)) }
func (u unit) tag(id string) *Tag    { return got(pctx.Find[Tag](u, u.m, id)) }

func (u unit) boards() *repo.Repository[Board, int64] { return repo.MustNew[Board, int64](u.f) }
func (u unit) cards() *repo.Repository[Card, int64]   { return repo.MustNew[Card, int64](u.f) }
func (u unit) tags() *repo.Repository[Tag, string]    { return repo.MustNew[Tag, string](u.f) }

// query runs a query that should change nothing.
func (u unit) query() { got(repo.MustNew[Task, int64](u.f).Count(u)) }

func (u unit) failingSavepoint(work func()) {
	err := u.m.Savepoint(u, func(context.Context) error { work(); return errRejected })
	if !errors.Is(err, errRejected) {
		ok(errors.Join(errors.New("the savepoint did not return its function's error"), err))
	}
}

func named(name string) Base { return Base{Label: name, Name: name, Org: ourOrg} }
