package integration

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"sync/atomic"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// countedValue counts how often it is asked for its value, which a dirty check must do.
type countedValue int64

var valueReads atomic.Int64

func (v countedValue) Value() (driver.Value, error) { valueReads.Add(1); return int64(v), nil }

func (v *countedValue) Scan(src any) error {
	var n sql.NullInt64
	err := n.Scan(src)
	*v = countedValue(n.Int64)
	return err
}

func TestLookUpsAndUnrelatedQueriesDoNoDirtyCheck(t *testing.T) {
	type watched struct {
		ID int64        `db:"id,pk"`
		N  countedValue `db:"n"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[watched]{}, pctx.Entity[memo]{})
		rows, memos := repo.MustNew[watched, int64](f), repo.MustNew[memo, int64](f)
		db.seed(f, &watched{ID: 1}, &watched{ID: 2})
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, errOf(rows.FindAll(ctx)))
			valueReads.Store(0)
			must(t, errOf(rows.FindByID(ctx, 1)))
			wantErr(t, errOf(rows.FindByID(ctx, 3)), pctx.ErrNotFound)
			must(t, errOf(rows.FindAllByID(ctx, []int64{2, 3})))
			must(t, errOf(rows.ExistsByID(ctx, 3)))
			must(t, errOf(memos.FindAll(ctx)))
			equal(t, "values compared", valueReads.Load(), 0)
			must(t, errOf(rows.Count(ctx)))
			equal(t, "values compared before a query of their own table", valueReads.Load(), 2)
		})
	})
}
