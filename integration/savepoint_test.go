package integration

import (
	"context"
	"errors"
	"fmt"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

var errGiveUp = errors.New("give up")

// undone runs work in a savepoint that then fails, once without a flush and once with.
func undone(t *testing.T, prepare func(ctx context.Context, t *testing.T, c cinema, m *pctx.Manager) (work, check func())) {
	t.Helper()
	for name, flush := range map[string]bool{"Pending": false, "Flushed": true} {
		t.Run(name, func(t *testing.T) {
			inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
				const everything = `SELECT film.*, studio.*, (SELECT count(*) FROM film_cast), (SELECT count(*) FROM actor)
					FROM film LEFT JOIN studio ON studio.id = studio_id ORDER BY film.id`
				before := db.rows(everything)
				work, check := prepare(ctx, t, c, m)
				wantErr(t, m.Savepoint(ctx, func(ctx context.Context) error {
					if work(); flush {
						must(t, m.Flush(ctx))
					}
					return errGiveUp
				}), errGiveUp)
				check()
				equal(t, "pending changes", got(m.Pending()).ok(t), []pctx.Change{})
				must(t, m.Commit(ctx))
				db.wantRows(everything, before...)
			})
		})
	}
}

func TestASavepointRestoresFieldsStatesAndKeys(t *testing.T) {
	undone(t, func(ctx context.Context, t *testing.T, c cinema, m *pctx.Manager) (work, check func()) {
		alpha, echo, east, cyd := find[film](ctx, t, m, 1), find[film](ctx, t, m, 5), find[studio](ctx, t, m, 3), &actor{Name: "cyd"}
		bravo, stamp := got(c.films.Where(filmID.Eq(2)).ReadOnly().One(ctx)).ok(t), alpha.Updated
		var delta *film
		return func() {
				alpha.Title, *alpha.Rating = "changed", 1
				delta = find[film](ctx, t, m, 4)
				delta.Title, find[film](ctx, t, m, 2).Title = "changed", "changed"
				must(t, errors.Join(m.Remove(ctx, echo), m.Persist(ctx, cyd)))
				m.Detach(east)
			}, func() {
				equal(t, "alpha", []any{alpha.Title, *alpha.Rating, alpha.Version, alpha.Updated}, []any{"alpha", 7.5, int64(1), stamp})
				equal(t, "those tracked later", []any{delta.Title, delta.Version, bravo.Title}, []any{"delta", int64(1), "bravo"})
				equal(t, "states", []pctx.State{m.State(echo), m.State(east), m.State(delta), m.State(cyd)}, []pctx.State{pctx.Managed, pctx.Managed, pctx.Managed, pctx.Transient})
				equal(t, "key", cyd.ID, 0)
				equal(t, "the same echo", find[film](ctx, t, m, 5) == echo, true)
			}
	})
}

func TestASavepointRestoresAssociations(t *testing.T) {
	for name, loaded := range map[string]bool{"Loaded": true, "Unloaded": false} {
		t.Run(name, func(t *testing.T) {
			undone(t, func(ctx context.Context, t *testing.T, c cinema, m *pctx.Manager) (work, check func()) {
				north, south, alpha := find[studio](ctx, t, m, 1), find[studio](ctx, t, m, 2), find[film](ctx, t, m, 1)
				check = func() {
					equal(t, "north", keysIn(c.films, itemsOf(ctx, t, &north.Films)), []int64{1, 2})
					equal(t, "south", keysIn(c.films, itemsOf(ctx, t, &south.Films)), []int64{3, 4})
					equal(t, "alpha's studio is north", targetOf(ctx, t, &alpha.Studio) == north, true)
					cast := itemsOf(ctx, t, &alpha.Cast)
					equal(t, "cast", len(cast), 2)
					equal(t, "the other side", len(itemsOf(ctx, t, &cast[0].Films)), 2)
				}
				if loaded {
					check()
				}
				return func() {
					fresh, cyd := &film{ID: 9, Released: newYear(2000)}, &actor{Name: "cyd"}
					must(t, errors.Join(m.Persist(ctx, fresh), m.Persist(ctx, cyd)))
					south.Films.Add(alpha, fresh)
					north.Films.Remove(find[film](ctx, t, m, 2))
					alpha.Cast.Remove(itemsOf(ctx, t, &alpha.Cast)[0])
					alpha.Cast.Add(cyd)
					must(t, c.films.DeleteByID(ctx, 4))
					itemsOf(ctx, t, &south.Films)
				}, check
			})
		})
	}
}

func TestASavepointUndoesBulkWritesAndClear(t *testing.T) {
	undone(t, func(ctx context.Context, t *testing.T, c cinema, m *pctx.Manager) (work, check func()) {
		alpha, echo := find[film](ctx, t, m, 1), find[film](ctx, t, m, 5)
		return func() {
				got(c.films.Query().AllRows().Update(ctx, filmYear.Set(1))).is(t, 5)
				got(c.films.Where(filmID.Eq(5)).Delete(ctx)).is(t, 1)
				m.Clear()
				find[film](ctx, t, m, 1).Title = "another instance"
				find[film](ctx, t, m, 2)
			}, func() {
				equal(t, "years", []int{alpha.Year, echo.Year, find[film](ctx, t, m, 2).Year}, []int{1990, 2010, 1990})
				equal(t, "the same instances", find[film](ctx, t, m, 1) == alpha && find[film](ctx, t, m, 5) == echo, true)
			}
	})
}

func TestATransactionGoesOnAfterASavepointsFlushFails(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 1)
		tickets := repo.MustNew[ticket, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := find[member](ctx, t, m, 1)
			e.Name = "before"
			for i, code := range []string{"a", "b", "a", "c"} {
				fresh := &ticket{Code: code}
				err := m.Savepoint(ctx, func(ctx context.Context) error {
					e.Age += 10
					return tickets.Persist(ctx, fresh)
				})
				if i == 2 {
					wantErr(t, err, pctx.ErrDuplicate)
					fresh.Code = "d"
					err = tickets.Persist(ctx, fresh)
				}
				must(t, err)
			}
			wantText(t, fmt.Sprint(m.Savepoint(ctx, func(ctx context.Context) error {
				return errOf(members.Raw(ctx, "SELECT * FROM no_such_table"))
			})), "no_such_table")
		})
		db.wantRows(`SELECT code FROM ticket ORDER BY code`, "a", "b", "c", "d")
		db.wantRows(`SELECT name, age FROM "member"`, "before|31")
	})
}

func TestSavepointsNestAndSurvivePanics(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := manyMembers(db, 1)
		var heard []string
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := find[member](ctx, t, m, 1)
			step := func(name string, then func(context.Context) error) error {
				return m.Savepoint(ctx, func(ctx context.Context) error {
					e.Name += name
					must(t, m.AfterCommit(func(context.Context, []pctx.Change) { heard = append(heard, "+"+name) }))
					must(t, m.AfterRollback(func(context.Context) { heard = append(heard, "-"+name) }))
					return then(ctx)
				})
			}
			must(t, step("a", func(context.Context) error {
				wantErr(t, step("b", func(context.Context) error {
					must(t, step("c", m.Flush))
					return errGiveUp
				}), errGiveUp)
				wantErr(t, step("d", m.Commit), pctx.ErrUsage, "savepoint")
				wantErr(t, step("e", func(ctx context.Context) error {
					return f.Run(ctx, func(context.Context) error { return errGiveUp })
				}), errGiveUp)
				return nil
			}))
			defer func() { equal(t, "panic", recover(), any("boom")) }()
			_ = step("f", func(ctx context.Context) error {
				must(t, m.Flush(ctx))
				panic("boom")
			})
		})
		db.wantRows(`SELECT name, version FROM "member"`, "ma|2")
		equal(t, "callbacks", heard, []string{"-b", "-c", "-d", "-e", "-f", "+a"})
	})
}

func TestASavepointAbsorbsARefusedLock(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "a savepoint there already holds the only lock")
		f, members := manyMembers(db, 2)
		held, _ := db.begin(f)
		got(members.LockByID(held, 1, pctx.ForUpdate)).ok(t)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			find[member](ctx, t, m, 2).Name = "kept"
			wantErr(t, m.Savepoint(ctx, func(ctx context.Context) error {
				return errOf(members.LockByID(ctx, 1, pctx.ForUpdate|pctx.NoWait))
			}), pctx.ErrLocked)
		})
		db.wantRows(`SELECT name FROM "member" ORDER BY id`, "m", "kept")
	})
}
