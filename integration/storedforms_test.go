package integration

import (
	"context"
	"reflect"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type keepsake struct {
	ID    int64           `db:"id,pk"`
	Flag  bool            `db:"flag"`
	Wait  time.Duration   `db:"wait"`
	Raw   []byte          `db:"raw"`
	At    time.Time       `db:"at"`
	Token uuid.UUID       `db:"token"`
	Price decimal.Decimal `db:"price"`
	Doc   map[string]int  `db:"doc,json"`
	None  map[string]int  `db:"absent,json"`
}

// These literals are what releases have written. Each must stay readable, and a change in what is written needs a
// migration for the rows that users have.
func TestStoredFormsStayAsReleased(t *testing.T) {
	const token = "018f2f3a-7b1c-7def-8123-456789abcdef"
	want := keepsake{
		ID: 1, Flag: true, Wait: time.Second, Raw: []byte{0, 255}, At: time.Date(2024, 3, 1, 0, 0, 59, 1000, time.UTC),
		Token: uuid.MustParse(token), Price: decimal.RequireFromString("12.5"), Doc: map[string]int{"a": 1},
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[keepsake]{})
		raw := db.pick(`x'00ff'`, `'\x00ff'`, `x'00ff'`)
		at := db.pick(`'2024-03-01 00:00:59.000001Z'`, `'2024-03-01 00:00:59.000001+00'`, `'2024-03-01 00:00:59.000001'`)
		price := db.pick(`'12.5'`, `12.5`, `12.5`)
		db.exec(`INSERT INTO keepsake VALUES (1, true, 1000000000, ` + raw + `, ` + at + `, '` + token + `', ` + price + `, '{"a":1}', NULL)`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			got, err := repo.MustNew[keepsake, int64](f).FindByID(ctx, 1)
			must(t, err)
			if !reflect.DeepEqual(*got, want) {
				t.Errorf("read %+v, want %+v", *got, want)
			}
			again := want
			again.ID = 2
			must(t, m.Persist(ctx, &again))
		})
		db.wantRows(`SELECT count(*) FROM keepsake WHERE flag = true AND wait = 1000000000 AND raw = `+raw+` AND at = `+at+
			` AND token = '`+token+`' AND price = `+price+` AND doc = '{"a":1}' AND absent IS NULL`, "2")
	})
}
