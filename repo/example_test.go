package repo_test

import (
	"errors"
	"fmt"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func ExampleRepository_Where() {
	ctx, members, done := openClub()
	defer done()

	adults := members.Where(age.Ge(18)).OrderBy(age.Desc())
	found, err := adults.Where(repo.Or(repo.HasPrefix(name, "Ad"), nickname.NotNull())).Limit(20).All(ctx)
	fmt.Println(found, err)

	found[0].Age = 17 // the next query sees this
	fmt.Println(adults.Count(ctx))
	// Output:
	// [Grace Alan Ada] <nil>
	// 2 <nil>
}

func ExampleQuery_WhereIf() {
	ctx, members, done := openClub()
	defer done()

	search, maxAge := "LA", 0 // from a form
	fmt.Println(members.Query().
		WhereIf(search != "", repo.ContainsFold(name, search)).
		WhereIf(maxAge > 0, age.Le(maxAge)).All(ctx))
	// Output: [Alan] <nil>
}

func ExampleRefField_Has() {
	ctx, members, done := openClub()
	defer done()

	withJuniors := team.Has(roster.Any(age.Lt(18)))
	found, err := members.Where(withJuniors).OrderBy(repo.Via(team, teamName).Asc()).Preload(team).All(ctx)
	fmt.Println(found, found[0].Team.Loaded(), err)
	// Output: [Grace Linus] true <nil>
}

func ExampleProject() {
	ctx, members, done := openClub()
	defer done()

	type Row struct {
		Team string
		Age  float64
	}
	byTeam, mean := repo.Via(team, teamName), repo.Avg(age)
	rows, err := repo.Project(ctx, members.Query().GroupBy(byTeam).OrderBy(mean.Desc()),
		repo.Into(byTeam, func(r *Row) *string { return &r.Team }),
		repo.Into(mean, func(r *Row) *float64 { return &r.Age }))
	fmt.Println(rows, err)
	fmt.Println(repo.Scalar(ctx, members.Query(), repo.Max(age)))
	// Output:
	// [{Blue 51} {Red 38.5}] <nil>
	// 85 <nil>
}

func ExampleQuery_Page() {
	ctx, members, done := openClub()
	defer done()

	page, err := members.Query().OrderBy(nickname.Asc().NullsFirst()).Page(ctx, 1, 3)
	fmt.Println(page.Items, page.Total, page.HasNext(), err)
	// Output: [Ada Linus Grace] 4 true <nil>
}

func ExampleQuery_Seek() {
	ctx, members, done := openClub()
	defer done()

	byAge := members.Query().OrderBy(age.Desc())
	first, err := byAge.Seek(ctx, "", 3)
	check(err)
	second, err := byAge.Seek(ctx, first.Next, 3)
	fmt.Println(first.Items, second.Items, second.Next == "", err)

	_, err = members.Query().OrderBy(name.Asc()).Seek(ctx, first.Next, 3)
	fmt.Println(err)
	// Output:
	// [Grace Alan Ada] [Linus] true <nil>
	// repo: bad cursor: it belongs to another sort order; keep the order, or start again without one
}

func ExampleQuery_Stream() {
	ctx, members, done := openClub()
	defer done()

	for m, err := range members.Where(age.Gt(40)).Stream(ctx) {
		check(err)
		t, err := m.Team.Get(ctx) // one statement for each chunk of members
		check(err)
		fmt.Println(m.Name, t.Name)
	}
	// Output:
	// Alan Red
	// Grace Blue
}

func ExampleQuery_Update() {
	ctx, members, done := openClub()
	defer done()
	ada, err := members.FindByID(ctx, 1)
	check(err)

	older := age.SetTo(repo.Plus(age, repo.Value[Member](1)))
	n, err := members.Where(age.Lt(40)).Update(ctx, older, nickname.SetNull())
	fmt.Println(n, err, ada.Age, ada.Version)

	_, err = members.Query().Delete(ctx)
	fmt.Println(errors.Is(err, repo.ErrUnfiltered))
	// Output:
	// 2 <nil> 37 2
	// true
}

func ExampleQuery_Lock() {
	ctx, members, done := openClub()
	defer done()

	batch, err := members.Where(nickname.IsNull()).Limit(10).Lock(pctx.ForUpdate | pctx.SkipLocked).All(ctx)
	fmt.Println(batch, err)
	// Output: [Ada Linus] <nil>
}

func ExampleSQL() {
	ctx, members, done := openClub()
	defer done()

	fmt.Println(members.Where(repo.SQL[Member]("length(name) IN (?)", []int{3, 4})).All(ctx))
	fmt.Println(members.Raw(ctx, "SELECT * FROM members WHERE age > (SELECT avg(age) + ? FROM members)", 10))
	// Output:
	// [Ada Alan] <nil>
	// [Grace] <nil>
}

func ExampleRepository_MergeDTO() {
	ctx, members, done := openClub()
	defer done()

	type Transfer struct {
		Name   string
		TeamID int64
	}
	ada, err := members.MergeDTO(ctx, 1, Transfer{Name: "Ada L.", TeamID: 2})
	check(err)
	view, err := repo.ToDTO[Transfer](ctx, ada)
	fmt.Println(view, ada.Age, err)
	// Output: {Ada L. 2} 36 <nil>
}
