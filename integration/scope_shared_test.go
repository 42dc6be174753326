package integration

import (
	"context"
	"encoding/json"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// A corkboard is shared by all tenants, and each has flyers of its own on it.
type corkboard struct {
	ID      int64            `db:"id,pk"`
	Flyers  pctx.Many[flyer] `db:"-" rel:"board_id,cascade,orphans"`
	Starred pctx.Many[flyer] `db:"-" rel:"board_id,through=stars,to=flyer_id" json:"-"`
}

type flyer struct {
	ID      int64               `db:"id,pk"`
	Street  string              `db:"street,size=10"`
	Text    string              `db:"text"`
	Gone    *time.Time          `db:"gone"`
	Board   pctx.Ref[corkboard] `db:"board_id"`
	See     pctx.Ref[flyer]     `db:"see_id"`
	Visible int64               `db:"-"`
}

type streetKey struct{}

func onStreet(ctx context.Context, name string) context.Context {
	return context.WithValue(ctx, streetKey{}, name)
}

// twoStreets stores starred flyers 1 and 2 of elm and 3 of oak on board 1, and leaves board 2 empty.
func twoStreets(db *testDB, entity pctx.Entity[flyer]) *pctx.Factory {
	entity.Scopes = []pctx.Scope[flyer]{
		pctx.Tenant(func(f *flyer) *string { return &f.Street }, func(ctx context.Context) (string, bool) {
			name, ok := ctx.Value(streetKey{}).(string)
			return name, ok
		}),
		pctx.SoftDelete(func(f *flyer) **time.Time { return &f.Gone }),
	}
	f := db.factory(pctx.Entity[corkboard]{}, entity)
	db.exec(`INSERT INTO corkboard (id) VALUES (1), (2)`)
	db.exec(`INSERT INTO flyer (id, street, "text", board_id) VALUES (1, 'elm', 'cat', 1), (2, 'elm', 'dog', 1), (3, 'oak', 'private', 1)`)
	db.exec(`INSERT INTO stars (board_id, flyer_id) VALUES (1, 1), (1, 2), (1, 3)`)
	return f
}

func TestWhatOneTenantLoadedIntoASharedCollectionIsBeyondTheNext(t *testing.T) {
	type boards = *repo.Repository[corkboard, int64]
	for name, act := range map[string]func(context.Context, *testing.T, boards, *corkboard){
		"Replace": func(_ context.Context, _ *testing.T, _ boards, b *corkboard) { b.Flyers.Replace(); b.Starred.Replace() },
		"Remove": func(_ context.Context, _ *testing.T, _ boards, b *corkboard) {
			b.Flyers.Remove(&flyer{ID: 3})
		},
		"unlink": func(_ context.Context, _ *testing.T, _ boards, b *corkboard) { b.Starred.Remove(&flyer{ID: 3}) },
		"MergeDTO": func(ctx context.Context, t *testing.T, r boards, _ *corkboard) {
			must(t, errOf(r.MergeDTO(ctx, 1, struct{ Flyers, Starred []int64 }{[]int64{1}, []int64{1}})))
		},
		"JSON": func(ctx context.Context, t *testing.T, _ boards, b *corkboard) {
			itemsOf(ctx, t, &b.Flyers)
			text, err := json.Marshal(b)
			must(t, err)
			wantText(t, string(text), "cat", "dog")
			equal(t, "oak's flyer is shown", strings.Contains(string(text), "private"), false)
		},
	} {
		t.Run(name, func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := twoStreets(db, pctx.Entity[flyer]{})
				ctx, m := db.begin(f)
				oak, elm := onStreet(ctx, "oak"), onStreet(ctx, "elm")
				board := find[corkboard](oak, t, m, 1)
				equal(t, "oak's", len(itemsOf(oak, t, &board.Flyers))+len(itemsOf(oak, t, &board.Starred)), 2)
				act(elm, t, repo.MustNew[corkboard, int64](f), find[corkboard](elm, t, m, 1))
				if err := m.Commit(ctx); name == "Remove" {
					wantErr(t, err, pctx.ErrScope)
				} else {
					must(t, err)
				}
				db.wantRows(`SELECT f.board_id, s.board_id FROM flyer f JOIN stars s ON s.flyer_id = f.id WHERE f.id = 3 AND gone IS NULL`, "1|1")
			})
		})
	}
}

func TestAFailedSavepointWidensNoScope(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var flyers *repo.Repository[flyer, int64]
		f := twoStreets(db, pctx.Entity[flyer]{AfterLoad: func(ctx context.Context, fl *flyer) (err error) {
			fl.Visible, err = flyers.Count(ctx)
			return err
		}})
		flyers = repo.MustNew[flyer, int64](f)
		ctx, m := db.begin(f)
		earlier := find[flyer](pctx.AllTenants(ctx), t, m, 1)
		var later *flyer
		wantErr(t, m.Savepoint(onStreet(ctx, "elm"), func(ctx context.Context) error {
			earlier, later = find[flyer](ctx, t, m, 1), find[flyer](ctx, t, m, 2)
			return io.EOF
		}), io.EOF)
		equal(t, "flyers that the hook saw", later.Visible, 2)
		must(t, earlier.See.SetKey(3))
		wantErr(t, m.Commit(ctx), pctx.ErrConstraint)
	})
}

func TestASoftlyDeletedOrphanComesBackWithItsNewParent(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoStreets(db, pctx.Entity[flyer]{DynamicUpdate: true})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ctx = onStreet(ctx, "elm")
			moved := find[flyer](ctx, t, m, 1)
			find[corkboard](ctx, t, m, 1).Flyers.Remove(moved)
			equal(t, "visible", len(everyRow[flyer](ctx, t, f)), 1)
			find[corkboard](ctx, t, m, 2).Flyers.Add(moved)
		})
		db.wantRows(`SELECT id, board_id FROM flyer WHERE gone IS NULL ORDER BY id`, "1|2", "2|1", "3|1")
	})
}

func TestAHiddenRowKeepsWhatItsHookAssignedAndShowsOnlyItsKey(t *testing.T) {
	type brief struct {
		ID   int64
		Text string
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoStreets(db, pctx.Entity[flyer]{BeforeDelete: func(_ context.Context, fl *flyer) error {
			fl.Text = "torn down"
			return nil
		}})
		db.exec(`UPDATE flyer SET see_id = 2 WHERE id = 1`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ctx = onStreet(ctx, "elm")
			must(t, m.Remove(ctx, find[flyer](ctx, t, m, 2)))
		})
		db.wantRows(`SELECT id, "text" FROM flyer WHERE gone IS NOT NULL`, "2|torn down")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			ctx = onStreet(ctx, "elm")
			view, err := repo.ToDTO[struct{ See brief }](ctx, find[flyer](ctx, t, m, 1))
			must(t, err)
			equal(t, "the hidden target", view.See, brief{ID: 2})
		})
	})
}
