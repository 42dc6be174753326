package integration

import (
	"context"
	"encoding/json"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// These tests are about rows that nobody asked to have deleted or changed.

type kennel struct {
	ID     int64           `db:"id,pk"`
	Built  time.Time       `db:"built,created"`
	Closed *time.Time      `db:"closed"`
	Hound  pctx.Ref[hound] `db:"-" rel:"kennel_id,cascade,orphans"`
}

type hound struct {
	ID     int64            `db:"id,pk"`
	Kennel pctx.Ref[kennel] `db:"kennel_id,unique"`
}

func oneKennel(db *testDB, scopes ...pctx.Scope[kennel]) *pctx.Factory {
	f := db.factory(pctx.Entity[kennel]{Scopes: scopes}, pctx.Entity[hound]{})
	db.seed(f, &kennel{ID: 1, Hound: pctx.RefTo(&hound{ID: 5})})
	return f
}

func TestAOneToOneChildSurvivesItsOwnersTripThroughJSON(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := oneKennel(db)
		for _, paths := range [][]repo.Path[kennel]{nil, {repo.Ref(func(k *kennel) *pctx.Ref[hound] { return &k.Hound })}} {
			text, err := json.Marshal(detachedCopy(db, f, 1, paths...))
			must(t, err)
			var decoded kennel
			must(t, json.Unmarshal(text, &decoded))
			db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, &decoded))) })
			db.run(f, func(ctx context.Context, m *pctx.Manager) { *find[kennel](ctx, t, m, 1) = decoded })
			db.wantRows(`SELECT id, kennel_id FROM hound`, "5|1")
		}
	})
}

func TestAssigningAWholeStructKeepsTheCreationTime(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := oneKennel(db)
		built := detachedCopy[kennel](db, f, 1).Built
		var managed *kennel
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			managed = find[kennel](ctx, t, m, 1)
			*managed = kennel{ID: 1}
		})
		equal(t, "in memory and stored", []time.Time{managed.Built, detachedCopy[kennel](db, f, 1).Built}, []time.Time{built, built})
	})
}

func TestASoftDeleteLeavesTheChildrenThatCouldNotBeRestored(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := oneKennel(db, pctx.SoftDelete(func(k *kennel) **time.Time { return &k.Closed }))
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Remove(ctx, find[kennel](ctx, t, m, 1))) })
		db.wantRows(`SELECT h.id FROM hound h JOIN kennel k ON k.id = h.kennel_id WHERE k.closed IS NOT NULL`, "5")
	})
}

func TestMergeTakesOutOnlyTheChildThatALiteralRemoved(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, literal := twoSales(db), &sale{ID: 1, Version: 1}
		literal.Lines.Remove(&saleLine{ID: 1})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, literal))) })
		db.wantRows(selectSaleLines, "1|2", "2|3")
	})
}

func TestMergingAParentThatNeverHadChildrenKeepsThoseAddedSince(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, _ := twoPunnets(db)
		kept := &punnet{}
		db.seed(f, kept)
		db.exec(`UPDATE apple SET punnet_id = ?`, kept.ID)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, kept))) })
		db.wantRows(`SELECT id, punnet_id FROM apple`, "1|3")
	})
}

func TestCascadeCanBeLimitedToSavingOrToRemoving(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[bulletin]{}, pctx.Entity[remark]{}, pctx.Entity[saleItem]{})
		db.seed(f, &bulletin{ID: 1, About: pctx.RefTo(&saleItem{ID: 9})})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, &remark{ID: 2, Bulletin: pctx.RefTo(find[bulletin](ctx, t, m, 1))}))
		})
		db.wantRows(`SELECT version FROM bulletin`, "1")
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, m.Remove(ctx, find[bulletin](ctx, t, m, 1))) })
		db.wantRows(`SELECT id FROM remark`)
		db.wantRows(`SELECT id FROM sale_item`, "9")

		type misspelt struct {
			ID   int64              `db:"id,pk"`
			Item pctx.Ref[saleItem] `db:"item_id,cascade=all"`
		}
		wantErr(t, errOf(pctx.NewFactory(db.Database, pctx.Config{}, pctx.Entity[misspelt]{}, pctx.Entity[saleItem]{})), pctx.ErrUsage, "Item", "cascade=save")
	})
}

type bulletin struct {
	ID      int64              `db:"id,pk"`
	Version int64              `db:"version,version"`
	About   pctx.Ref[saleItem] `db:"item_id,cascade=save"`
	Remarks pctx.Many[remark]  `db:"-" rel:"bulletin_id,cascade=remove"`
}

type remark struct {
	ID       int64              `db:"id,pk"`
	Bulletin pctx.Ref[bulletin] `db:"bulletin_id,required"`
}

func TestANestedDTOOnlyChoosesATargetThatIsShared(t *testing.T) {
	type choice struct {
		ID   int64
		Name string
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[bulletin]{}, pctx.Entity[remark]{}, pctx.Entity[saleItem]{})
		db.seed(f, &bulletin{ID: 1}, &saleItem{ID: 9, Name: "kept"})
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, errOf(repo.MustNew[bulletin, int64](f).MergeDTO(ctx, 1, struct{ About choice }{choice{ID: 9}})))
		})
		db.wantRows(`SELECT i.name FROM bulletin b JOIN sale_item i ON i.id = b.item_id`, "kept")
	})
}
