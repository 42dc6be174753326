package integration

import (
	"context"
	"testing"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestABulkUpdateFlushesFirstAndRefreshesManagedEntities(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		m.SetFlushMode(pctx.FlushCommit)
		alpha, bravo := find[film](ctx, t, m, 1), got(c.films.Where(filmID.Eq(2)).ReadOnly().One(ctx)).ok(t)
		stamp := bravo.Updated
		alpha.Price = decimal.NewFromInt(20)
		raised := repo.Plus(filmPrice, repo.Value[film](decimal.RequireFromString("0.1")))
		got(c.films.Query().AllRows().Update(ctx, filmPrice.SetTo(raised), filmRating.SetNull())).is(t, 5)
		equal(t, "alpha", []any{alpha.Price.String(), alpha.Rating, alpha.Version}, []any{"20.1", (*float64)(nil), int64(3)})
		equal(t, "bravo", []any{bravo.Price.String(), bravo.Updated.After(stamp)}, []any{"10.1", true})
		alpha.Title = "renamed"
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT title, version FROM film WHERE id < 3 ORDER BY id`, "renamed|4", "bravo|2")
		m.Clear()
		wantKeys(ctx, t, c.films, c.films.Where(filmPrice.In(decimal.New(201, -1), decimal.New(3, -1))), 1, 4)
	})
}

func TestABulkUpdateHidesNoConflict(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c := newCinema(db)
		ctx, m := db.begin(c.f)
		find[film](ctx, t, m, 1).Title = "late"
		db.run(c.f, func(ctx context.Context, _ *pctx.Manager) {
			got(c.films.Where(filmYear.Eq(1990)).Update(ctx, filmYear.Set(1990))).is(t, 2)
		})
		wantErr(t, m.Commit(ctx), pctx.ErrStale)

		ctx, m = db.begin(c.f)
		untouched := find[film](ctx, t, m, 3)
		db.exec(`UPDATE film SET version = 9 WHERE id = 3`)
		got(c.films.Where(filmID.Eq(4)).Update(ctx, filmYear.Set(1))).is(t, 1)
		untouched.Title = "late"
		wantErr(t, m.Commit(ctx), pctx.ErrStale)
	})
}

func TestBulkWritesKeepTheIdentityMapAndCollectionsTrue(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		north, south := find[studio](ctx, t, m, 1), find[studio](ctx, t, m, 2)
		filmsOf := func(s *studio) []int64 { return keysIn(c.films, itemsOf(ctx, t, &s.Films)) }
		delta := find[film](ctx, t, m, 4)
		equal(t, "before", [][]int64{filmsOf(north), filmsOf(south)}, [][]int64{{1, 2}, {3, 4}})

		got(c.films.Where(filmYear.Eq(2010)).Update(ctx, filmStudio.Set(north))).is(t, 2)
		equal(t, "after the move", [][]int64{filmsOf(north), filmsOf(south)}, [][]int64{{1, 2, 4, 5}, {3}})
		equal(t, "delta's studio is north", targetOf(ctx, t, &delta.Studio) == north, true)

		got(c.films.Where(filmCast.None(), filmStudio.Has(studioFilms.Any(filmID.Eq(1)))).Delete(ctx)).is(t, 2)
		equal(t, "after the delete", filmsOf(north), []int64{1, 2})
		got(c.films.FindByID(ctx, 4)).fails(t, pctx.ErrNotFound)
		delta.Title = "gone"

		got(c.films.Where(filmID.Eq(3)).Update(ctx, filmTitle.SetTo(repo.Via(filmStudio, studioName)), filmStudio.Set(nil))).is(t, 1)
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT title, studio_id FROM film ORDER BY id`, "alpha|1", "bravo|1", "south|NULL")
	})
}

func TestABulkDeleteTakesItsJoinRowsAlong(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		alpha := find[film](ctx, t, m, 1)
		equal(t, "cast", len(itemsOf(ctx, t, &alpha.Cast)), 2)
		got(c.actors.Where(actorFilms.Any(filmID.Eq(2))).Delete(ctx)).is(t, 1)
		equal(t, "cast", len(itemsOf(ctx, t, &alpha.Cast)), 1)
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT film_id FROM film_cast ORDER BY film_id`, "1", "3")
	})
}

func TestAnUnfilteredBulkWriteMustBeAskedFor(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, _ *pctx.Manager) {
		for _, q := range []repo.Query[film]{
			c.films.Query(), c.films.Where(), c.films.Where(repo.And[film]()), c.films.Where(filmID.NotIn()),
			c.films.Where(repo.Not(repo.Or[film]())), c.films.Where(repo.Or(filmID.Eq(1), filmID.NotIn())),
			c.films.Where(repo.HasPrefix(filmTitle, "")), c.films.Query().WhereIf(false, filmID.Eq(1)),
		} {
			got(q.Delete(ctx)).fails(t, repo.ErrUnfiltered, "film", "AllRows")
			got(q.Update(ctx, filmYear.Set(1))).fails(t, repo.ErrUnfiltered)
		}
		db.wantSent(counts{})
		got(c.films.Where(filmID.In()).Delete(ctx)).is(t, 0)
		got(c.films.Where(filmID.Eq(0)).Delete(ctx)).is(t, 0)
		wantErr(t, c.films.DeleteByID(ctx, 0), pctx.ErrNotFound)
		got(c.films.Count(ctx)).is(t, 5)
	})
}

func TestABadBulkWriteIsRefusedAndLosesNothing(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		one, version := c.films.Where(filmID.Eq(1)), repo.Field(func(f *film) *int64 { return &f.Version })
		find[film](ctx, t, m, 1).Year = 1
		got(one.Update(ctx)).fails(t, pctx.ErrUsage, "nothing to assign")
		got(one.Update(ctx, filmYear.Set(2), repo.Assignment[film]{})).fails(t, pctx.ErrUsage, "zero value")
		got(one.Update(ctx, filmID.Set(9))).fails(t, pctx.ErrUsage, "film.ID")
		got(one.Update(ctx, version.Set(9))).fails(t, pctx.ErrUsage, "film.Version")
		got(one.Update(ctx, filmYear.Set(2), filmYear.Set(3))).fails(t, pctx.ErrUsage, "once")
		got(one.Update(ctx, repo.Via(filmStudio, studioName).Set("x"))).fails(t, pctx.ErrUsage, "itself")
		got(one.Update(ctx, filmPrice.Set(decimal.New(1, -3)))).fails(t, pctx.ErrInvalid, "Price")
		got(one.Update(ctx, filmStudio.Set(&studio{}))).fails(t, pctx.ErrTransientRef)
		got(one.Limit(1).Delete(ctx)).fails(t, pctx.ErrUsage, "limit")
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT "year" FROM film WHERE id = 1`, "1")
		got(one.Delete(ctx)).fails(t, pctx.ErrNoTransaction)
	})
}

func TestAFailedBulkWriteDoomsItsTransaction(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		alpha := find[film](ctx, t, m, 1)
		got(c.films.Where(filmID.Eq(1)).Update(ctx, filmYear.Set(1))).is(t, 1)
		got(c.studios.Where(studioID.Eq(1)).Delete(ctx)).fails(t, pctx.ErrConstraint)
		wantErr(t, m.Commit(ctx), pctx.ErrRollbackOnly)
		equal(t, "version after the rollback", alpha.Version, 1)
		db.wantRows(`SELECT "year", version FROM film WHERE id = 1`, "1990|1")
	})
}

func TestABulkUpdateReachesManyManagedEntities(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 2500)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			all := got(members.FindAll(ctx)).ok(t)
			got(members.Where(memberAgeField.Lt(7)).Update(ctx, memberAgeField.SetTo(repo.Plus(memberAgeField, repo.Value[member](1))))).is(t, 2500)
			for _, e := range all {
				if e.Age != int(e.ID%7)+1 || e.Version != 2 {
					t.Fatalf("after the update: %+v", e)
				}
			}
		})
	})
}
