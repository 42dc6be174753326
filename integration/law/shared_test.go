package law

import (
	"testing"

	"github.com/steward/steward/pctx"
)

// These tests need what the random programs' entities lack: an owner that tenants share, and a many-to-many that is
// mapped on one side only.

type Rack struct {
	ID       int64              `db:"id,pk"`
	Crates   pctx.Many[Crate]   `db:"-" rel:"rack_id,cascade,orphans"`
	Stickers pctx.Many[Sticker] `db:"-" rel:"rack_id,through=rack_stickers,to=sticker_id,index=pos"`
}

type Crate struct {
	ID   int64          `db:"id,pk"`
	Org  string         `db:"org"`
	Rack pctx.Ref[Rack] `db:"rack_id"`
}

type Sticker struct {
	ID   int64  `db:"id,pk"`
	Text string `db:"text"`
}

// eachRack runs test where rack 1 has our crate 1, their crate 2, and the stickers 1 and 2.
func eachRack(t *testing.T, test func(scene)) {
	eachScene(t, plain, func(s scene) {
		crates := pctx.Entity[Crate]{Scopes: []pctx.Scope[Crate]{pctx.Tenant(func(c *Crate) *string { return &c.Org }, currentOrg)}}
		s.factory = got(pctx.NewFactory(s.db.Database, pctx.Config{}, pctx.Entity[Rack]{}, crates, pctx.Entity[Sticker]{}))
		must(s, s.factory.CreateSchema(s.Context()))
		s.exec("INSERT INTO rack (id) VALUES (1)",
			"INSERT INTO crate (id, org, rack_id) VALUES (1, 'ours', 1), (2, 'theirs', 1)",
			"INSERT INTO sticker (id, text) VALUES (1, 'old'), (2, 'old')",
			"INSERT INTO rack_stickers (rack_id, sticker_id, pos) VALUES (1, 1, 0), (1, 2, 1)")
		test(s)
	})
}

func TestReplacingASharedCollectionForTwoTenantsNeedsAFlushBetween(t *testing.T) {
	replace := func(u unit, org string, id int64) {
		got(pctx.Find[Rack](withOrg(u, org), u.m, int64(1))).Crates.Replace(&Crate{ID: id})
	}
	eachRack(t, func(s scene) {
		s.refuses(pctx.ErrScope, "Flush", func(u unit) {
			replace(u, ourOrg, 3)
			replace(u, theirOrg, 4)
		})
		s.commit(func(u unit) {
			replace(u, ourOrg, 3)
			ok(u.m.Flush(u))
			replace(u, theirOrg, 4)
		})
		s.want("3,ours 4,theirs", "SELECT id, org FROM crate ORDER BY id")
	})
}

func TestARowThatIsReplacedByKeyKeepsTheLinksThatOthersOwn(t *testing.T) {
	for _, loaded := range []bool{false, true} {
		eachRack(t, func(s scene) {
			s.commit(func(u unit) {
				if loaded {
					got(got(pctx.Find[Rack](u, u.m, int64(1))).Stickers.All(u))
				}
				ok(u.m.Remove(u, got(pctx.Find[Sticker](u, u.m, int64(1)))))
				ok(u.m.Persist(u, &Sticker{ID: 1, Text: "new"}))
			})
			s.want("1,new 2,old", "SELECT id, text FROM rack_stickers JOIN sticker ON id = sticker_id ORDER BY pos")
		})
	}
}
