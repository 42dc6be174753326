package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func memberIDs(members []*member) []int64 {
	ids := []int64{}
	for _, e := range members {
		ids = append(ids, e.ID)
	}
	return ids
}

func TestFindAllByIDKeepsTheOrderAskedAndLoadsOnlyWhatIsMissing(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		ctx, m := db.begin(f)
		must(t, m.Persist(ctx, &member{ID: 3}))
		want := func(asked, found []int64, sent counts) {
			t.Helper()
			got, err := repo.MustNew[member, int64](f).FindAllByID(ctx, asked)
			must(t, err)
			equal(t, "keys", memberIDs(got), found)
			db.wantSent(sent)
		}
		want(nil, []int64{}, counts{})
		want([]int64{2, 9, 3, 1}, []int64{2, 3, 1}, counts{Select: 1})
		want([]int64{3, 1, 2}, []int64{3, 1, 2}, counts{})
	})
}

func TestFindAllIsOrderedByKeyAndSeesPendingChanges(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, members.Persist(ctx, &member{ID: -5}))
			exists, err := members.ExistsByID(ctx, -5)
			must(t, err)
			equal(t, "a pending row exists", exists, true)
			must(t, members.DeleteByID(ctx, 1))
			all, err := members.FindAll(ctx)
			must(t, err)
			equal(t, "keys", memberIDs(all), []int64{-5, 2})
		})
	})
}

func TestSavePersistsWithoutAKeyAndMergesWithOne(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		tickets, members := repo.MustNew[ticket, int64](f), repo.MustNew[member, int64](f)
		e := &ticket{Code: "a"}
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			saved, err := tickets.Save(ctx, e)
			must(t, err)
			if saved != e || e.ID == 0 {
				t.Errorf("Save returned %+v for %+v; want the same instance, with its key", saved, e)
			}
			wantErr(t, errOf(members.Save(ctx, &member{})), pctx.ErrNoID)
		})
		db.wantSent(counts{Insert: 1})
		e.Code = "b"
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			saved, err := tickets.Save(ctx, e)
			must(t, err)
			if saved == e || !m.Contains(saved) {
				t.Error("Save did not return a managed copy")
			}
		})
		db.wantRows(`SELECT code, version FROM ticket`, "b|2")
	})
}

func TestDeleteOfAnOutdatedCopyLeavesTheRow(t *testing.T) {
	withMembers(t, func(t *testing.T, db *testDB, f *pctx.Factory) {
		members := repo.MustNew[member, int64](f)
		db.exec(`UPDATE "member" SET version = 2 WHERE id = 1`)
		if db.try(f, func(ctx context.Context, _ *pctx.Manager) error { return members.Delete(ctx, &member{1, "ann", 30, 1}) }) == nil {
			t.Error("Delete of an outdated copy reported success")
		}
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, members.Delete(ctx, find[member](ctx, t, m, 2))) })
		db.wantRows(memberRows, "1|ann|30|2")
	})
}
