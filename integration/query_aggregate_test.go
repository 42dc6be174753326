package integration

import (
	"context"
	"fmt"
	"testing"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestAggregatesAreExactAndZeroOverNoRows(t *testing.T) {
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, _ *pctx.Manager) {
		all, none := c.films.Query().OrderBy(filmTitle.Asc()), c.films.Where(filmID.Eq(0))
		text := func(q repo.Query[film], e repo.Expr[film, decimal.Decimal]) string {
			return got(repo.Scalar(ctx, q, e)).ok(t).String()
		}
		equal(t, "sum", text(all.Where(filmID.In(3, 4)), repo.Sum(filmPrice)), "0.3")
		equal(t, "range", text(all, repo.Minus(repo.Max(filmPrice), repo.Min(filmPrice))), "99.9")
		equal(t, "sum of nothing", text(none, repo.Sum(filmPrice)), "0")
		got(repo.Scalar(ctx, all, repo.Sum(filmYear))).is(t, 10000)
		got(repo.Scalar(ctx, all, repo.Avg(filmRating))).is(t, 8)
		got(repo.Scalar(ctx, all.Where(filmID.In(1, 2, 4)), repo.Avg(filmID))).is(t, 7.0/3)
		got(repo.Scalar(ctx, all, repo.CountDistinct(filmRating))).is(t, 2)
		got(repo.Scalar(ctx, all, repo.Max(filmReleased))).is(t, newYear(2010))
		got(repo.Scalar(ctx, all, repo.Min(filmTagline))).is(t, "see alpha")
		got(repo.Scalar(ctx, all, repo.Sum(filmCast.Count()))).is(t, 4)
		got(repo.Scalar(ctx, none, repo.Max(filmYear))).is(t, 0)
		got(repo.Scalar(ctx, none, repo.Max(filmYear).OrElse(-1))).is(t, -1)
		got(repo.Scalar(ctx, c.films.Query(), repo.SQLExpr[film, int]("sum(id * ?)", 2))).is(t, 30)
		got(all.Having(repo.Count[film]().Gt(5)).Exists(ctx)).is(t, false)

		got(repo.Scalar(ctx, all, filmYear)).fails(t, repo.ErrNotUnique)
		got(repo.Scalar(ctx, none, filmYear)).fails(t, pctx.ErrNotFound)
		got(repo.Scalar(ctx, all, repo.Sum(filmTitle))).fails(t, pctx.ErrUsage, "SUM", "text")
		got(repo.Scalar(ctx, all.Limit(2), repo.Sum(filmYear))).fails(t, pctx.ErrUsage, "limit")
		got(repo.Scalar(ctx, all, repo.Sum(repo.Max(filmYear)))).fails(t, pctx.ErrUsage, "aggregate")
		got(repo.Scalar(ctx, c.films.Query(), repo.SQLExpr[film, int8]("sum(id * 100)"))).fails(t, pctx.ErrUsage, "int8")
	})
}

func TestGroupsAreFilteredSortedAndProjected(t *testing.T) {
	type row struct {
		Studio *string
		Films  int64
		Total  decimal.Decimal
	}
	inCinema(t, func(ctx context.Context, t *testing.T, _ *testDB, c cinema, m *pctx.Manager) {
		name, films, total := repo.Via(filmStudio, studioName), repo.Count[film](), repo.Sum(filmPrice)
		report := func(q repo.Query[film]) (lines []string) {
			for _, r := range got(repo.Project(ctx, q,
				repo.IntoPtr(name, func(r *row) **string { return &r.Studio }),
				repo.Into(films, func(r *row) *int64 { return &r.Films }),
				repo.Into(total, func(r *row) *decimal.Decimal { return &r.Total }))).ok(t) {
				if r.Studio == nil {
					r.Studio = new("NULL")
				}
				lines = append(lines, fmt.Sprint(*r.Studio, " ", r.Films, " ", r.Total))
			}
			return lines
		}
		all := c.films.Query()
		byStudio := all.GroupBy(name)
		equal(t, "groups", report(byStudio), []string{"north 2 19.99", "south 2 0.3", "NULL 1 100"})
		equal(t, "by total", report(byStudio.OrderBy(total.Desc()).Limit(2)), []string{"NULL 1 100", "north 2 19.99"})
		equal(t, "having", report(byStudio.Having(films.Gt(1), total.Lt(decimal.NewFromInt(3)), name.NotNull())), []string{"south 2 0.3"})
		got(byStudio.Count(ctx)).is(t, 3)
		got(byStudio.Having(films.Gt(2)).Exists(ctx)).is(t, false)
		got(repo.Values(ctx, all.GroupBy(filmYear, filmRating), films)).is(t, []int64{1, 1, 1, 1, 1})
		got(repo.Values(ctx, all.GroupBy(filmReleased).OrderBy(repo.Max(filmRating).Desc().NullsLast()), films)).is(t, []int64{1, 2, 2})
		got(repo.Distinct(ctx, all.OrderBy(filmYear.Desc()), filmYear)).is(t, []int{2010, 2000, 1990})
		got(repo.Distinct(ctx, all, repo.Plus(filmYear, repo.Value[film](1)))).is(t, []int{1991, 2001, 2011})
		got(repo.Distinct(ctx, all, filmRating.OrElse(1))).is(t, []float64{1, 7.5, 9})
		got(repo.Distinct(ctx, all, repo.SQLExpr[film, int]("length(title) + ?", 1))).is(t, []int{5, 6, 8})
		got(repo.Values(ctx, all.OrderBy(name.Desc()), filmCast.Count())).is(t, []int64{0, 1, 0, 2, 1})
		got(repo.Values(ctx, byStudio, filmTitle)).fails(t, pctx.ErrUsage, "Title", "GroupBy")
		must(t, m.Commit(ctx))
	})
}
