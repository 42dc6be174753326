package repo_test

import (
	"context"
	"log"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type Team struct {
	ID      int64             `db:"id,pk"`
	Name    string            `db:"name"`
	Members pctx.Many[Member] `db:"-" rel:"team_id,cascade"`
}

type Member struct {
	ID       int64          `db:"id,pk"`
	Name     string         `db:"name"`
	Age      int            `db:"age"`
	Nickname *string        `db:"nickname"`
	Team     pctx.Ref[Team] `db:"team_id"`
	Version  int64          `db:"version,version"`
}

var (
	name     = repo.Field(func(m *Member) *string { return &m.Name })
	age      = repo.Field(func(m *Member) *int { return &m.Age })
	nickname = repo.PtrField(func(m *Member) **string { return &m.Nickname })
	team     = repo.Ref(func(m *Member) *pctx.Ref[Team] { return &m.Team })
	teamName = repo.Field(func(t *Team) *string { return &t.Name })
	roster   = repo.Many(func(t *Team) *pctx.Many[Member] { return &t.Members })
)

// openClub returns a unit of work on a database with two teams and four members.
func openClub() (_ context.Context, _ *repo.Repository[Member, int64], done func()) {
	db, err := sqlite.Open(":memory:")
	check(err)
	f, err := pctx.NewFactory(db, pctx.Config{}, pctx.Entity[Team]{Table: "teams"}, pctx.Entity[Member]{Table: "members"})
	check(err)
	check(f.CreateSchema(context.Background()))

	red, blue := &Team{ID: 1, Name: "Red"}, &Team{ID: 2, Name: "Blue"}
	red.Members.Add(&Member{ID: 1, Name: "Ada", Age: 36}, &Member{ID: 2, Name: "Alan", Age: 41, Nickname: new("Prof")})
	blue.Members.Add(&Member{ID: 3, Name: "Grace", Age: 85, Nickname: new("Amazing")}, &Member{ID: 4, Name: "Linus", Age: 17})
	m := f.Open()
	ctx := m.Context(context.Background())
	check(m.Begin(pctx.TxOptions{}))
	check(m.Persist(ctx, red))
	check(m.Persist(ctx, blue))
	check(m.Flush(ctx))
	m.Clear()
	return ctx, repo.MustNew[Member, int64](f), func() {
		check(m.Close())
		check(db.Close())
	}
}

func (m *Member) String() string { return m.Name }

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
