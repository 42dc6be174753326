package integration

import (
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/internal/core/value"
	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestAPageKnowsItsTotal(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, _ *pctx.Manager) {
		q := c.films.Query().OrderBy(filmRating.Desc())
		for number, want := range map[int]struct {
			ids     []int64
			selects int
		}{1: {[]int64{2, 5}, 2}, 2: {[]int64{3, 1}, 2}, 3: {[]int64{4}, 1}, 4: {[]int64{}, 2}, math.MaxInt32: {[]int64{}, 2}} {
			page := got(q.Page(ctx, number, 2)).ok(t)
			equal(t, "page", []any{keysIn(c.films, page.Items), page.Total, page.Pages, page.HasNext()}, []any{want.ids, int64(5), int64(3), number < 3})
			db.wantSent(counts{Select: want.selects})
		}
		got(q.Where(filmID.Eq(0)).Page(ctx, 1, 2)).is(t, repo.Page[film]{Items: []*film{}, Number: 1, Size: 2})
		equal(t, "cursor after a full last page", got(q.Seek(ctx, "", 5)).ok(t).Next, "")
		got(q.Page(ctx, 0, 2)).fails(t, pctx.ErrUsage, "number")
		got(q.Page(ctx, 1, 0)).fails(t, pctx.ErrUsage, "size")
		got(q.Seek(ctx, "", math.MaxInt)).fails(t, pctx.ErrUsage, "size")
		got(q.Limit(3).Page(ctx, 1, 2)).fails(t, pctx.ErrUsage, "limit")
	})
}

func TestPagesOverOneSortValueShowEachRowOnce(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, members := manyMembers(db, 500)
		ctx, _ := db.begin(f)
		want, q := keysIn(members, got(members.FindAll(ctx)).ok(t)), members.Query().OrderBy(memberNameField.Desc())
		equal(t, "rows", len(want), 500)
		equal(t, "keyset pages", keysIn(members, seekAll(ctx, t, q, 23)), want)
		equal(t, "offset pages", keysIn(members, pageAll(ctx, t, q, 23)), want)
	})
}

func TestAPageWithCollectionsLimitsAndCountsTheParents(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		c := emptyCinema(db)
		var rows []any
		for id := range int64(100) {
			s := &studio{ID: id + 1}
			rows = append(rows, s)
			for i := range int64(3) {
				rows = append(rows, &film{ID: 3*id + i + 1, Year: int(i), Released: newYear(2000), Studio: pctx.RefTo(s)})
			}
		}
		db.seed(c.f, rows...)
		ctx, m := db.begin(c.f)
		page := got(c.studios.Where(studioFilms.Any(filmYear.Gt(0))).Preload(studioFilms.With(filmCast)).Page(ctx, 2, 20)).ok(t)
		db.wantSent(counts{Select: 4})
		find[film](ctx, t, m, 61)
		find[film](ctx, t, m, 121) // the first film of the next page
		db.wantSent(counts{Select: 1})
		must(t, m.Close())
		equal(t, "page", []int64{int64(len(page.Items)), page.Items[0].ID, page.Total}, []int64{20, 21, 100})
		for _, s := range page.Items {
			films := itemsOf(ctx, t, &s.Films)
			equal(t, "films and cast", []int{len(films), len(itemsOf(ctx, t, &films[0].Cast))}, []int{3, 0})
		}
	})
}

func TestAKeysetWalkSurvivesChangesBetweenPages(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, m *pctx.Manager) {
		m.SetFlushMode(pctx.FlushCommit)
		find[film](ctx, t, m, 2).Year = 3000 // the position must come from the row
		q := c.films.Query().OrderBy(filmYear.Asc())
		first := got(q.Seek(ctx, "", 2)).ok(t)
		db.exec(`DELETE FROM film_cast`)
		db.exec(`DELETE FROM film WHERE id <= 2`)
		equal(t, "second page", keysIn(c.films, got(q.Seek(ctx, first.Next, 9)).ok(t).Items), []int64{3, 4, 5})
	})
}

func TestKeysetPagesFollowComputedOrdersAndCompositeKeys(t *testing.T) {
	type seat struct {
		Aisle  string    `db:"aisle,pk,size=5"`
		Number int       `db:"number,pk"`
		Sold   time.Time `db:"sold"`
	}
	type coarseSeat struct {
		Aisle  string    `db:"aisle,pk,size=5"`
		Number int       `db:"number,pk"`
		Sold   time.Time `db:"sold,precision=0"`
	}
	type seatKey struct {
		Aisle  string
		Number int
	}
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, _ *pctx.Manager) {
		for _, order := range []repo.Order[film]{
			filmCast.Count().Desc(), repo.Times(filmPrice, filmYear).Asc(), filmRating.OrElse(8).Desc(), filmTagline.OrElse("a").Asc(),
			repo.SQLExpr[film, int]("length(title) * ?", -1).Asc(), repo.Via(filmStudio, studioID).Desc(), filmID.Desc(),
		} {
			q := c.films.Query().OrderBy(order)
			wantKeys(ctx, t, c.films, q, keysIn(c.films, seekAll(ctx, t, q, 1))...)
		}

		sold := newYear(2020).Add(time.Millisecond)
		db.seed(db.factory(pctx.Entity[seat]{}), &seat{"b", 1, sold}, &seat{"a", 10, sold}, &seat{"a", 9, sold})
		// The column holds finer times than this mapping says.
		f := db.mapOnly(pctx.Config{}, pctx.Entity[coarseSeat]{Table: "seat"})
		ctx, _ = db.begin(f)
		seats := repo.MustNew[coarseSeat, seatKey](f)
		var keys []seatKey
		for _, s := range seekAll(ctx, t, seats.Query().OrderBy(repo.Field(func(s *coarseSeat) *time.Time { return &s.Sold }).Asc()), 1) {
			keys = append(keys, seats.ID(s))
		}
		equal(t, "seats", keys, []seatKey{{"a", 9}, {"a", 10}, {"b", 1}})
	})
}

func TestADamagedOrForeignCursorIsAClearError(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, db *testDB, c cinema, _ *pctx.Manager) {
		by := c.films.Query().OrderBy
		next := func(q repo.Query[film]) string { return got(q.Seek(ctx, "", 1)).ok(t).Next }
		cursor, counted := next(by(filmRating.Asc())), next(by(filmCast.Count(actorName.Eq("ann")).Asc()))
		scaled, plain := next(by(repo.SQLExpr[film, int]("id * ?", 1).Asc())), next(by())
		equal(t, "cursor in a URL", url.QueryEscape(cursor), cursor)
		db.sent.Reset()

		damaged := []string{" ", "null", "\x00", "\xff", cursor + "A", cursor + "=", strings.Repeat("A", 1<<16)}
		for i := 1; i < len(cursor); i++ {
			damaged = append(damaged, cursor[:i], cursor[:i]+string(cursor[i]^1)+cursor[i+1:])
		}
		for _, bad := range damaged {
			got(by(filmRating.Asc()).Seek(ctx, bad, 1)).fails(t, repo.ErrCursor, "damaged")
		}
		for _, other := range []repo.Query[film]{by(), by(filmRating.Desc()), by(filmRating.Asc().NullsFirst()), by(filmYear.Asc()), by(filmRating.Asc(), filmID.Desc())} {
			got(other.Seek(ctx, cursor, 1)).fails(t, repo.ErrCursor, "another sort order")
		}
		got(by(filmCast.Count(actorName.Eq("bob")).Asc()).Seek(ctx, counted, 1)).fails(t, repo.ErrCursor, "another sort order")
		got(by(repo.SQLExpr[film, int]("id * ?", -1).Asc()).Seek(ctx, scaled, 1)).fails(t, repo.ErrCursor, "another sort order")
		got(c.studios.Query().Seek(ctx, plain, 1)).fails(t, repo.ErrCursor)
		db.wantSent(counts{})
	})
}

func TestAForgedCursorGivesAResultOrErrCursor(t *testing.T) {
	forgeries := []value.Value{
		{}, {Kind: value.Bool, N: 7}, value.OfInt(math.MinInt64), value.OfInt(math.MaxInt64), {Kind: value.Int, S: "x"},
		value.OfFloat(math.NaN()), value.OfFloat(math.Inf(-1)), value.OfFloat(1e300), value.OfFloat(5e-324),
		value.OfText("\x00"), value.OfText("\xff"), value.OfText("' OR 1=1 --"), value.OfText(strings.Repeat("😀", 5000)), value.OfBytes([]byte{0, 0xff}),
		{Kind: value.Time, N: math.MaxInt64}, {Kind: value.Time, N: math.MinInt64}, value.OfTime(newYear(1)),
		{Kind: value.UUID, S: "nonsense"}, {Kind: value.UUID, S: "ffffffff-ffff-ffff-0000-000000000000"},
		{Kind: value.Decimal, S: "1e999999"}, {Kind: value.Decimal, S: "NaN"}, {Kind: value.Decimal, S: strings.Repeat("9", 200)},
		{Kind: value.Decimal, S: "0." + strings.Repeat("1", 20_000)}, {Kind: value.JSON, S: "{"}, value.Join(nil), {Kind: value.Pending},
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		r := rand.New(rand.NewPCG(5, 2))
		specimens, _, traits := newSpecimens(db, r, 5)
		ctx, _ := db.begin(specimens.Factory())
		accepted := 0
		for _, trait := range traits {
			term := trait.sortTerm(r)
			q := specimens.Query().OrderBy(term.order)
			head := got(base64.RawURLEncoding.DecodeString(got(q.Seek(ctx, "", 1)).ok(t).Next)).ok(t)[:5:5]
			for _, v := range forgeries {
				raw := append(head, value.Join([]value.Value{v, value.OfInt(1)}).S...) //nolint:gocritic // head is full, so this copies
				_, err := q.Seek(ctx, base64.RawURLEncoding.EncodeToString(binary.BigEndian.AppendUint32(raw, crc32.ChecksumIEEE(raw))), 2)
				if err == nil {
					accepted++
				} else if !errors.Is(err, repo.ErrCursor) {
					t.Errorf("%s after the %s %.30s: %.200v", term.text, v.Kind, v, err)
				}
			}
		}
		if accepted == 0 {
			t.Error("no forgery reached the database, so the format of cursors has changed")
		}
	})
}
