package integration

import (
	"context"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestADTOFieldThatCannotBeReadIsRefusedAndNotIgnored(t *testing.T) {
	type (
		names    struct{ Name string }
		embedded struct{ *names }
		hidden   struct {
			name string `merge:"Name"`
		}
		skipped struct {
			*names `merge:"-"`
			Age    int
		}
	)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[member]{})
		db.seed(f, &member{ID: 1, Name: "ann"})
		merge := func(dto any) error {
			return db.try(f, func(ctx context.Context, _ *pctx.Manager) error {
				return errOf(repo.MustNew[member, int64](f).MergeDTO(ctx, 1, dto))
			})
		}
		wantErr(t, merge(embedded{&names{"bob"}}), pctx.ErrUsage, "embedded.names", "embed the struct")
		wantErr(t, merge(hidden{"bob"}), pctx.ErrUsage, "hidden.name", "export")
		must(t, merge(skipped{&names{"bob"}, 9}))
		db.wantRows(`SELECT name, age FROM "member"`, "ann|9")
	})
}

func TestADTOKeyOfTheWrongTypeNamesBothTypes(t *testing.T) {
	type (
		note struct {
			ID   int64          `db:"id,pk"`
			Memo pctx.Ref[memo] `db:"memo_id"`
		}
		edit struct{ MemoID string }
	)
	db := newTestDB(t, onSQLite)
	f := db.factory(pctx.Entity[memo]{}, pctx.Entity[note]{})
	err := db.try(f, func(ctx context.Context, _ *pctx.Manager) error {
		return errOf(repo.MustNew[note, int64](f).MergeDTO(ctx, 1, edit{}))
	})
	wantErr(t, err, pctx.ErrUsage, "edit.MemoID does not fit note.Memo: the key of memo has type int64, not string")
}
