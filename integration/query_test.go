package integration

import (
	"context"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestEachConditionSelectsItsRows(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, _ *pctx.Manager) {
		north, ann := &studio{ID: 1}, got(c.actors.Where(actorName.Eq("ann")).One(ctx)).ok(t)
		rating := repo.Field(func(f *film) **float64 { return &f.Rating })
		all, price := []int64{1, 2, 3, 4, 5}, decimal.RequireFromString
		for name, test := range map[string]struct {
			cond repo.Cond[film]
			want []int64
		}{
			"Eq":                  {filmYear.Eq(1990), []int64{1, 2}},
			"NeSkipsNull":         {filmRating.Ne(9), []int64{1, 4}},
			"Lt":                  {filmYear.Lt(2000), []int64{1, 2}},
			"Le":                  {filmYear.Le(2000), []int64{1, 2, 3}},
			"Gt":                  {filmReleased.Gt(newYear(2000)), []int64{4, 5}},
			"Ge":                  {filmTitle.Ge("delta"), []int64{4, 5}},
			"BetweenDecimals":     {filmPrice.Between(price("9.99"), price("10.000")), []int64{1, 2}},
			"FinerDecimal":        {filmPrice.Gt(price("9.989")), []int64{1, 2, 5}},
			"HugeInteger":         {filmYear.Lt(math.MaxInt64), all},
			"In":                  {filmTagline.In("see alpha", "see bravo", "see echo"), []int64{1, 5}},
			"NotInSkipsNull":      {filmRating.NotIn(9), []int64{1, 4}},
			"EmptyIn":             {filmRating.In(), nil},
			"EmptyNotIn":          {filmRating.NotIn(), all},
			"NegatedEmptyIn":      {repo.Not(filmRating.In()), all},
			"NegatedEmptyNotIn":   {repo.Not(filmRating.NotIn()), nil},
			"EmptyInInsideOr":     {repo.Or(filmID.In(), filmID.Eq(2)), []int64{2}},
			"IsNull":              {filmRating.IsNull(), []int64{2, 5}},
			"NotNull":             {filmTagline.NotNull(), []int64{1, 3, 5}},
			"EqNil":               {rating.Eq(nil), []int64{2, 5}},
			"NeNil":               {rating.Ne(nil), []int64{1, 3, 4}},
			"InWithNil":           {rating.In(nil, new(9.0)), []int64{2, 3, 5}},
			"NotInWithNil":        {rating.NotIn(nil, new(9.0)), []int64{1, 4}},
			"OrElse":              {filmRating.OrElse(0).Lt(8), []int64{1, 2, 4, 5}},
			"EmptyAnd":            {repo.And[film](), all},
			"EmptyOr":             {repo.Or[film](), nil},
			"OrInsideAnd":         {repo.And(repo.Or(filmID.Eq(1), filmID.Eq(3)), filmYear.Eq(2000)), []int64{3}},
			"TwoFields":           {repo.Less(filmID, repo.Via(filmStudio, studioFilms.Count())), []int64{1}},
			"Arithmetic":          {repo.Times(filmPrice, repo.Value[film](3)).Eq(price("0.3")), []int64{3}},
			"Is":                  {filmStudio.Is(north), []int64{1, 2}},
			"IsNil":               {filmStudio.Is(nil), []int64{5}},
			"RefIn":               {filmStudio.In(&studio{ID: 2}, nil), []int64{3, 4, 5}},
			"RefNotNull":          {filmStudio.NotNull(), []int64{1, 2, 3, 4}},
			"Has":                 {filmStudio.Has(studioName.Eq("south")), []int64{3, 4}},
			"HasTwoDeep":          {filmStudio.Has(studioParent.Has(studioName.Eq("north"))), []int64{3, 4}},
			"NotHas":              {repo.Not(filmStudio.Has(studioName.Eq("south"))), []int64{1, 2, 5}},
			"Via":                 {repo.Via(filmStudio, repo.Via(studioParent, studioName)).IsNull(), []int64{1, 2, 5}},
			"ViaKey":              {repo.Via(filmStudio, studioID).In(2, 3), []int64{3, 4}},
			"AnyRepeatsNoRow":     {filmCast.Any(), []int64{1, 2, 3}},
			"None":                {filmCast.None(actorName.Eq("ann")), []int64{3, 4, 5}},
			"Count":               {filmCast.Count().Eq(2), []int64{1}},
			"Contains":            {filmCast.Contains(ann), []int64{1, 2}},
			"BackToTheSameTable":  {filmCast.Any(actorFilms.Any(filmTitle.Eq("charlie"))), []int64{1, 3}},
			"SQL":                 {repo.SQL[film]("upper(title) = ? OR id IN (?)", "ECHO", []int{1, 2}), []int64{1, 2, 5}},
			"SQLIsBracketed":      {repo.And(repo.SQL[film]("id = 1 OR id = 3"), filmYear.Eq(2000)), []int64{3}},
			"SQLQuotesAndComment": {repo.SQL[film]("title <> '?' /* ? */ AND id = ? -- why?", 4), []int64{4}},
			"SQLFunction":         {repo.SQL[film]("substr(title, ?, ?) = ?", 2, 2, "ch"), []int64{5}},
			"SQLArgumentIsText":   {repo.SQL[film]("title = ?", "x' OR '1'='1"), nil},
			"SQLInASubquery":      {filmStudio.Has(repo.SQL[studio]("id = ?", 2)), []int64{3, 4}},
		} {
			t.Run(name, func(t *testing.T) {
				q := c.films.Where(test.cond)
				wantKeys(ctx, t, c.films, q, test.want...)
				got(q.Count(ctx)).is(t, int64(len(test.want)))
				got(q.Exists(ctx)).is(t, test.want != nil)
			})
		}
	})
}

func TestWildcardsInASearchStayText(t *testing.T) {
	texts := []string{"", "100%", "100 x", "a_b", "axb", `a\b`, `a\%`, "a!b", "it's", "[a]", "a*", "a?", "École", "école", "ecole", "ABC", "abc", "abc ", "😀", "😁"}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 0)
		ctx, m := db.begin(f)
		for i, text := range texts {
			must(t, m.Persist(ctx, &member{ID: int64(i + 1), Name: text}))
		}
		for name, search := range map[string]struct {
			cond  func(repo.Expr[member, string], string) repo.Cond[member]
			holds func(text, part string) bool
		}{
			"Contains": {repo.Contains[member, string], strings.Contains}, "HasPrefix": {repo.HasPrefix[member, string], strings.HasPrefix},
			"HasSuffix": {repo.HasSuffix[member, string], strings.HasSuffix}, "EqualFold": {repo.EqualFold[member, string], strings.EqualFold},
			"ContainsFold": {repo.ContainsFold[member, string], func(text, part string) bool {
				return strings.Contains(strings.ToLower(text), strings.ToLower(part))
			}},
		} {
			for _, part := range append([]string{"%", "_", `\`, "!", "'", "É", " "}, texts...) {
				want := []string{}
				for _, text := range texts {
					if search.holds(text, part) {
						want = append(want, text)
					}
				}
				equal(t, name+" "+part, got(repo.Values(ctx, members.Where(search.cond(memberNameField, part)), memberNameField)).ok(t), want)
			}
		}
	})
}

func TestAListMayBeLongerThanAStatementHasParameters(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, _ *pctx.Manager) {
		const n = 70_000
		ids, titles, times, prices := make([]int64, n), make([]string, n), make([]time.Time, n), make([]decimal.Decimal, n)
		for i := range n {
			ids[i], titles[i], times[i], prices[i] = int64(i+4), fmt.Sprint(`"t,`, i), newYear(2010).Add(time.Duration(i)), decimal.New(int64(i+1000), -2)
		}
		titles[n-1] = "bravo"
		wantKeys(ctx, t, c.films, c.films.Where(filmID.In(ids...)), 4, 5)
		wantKeys(ctx, t, c.films, c.films.Where(filmID.NotIn(ids...)), 1, 2, 3)
		wantKeys(ctx, t, c.films, c.films.Where(filmTitle.In(titles...)), 2)
		wantKeys(ctx, t, c.films, c.films.Where(filmReleased.In(times...)), 4, 5)
		wantKeys(ctx, t, c.films, c.films.Where(filmPrice.In(prices...)), 2, 5)

		alternatives := make([]repo.Cond[film], 1500)
		for i := range alternatives {
			alternatives[i] = filmID.Eq(ids[i])
		}
		wantKeys(ctx, t, c.films, c.films.Where(repo.Or(alternatives...)), 4, 5)
	})
}

func TestEachEndOfAQueryGivesItsResult(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, m *pctx.Manager) {
		newest, none := c.films.Query().OrderBy(filmYear.Desc()), c.films.Where(filmYear.Eq(1))
		wantKeys(ctx, t, c.films, newest, 4, 5, 3, 1, 2)
		wantKeys(ctx, t, c.films, newest.Offset(3), 1, 2)
		wantKeys(ctx, t, c.films, newest.Offset(1).Limit(2), 5, 3)
		wantKeys(ctx, t, c.films, newest.Limit(0))
		wantKeys(ctx, t, c.films, newest.WhereIf(false, filmID.Eq(1)).WhereIf(true, filmID.Gt(3)), 4, 5)
		got(newest.Offset(4).Limit(3).Count(ctx)).is(t, 1)
		got(newest.Offset(5).Exists(ctx)).is(t, false)
		if got(newest.First(ctx)).ok(t) != find[film](ctx, t, m, 4) {
			t.Error("First did not give the managed instance of film 4")
		}
		got(newest.One(ctx)).fails(t, repo.ErrNotUnique, "film")
		got(none.One(ctx)).fails(t, pctx.ErrNotFound, "film")
		got(none.First(ctx)).fails(t, pctx.ErrNotFound)
		got(none.All(ctx)).is(t, []*film{})
		got(newest.All(context.Background())).fails(t, pctx.ErrNoManager)
	})
}

func TestAQueryIsUnchangedByThoseDerivedFromIt(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, _ *pctx.Manager) {
		base := c.films.Where(filmID.Gt(0)).Where(filmID.Lt(9)).Where(filmID.Ne(3)).OrderBy(filmYear.Asc(), filmYear.Asc(), filmYear.Asc())
		up, down := base.Where(filmID.Ne(1)).OrderBy(filmID.Asc()), base.Where(filmID.Ne(5)).OrderBy(filmID.Desc())
		seekAll(ctx, t, base, 1)
		wantKeys(ctx, t, c.films, up, 2, 4, 5)
		wantKeys(ctx, t, c.films, down, 2, 1, 4)
		wantKeys(ctx, t, c.films, base, 1, 2, 4, 5)
	})
}

func TestAQuerySeesPendingChanges(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		find[studio](ctx, t, m, 1).Name = "polar"
		db.sent.Reset()
		wantKeys(ctx, t, c.films, c.films.Where(filmStudio.Has(studioName.Eq("polar"))), 1, 2)
		db.wantSent(counts{Update: 1, Select: 1})

		cyd := &actor{Name: "cyd"} // the condition is built before she has a key
		withCyd := c.films.Where(filmCast.Contains(cyd))
		must(t, m.Persist(ctx, cyd))
		find[film](ctx, t, m, 5).Cast.Add(cyd)
		wantKeys(ctx, t, c.films, withCyd, 5)

		cyd.Films.Add(find[film](ctx, t, m, 4))
		wantKeys(ctx, t, c.films, withCyd, 4, 5)
		must(t, c.films.DeleteByID(ctx, 5))
		got(repo.Scalar(ctx, c.films.Query(), repo.Max(filmID))).is(t, 4)

		m.SetFlushMode(pctx.FlushCommit)
		find[film](ctx, t, m, 1).Year = 1
		wantKeys(ctx, t, c.films, c.films.Where(filmYear.Eq(1)))
	})
}

func TestAMistakeInAQueryIsNamedAndSendsNothing(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		q, year := c.films.Query(), got(repo.Named[film, any]("Year")).ok(t)
		for words, bad := range map[string]repo.Query[film]{
			"zero value":      q.Where(repo.Cond[film]{}),
			"repo.Field":      q.Where(repo.Expr[film, int]{}.In(1)),
			"from a field":    q.OrderBy(repo.Order[film]{}),
			"start from":      {},
			"negative":        q.Limit(-1),
			"1 placeholders":  q.Where(repo.SQL[film]("id = ?")),
			"empty list":      q.Where(repo.SQL[film]("id IN (?)", []int{})),
			"cannot be bound": q.Where(repo.SQL[film]("id = ?", struct{}{})),
			"aggregate":       q.Where(repo.Sum(filmYear).Gt(1)),
			"Project":         q.GroupBy(filmYear),
			"nil":             q.Preload(nil),
			"lock mode":       q.Lock(pctx.NoWait),
			"selector":        q.Where(repo.Field(func(f *film) *string { return &f.Scratch }).Eq("")),
		} {
			got(bad.All(ctx)).fails(t, pctx.ErrUsage, words)
			got(bad.Seek(ctx, "", 1)).fails(t, pctx.ErrUsage, words)
		}
		got(repo.Named[film, any]("year; DROP TABLE film")).fails(t, pctx.ErrUsage, "no field")
		got(repo.Named[film, string]("Year")).fails(t, pctx.ErrUsage, "Year", "string")
		got(q.Where(year.Eq("1990")).All(ctx)).fails(t, pctx.ErrInvalid, "string")
		got(q.Where(filmTitle.Eq("a\x00")).All(ctx)).fails(t, pctx.ErrInvalid, "NUL")
		got(q.Where(repo.Contains(filmTitle, "\xff")).All(ctx)).fails(t, pctx.ErrInvalid, "UTF-8")
		db.wantSent(counts{})
		wantKeys(ctx, t, c.films, q.Where(year.Eq(2000)), 3)
		must(t, m.Commit(ctx))
	})
}

func TestATimeFromAnyZoneSortsAndFilters(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c, now := emptyCinema(db), time.Date(2024, 3, 1, 1, 30, 0, 123456789, time.FixedZone("+0545", 345*60))
		db.seed(c.f, &film{ID: 1, Released: now.Add(time.Second).In(time.FixedZone("-11", -11*3600))},
			&film{ID: 2, Released: now}, &film{ID: 3, Released: now.Truncate(time.Second).UTC()})
		ctx, _ := db.begin(c.f)
		wantKeys(ctx, t, c.films, c.films.Query().OrderBy(filmReleased.Asc()), 3, 2, 1)
		wantKeys(ctx, t, c.films, c.films.Where(filmReleased.Eq(now)), 2)
		wantKeys(ctx, t, c.films, c.films.Where(filmReleased.Lt(now.UTC())), 3)
		day := db.pick("date(released)", "to_char(released AT TIME ZONE 'UTC', 'YYYY-MM-DD')", "date_format(released, '%Y-%m-%d')")
		wantKeys(ctx, t, c.films, c.films.Where(repo.SQL[film](day+" = ?", "2024-02-29")), 1, 2, 3)
	})
}

func TestReadOnlyQueriesAndUnitsKeepNoSnapshots(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c := newCinema(db)
		db.run(c.f, func(ctx context.Context, m *pctx.Manager) {
			tracked := find[film](ctx, t, m, 1)
			films := got(c.films.Query().ReadOnly().All(ctx)).ok(t)
			if films[0] != tracked || find[film](ctx, t, m, 3) != films[2] {
				t.Error("a row has two instances")
			}
			targetOf(ctx, t, &films[3].Studio).Name = "unseen"
			for _, f := range films {
				f.Year = 1
			}
		})
		db.wantRows(`SELECT id FROM film WHERE "year" = 1 ORDER BY id`, "1", "3")

		must(t, c.f.RunWith(db.ctx, pctx.RunOptions{TxOptions: pctx.TxOptions{ReadOnly: true}}, func(ctx context.Context) error {
			got(c.studios.FindByID(ctx, 2)).ok(t).Name = "unseen"
			wantErr(t, c.studios.Persist(ctx, &studio{ID: 9}), pctx.ErrReadOnly)
			got(c.studios.Query().AllRows().Delete(ctx)).fails(t, pctx.ErrReadOnly)
			got(c.studios.LockByID(ctx, 1, pctx.ForShare)).fails(t, pctx.ErrReadOnly)
			return nil
		}))
		db.wantRows(`SELECT name FROM studio ORDER BY id`, "north", "south", "east")
	})
}

func TestRawSQLReturnsManagedEntities(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		south := find[studio](ctx, t, m, 2)
		south.Name = "pending"
		found := got(c.studios.Raw(ctx, "SELECT 1 AS extra, version, parent_id, name, id FROM studio WHERE name IN (?) ORDER BY id DESC LIMIT ?", []string{"pending", "east"}, 5)).ok(t)
		if len(found) != 2 || found[1] != south || found[0].Name != "east" {
			t.Fatalf("found %+v, want east and the managed south", found)
		}
		found[0].Name = "orient"
		got(c.studios.Raw(ctx, "SELECT id, name FROM studio")).fails(t, pctx.ErrUsage, "parent_id")
		got(c.studios.Raw(ctx, "SELECT * FROM studio JOIN film ON studio.id = studio_id")).fails(t, pctx.ErrUsage, "two columns")
		must(t, m.Commit(ctx))
		db.wantRows(`SELECT name FROM studio ORDER BY id`, "north", "pending", "orient")
	})
}

func TestSavingAndDeletingManyTakesFewStatements(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 4)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			detached := []*member{{ID: 1, Name: "a", Version: 1}, {ID: 2, Name: "b", Version: 1}}
			saved := got(members.SaveAll(ctx, detached)).ok(t)
			equal(t, "managed", []bool{m.Contains(saved[0]), m.Contains(detached[0])}, []bool{true, false})
			must(t, members.DeleteAllByID(ctx, []int64{3, 3, 99}))
			db.wantSent(counts{Select: 2})
			wantErr(t, members.DeleteAll(ctx, []*member{{ID: 4, Version: 7}}), pctx.ErrStale)
			got(members.SaveAll(ctx, []*member{nil})).fails(t, pctx.ErrUsage, "nil")

			tickets := got(repo.MustNew[ticket, int64](f).SaveAll(ctx, []*ticket{{Code: "x"}, {Code: "y"}})).ok(t)
			if tickets[0].ID == 0 || tickets[1].ID == tickets[0].ID {
				t.Errorf("the keys are %d and %d", tickets[0].ID, tickets[1].ID)
			}
		})
		db.wantRows(`SELECT id, name FROM "member" ORDER BY id`, "1|a", "2|b", "4|m")
	})
}

func TestLookUpsScanNothingAndQueriesOnlyTheirOwnTypes(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 2000)
		ctx, _ := db.begin(f)
		all := got(members.FindAll(ctx)).ok(t)
		all[0].Age = -1 // a flush would refuse this
		for _, e := range all {
			if got(members.FindByID(ctx, e.ID)).ok(t) != e {
				t.Fatalf("member %d has two instances", e.ID)
			}
		}
		got(repo.MustNew[memo, int64](f).Count(ctx)).is(t, 0)
		db.wantSent(counts{Select: 2})
		got(members.Count(ctx)).fails(t, pctx.ErrInvalid, "Age")
	})
}
