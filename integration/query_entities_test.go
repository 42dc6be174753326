package integration

import (
	"context"
	"database/sql"
	"slices"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type studio struct {
	ID      int64            `db:"id,pk"`
	Name    string           `db:"name,size=40"`
	Parent  pctx.Ref[studio] `db:"parent_id"`
	Films   pctx.Many[film]  `db:"-" rel:"studio_id"`
	Version int64            `db:"version,version"`
}

type film struct {
	ID       int64            `db:"id,pk"`
	Title    string           `db:"title,size=60"`
	Year     int              `db:"year"`
	Rating   *float64         `db:"rating"`
	Tagline  sql.Null[string] `db:"tagline,size=60"`
	Price    decimal.Decimal  `db:"price,size=10,scale=2"`
	Released time.Time        `db:"released"`
	Studio   pctx.Ref[studio] `db:"studio_id"`
	Cast     pctx.Many[actor] `db:"-" rel:"film_id,through=film_cast,to=actor_id"`
	Updated  time.Time        `db:"updated_at,updated"`
	Version  int64            `db:"version,version"`
	Scratch  string           `db:"-"`
}

type actor struct {
	ID    int64           `db:"id,pk,auto"`
	Name  string          `db:"name,size=40"`
	Films pctx.Many[film] `db:"-" rel:"actor_id,through=film_cast,to=film_id"`
}

var (
	studioID     = repo.Field(func(s *studio) *int64 { return &s.ID })
	studioName   = repo.Field(func(s *studio) *string { return &s.Name })
	studioParent = repo.Ref(func(s *studio) *pctx.Ref[studio] { return &s.Parent })
	studioFilms  = repo.Many(func(s *studio) *pctx.Many[film] { return &s.Films })

	filmID       = repo.Field(func(f *film) *int64 { return &f.ID })
	filmTitle    = repo.Field(func(f *film) *string { return &f.Title })
	filmYear     = repo.Field(func(f *film) *int { return &f.Year })
	filmRating   = repo.PtrField(func(f *film) **float64 { return &f.Rating })
	filmTagline  = repo.NullField(func(f *film) *sql.Null[string] { return &f.Tagline })
	filmPrice    = repo.Field(func(f *film) *decimal.Decimal { return &f.Price })
	filmReleased = repo.Field(func(f *film) *time.Time { return &f.Released })
	filmStudio   = repo.Ref(func(f *film) *pctx.Ref[studio] { return &f.Studio })
	filmCast     = repo.Many(func(f *film) *pctx.Many[actor] { return &f.Cast })

	actorName  = repo.Field(func(a *actor) *string { return &a.Name })
	actorFilms = repo.Many(func(a *actor) *pctx.Many[film] { return &a.Films })

	memberAgeField  = repo.Field(func(m *member) *int { return &m.Age })
	memberNameField = repo.Field(func(m *member) *string { return &m.Name })
)

type cinema struct {
	f       *pctx.Factory
	studios *repo.Repository[studio, int64]
	films   *repo.Repository[film, int64]
	actors  *repo.Repository[actor, int64]
}

func emptyCinema(db *testDB) cinema {
	f := db.factory(pctx.Entity[studio]{}, pctx.Entity[film]{}, pctx.Entity[actor]{})
	return cinema{f, repo.MustNew[studio, int64](f), repo.MustNew[film, int64](f), repo.MustNew[actor, int64](f)}
}

func newYear(year int) time.Time { return time.Date(year, 1, 1, 0, 0, 0, 0, time.UTC) }

// newCinema commits these films. Studio south belongs to north, and east has no films.
//
//	1 alpha   1990 7.5  9.99  north ann bob
//	2 bravo   1990 NULL 10.00 north ann
//	3 charlie 2000 9    0.10  south bob
//	4 delta   2010 7.5  0.20  south
//	5 echo    2010 NULL 100   NULL
func newCinema(db *testDB) cinema {
	c := emptyCinema(db)
	north, ann, bob := &studio{ID: 1, Name: "north"}, &actor{Name: "ann"}, &actor{Name: "bob"}
	south := &studio{ID: 2, Name: "south", Parent: pctx.RefTo(north)}
	one := func(id int64, title string, year int, rating *float64, price string, by *studio, cast ...*actor) *film {
		f := &film{ID: id, Title: title, Year: year, Rating: rating, Price: decimal.RequireFromString(price), Released: newYear(year), Studio: pctx.RefTo(by)}
		f.Tagline = sql.Null[string]{V: "see " + title, Valid: id%2 == 1}
		f.Cast.Add(cast...)
		return f
	}
	db.seed(c.f, north, south, &studio{ID: 3, Name: "east"}, ann, bob,
		one(1, "alpha", 1990, new(7.5), "9.99", north, ann, bob), one(2, "bravo", 1990, nil, "10", north, ann),
		one(3, "charlie", 2000, new(9.0), "0.10", south, bob), one(4, "delta", 2010, new(7.5), "0.20", south),
		one(5, "echo", 2010, nil, "100", nil))
	return c
}

// inCinema runs test in an open unit of work on each database.
func inCinema(t *testing.T, test func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager)) {
	t.Helper()
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c := newCinema(db)
		ctx, m := db.begin(c.f)
		test(ctx, t, db, c, m)
	})
}

// outcome holds a call's results until a test can check them.
type outcome[V any] struct {
	value V
	err   error
}

func got[V any](value V, err error) outcome[V] { return outcome[V]{value, err} }

func (o outcome[V]) ok(t testing.TB) V {
	t.Helper()
	must(t, o.err)
	return o.value
}

func (o outcome[V]) is(t testing.TB, want V) {
	t.Helper()
	if o.err != nil {
		t.Errorf("error %v, want %+v", o.err, want)
		return
	}
	equal(t, "result", o.value, want)
}

func (o outcome[V]) fails(t testing.TB, target error, words ...string) {
	t.Helper()
	wantErr(t, o.err, target, words...)
}

func keysIn[T any](r *repo.Repository[T, int64], entities []*T) []int64 {
	ids := make([]int64, len(entities))
	for i, e := range entities {
		ids[i] = r.ID(e)
	}
	return ids
}

// wantKeys checks the keys of a query's result, in order.
func wantKeys[T any](ctx context.Context, t testing.TB, r *repo.Repository[T, int64], q repo.Query[T], want ...int64) {
	t.Helper()
	found, err := q.All(ctx)
	if ids := keysIn(r, found); err != nil || !slices.Equal(ids, want) {
		t.Errorf("found %v, %v; want %v", ids, err, want)
	}
}

// seekAll walks every keyset page.
func seekAll[T any](ctx context.Context, t testing.TB, q repo.Query[T], size int) (all []*T) {
	t.Helper()
	seen := map[string]bool{}
	for cursor := ""; ; {
		page := got(q.Seek(ctx, cursor, size)).ok(t)
		if all, cursor = append(all, page.Items...), page.Next; cursor == "" {
			return all
		}
		if seen[cursor] || len(page.Items) != size {
			t.Fatalf("a page of %d entities, not %d, or with a cursor seen before: %s", len(page.Items), size, cursor)
		}
		seen[cursor] = true
	}
}

// pageAll walks every offset page.
func pageAll[T any](ctx context.Context, t testing.TB, q repo.Query[T], size int) (all []*T) {
	t.Helper()
	for number := 1; ; number++ {
		page := got(q.Page(ctx, number, size)).ok(t)
		if all = append(all, page.Items...); !page.HasNext() {
			equal(t, "total", page.Total, int64(len(all)))
			return all
		}
	}
}

func streamAll[T any](ctx context.Context, t testing.TB, q repo.Query[T]) (all []*T) {
	t.Helper()
	for e, err := range q.Stream(ctx) {
		must(t, err)
		all = append(all, e)
	}
	return all
}

// manyMembers commits members 1 to n, whose ages are their keys modulo 7.
func manyMembers(db *testDB, n int) (*pctx.Factory, *repo.Repository[member, int64]) {
	f := db.factory(pctx.Entity[member]{}, pctx.Entity[memo]{}, pctx.Entity[ticket]{})
	rows := make([]any, n)
	for i := range rows {
		rows[i] = &member{ID: int64(i + 1), Name: "m", Age: (i + 1) % 7}
	}
	db.seed(f, rows...)
	return f, repo.MustNew[member, int64](f)
}
