package integration

import (
	"context"
	"strings"
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestACursorStaysShortWhateverTheRowsHold(t *testing.T) {
	type essay struct {
		ID   int64  `db:"id,pk"`
		Text string `db:"text"`
	}
	text := repo.Field(func(e *essay) *string { return &e.Text })
	// The texts of 2, 3 and 4 differ only beyond what a cursor keeps, but within what MariaDB sorts by.
	alike, tail := "b"+strings.Repeat("é", 130), strings.Repeat("z", 5000)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[essay]{})
		essays := repo.MustNew[essay, int64](f)
		db.seed(f, &essay{1, "a" + tail}, &essay{2, alike + "b" + tail}, &essay{3, alike + "a" + tail}, &essay{4, alike + "b" + tail}, &essay{5, "c" + tail}, &essay{6, "d"})
		up, down := essays.Query().OrderBy(text.Asc()), essays.Query().OrderBy(text.Desc())
		seek := func(q repo.Query[essay], cursor string) (page repo.Slice[essay], err error) {
			err = db.try(f, func(ctx context.Context, _ *pctx.Manager) error {
				page, err = q.Seek(ctx, cursor, 1)
				return err
			})
			return page, err
		}
		// walk also returns the cursor that follows each row.
		walk := func(q repo.Query[essay]) (ids []int64, after map[int64]string) {
			after = map[int64]string{}
			for cursor := ""; len(ids) == 0 || cursor != "" && len(ids) < 10; {
				page := got(seek(q, cursor)).ok(t)
				if cursor = page.Next; len(cursor) > 400 {
					t.Fatalf("a cursor has %d bytes", len(cursor))
				}
				ids, after[page.Items[0].ID] = append(ids, page.Items[0].ID), cursor
			}
			return ids, after
		}
		ids, upAfter := walk(up)
		equal(t, "upwards", ids, []int64{1, 3, 2, 4, 5, 6})
		ids, downAfter := walk(down)
		equal(t, "downwards", ids, []int64{6, 5, 2, 4, 3, 1})

		db.exec(`DELETE FROM "essay" WHERE id = 3`)
		db.exec(`UPDATE "essay" SET "text" = 'e' WHERE id = 5`)
		equal(t, "after a changed row", got(seek(up, upAfter[5])).ok(t).Items[0].ID, 6)
		equal(t, "after a changed row, downwards", got(seek(down, downAfter[5])).ok(t).Items[0].ID, 2)
		got(seek(up, upAfter[3])).fails(t, repo.ErrCursor, "has changed")
	})
}
