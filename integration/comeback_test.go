package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type punnet struct {
	ID     int64            `db:"id,pk,auto"`
	Apples pctx.Many[apple] `db:"-" rel:"punnet_id,cascade,orphans"`
}

type apple struct {
	ID     int64            `db:"id,pk,auto"`
	Punnet pctx.Ref[punnet] `db:"punnet_id"`
}

func TestAChildKeepsItsGeneratedKeyWhenAFlushComesInTheMiddleOfItsMove(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[punnet]{}, pctx.Entity[apple]{})
		punnets, apples := repo.MustNew[punnet, int64](f), repo.MustNew[apple, int64](f)
		first, second, fruit := &punnet{}, &punnet{}, &apple{}
		first.Apples.Add(fruit)
		db.seed(f, first, second)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			both, err := punnets.FindAllByID(ctx, []int64{first.ID, second.ID})
			must(t, err)
			moved, err := apples.FindByID(ctx, fruit.ID)
			must(t, err)
			both[0].Apples.Remove(moved)
			must(t, m.Flush(ctx))
			both[1].Apples.Add(moved)
		})
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			moved, err := apples.FindByID(ctx, fruit.ID)
			must(t, err)
			equal(t, "punnet", moved.Punnet.Key(), any(second.ID))
		})
	})
}
