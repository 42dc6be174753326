package integration

import (
	"context"
	"io"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// attempt does the work, flushes it and rolls it back.
func attempt(db *testDB, f *pctx.Factory, work func(context.Context, *pctx.Manager)) {
	db.t.Helper()
	ctx, m := db.begin(f)
	work(ctx, m)
	must(db.t, m.Flush(ctx))
	must(db.t, m.Rollback())
}

func TestCollectionEditsThatWereRolledBackCanBeMerged(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		var kept *sale
		attempt(db, f, func(ctx context.Context, m *pctx.Manager) {
			kept = find[sale](ctx, t, m, 1)
			kept.Lines.Add(&saleLine{Quantity: 8})
			must(t, m.Flush(ctx))
			kept.Lines.Remove(find[saleLine](ctx, t, m, 2))
			kept.Lines.Add(&saleLine{Quantity: 9})
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { must(t, errOf(pctx.Merge(ctx, m, kept))) })
		db.wantRows(selectSaleLines, "1|1", "2|3", "1|8", "1|9")
	})
}

func TestANewGraphIsStoredOnceByASecondAttempt(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, kept := salesFactory(db), newSale("kept", 1)
		work := func(ctx context.Context, m *pctx.Manager) {
			must(t, m.Persist(ctx, kept))
			must(t, m.Persist(ctx, &saleLine{Quantity: 2, Sale: pctx.RefTo(kept)}))
			must(t, m.Flush(ctx))
			must(t, m.Refresh(ctx, kept))
			equal(t, "lines", len(itemsOf(ctx, t, &kept.Lines)), 2)
		}
		attempt(db, f, work)
		attempt(db, f, work)
		db.run(f, work)
		db.wantRows(`SELECT s.note, l.quantity FROM sale_line l JOIN sale s ON s.id = l.sale_id ORDER BY 2`, "kept|1", "kept|2")
	})
}

func TestAVersionThatWasReadBackIsTakenBackToo(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		var kept *sale
		attempt(db, f, func(ctx context.Context, m *pctx.Manager) {
			find[sale](ctx, t, m, 1).Note = "mine"
			must(t, m.Flush(ctx))
			m.Clear()
			kept = find[sale](ctx, t, m, 1)
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[sale](ctx, t, m, 1).Note = "theirs" })
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Merge(ctx, m, kept)) }), pctx.ErrStale)
	})
}

func TestAFailedSavepointLeavesNothingOfItsOwnInWhatItLoaded(t *testing.T) {
	note := repo.Field(func(s *sale) *string { return &s.Note })
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := twoSales(db)
		sales := repo.MustNew[sale, int64](f)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			var removed *saleLine
			wantErr(t, m.Savepoint(ctx, func(ctx context.Context) error {
				removed = find[saleLine](ctx, t, m, 3)
				must(t, m.Remove(ctx, removed))
				must(t, errOf(sales.Query().AllRows().Update(ctx, note.Set("undone"))))
				must(t, errOf(sales.Query().ReadOnly().All(ctx)))
				return io.EOF
			}), io.EOF)
			equal(t, "note", find[sale](ctx, t, m, 1).Note, "a")
			removed.Quantity = 9
		})
		db.wantRows(selectSaleLines, "1|1", "1|2", "2|9")
	})
}
