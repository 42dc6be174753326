package integration

import (
	"context"
	"testing"
	"time"

	"github.com/steward/steward/pctx"
)

func TestAZeroFieldTakesItsColumnsDefaultOnInsertOnly(t *testing.T) {
	type hire struct {
		ID   int64 `db:"id,pk,auto"`
		Days int64 `db:"days,default"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		key := db.pick("INTEGER PRIMARY KEY", "BIGSERIAL PRIMARY KEY", "BIGINT PRIMARY KEY AUTO_INCREMENT")
		db.exec(`CREATE TABLE hire (id ` + key + `, days BIGINT NOT NULL DEFAULT 3)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[hire]{})
		must(t, f.ValidateSchema(t.Context()))
		var hires []any
		for i := range 40 {
			hires = append(hires, &hire{Days: int64(i % 2 * 9)})
		}
		db.seed(f, hires...)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			for i, h := range hires {
				equal(t, "days", h.(*hire).Days, int64(3+i%2*6))
				equal(t, "row", find[hire](ctx, t, m, h.(*hire).ID), h.(*hire))
			}
			find[hire](ctx, t, m, hires[0].(*hire).ID).Days = 0
		})
		db.wantRows(`SELECT count(*) FROM hire WHERE days = 0`, "1")

		ctx, m := db.begin(f)
		undone := &hire{}
		must(t, m.Persist(ctx, undone))
		must(t, m.Flush(ctx))
		equal(t, "after the flush", undone.Days, 3)
		must(t, m.Rollback())
		equal(t, "after the rollback", *undone, hire{})
	})
}

func TestCreateSchemaGivesColumnsTheDefaultsInTheirTags(t *testing.T) {
	type preset struct {
		ID     int64          `db:"id,pk"`
		Days   int16          `db:"days,default=-3"`
		Rate   float64        `db:"rate,default=1.5"`
		Active *bool          `db:"active,required,default=true"`
		State  string         `db:"state,default=new,size=10,index"`
		Note   string         `db:"note,default='it''s (a, b?'"`
		Price  string         `db:"price,size=10,scale=2,default=4.99"`
		Attrs  map[string]int `db:"attrs,json,default='{\"a\":1,\"b\":2}'"`
		Sum    int64          `db:"sum,default,type=integer DEFAULT (1 + 2)"`
		Zero   int64          `db:"zero,default"`
		Absent *string        `db:"absent,default"`
		Seen   time.Time      `db:"seen,default=now"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[preset]{})
		must(t, f.ValidateSchema(t.Context()))
		usual := &preset{ID: 1}
		db.seed(f, usual, &preset{ID: 2, Active: new(false)})
		equal(t, "the time is the present", time.Since(usual.Seen).Abs() < 10*time.Minute, true)
		equal(t, "entity", usual, &preset{1, -3, 1.5, new(true), "new", "it's (a, b?", "4.99", map[string]int{"a": 1, "b": 2}, 3, 0, nil, usual.Seen})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			equal(t, "row", find[preset](ctx, t, m, 1), usual)
			equal(t, "a pointer to false", *find[preset](ctx, t, m, 2).Active, false)
		})
	})
}

func TestValidateSchemaReportsAMissingDefault(t *testing.T) {
	type hire struct {
		ID    int64  `db:"id,pk"`
		Days  int64  `db:"days,default"`
		Seats *int64 `db:"seats,default=2"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE hire (id BIGINT PRIMARY KEY, days BIGINT NOT NULL, seats BIGINT)`)
		err := db.mapOnly(pctx.Config{}, pctx.Entity[hire]{}).ValidateSchema(t.Context())
		if err == nil {
			t.Fatal("the schema passed")
		}
		wantText(t, err.Error(), "hire.days is tagged default", "hire.seats is tagged default")
	})
}

func TestARowThatReplacesAnotherTakesTheDefaultInItsTag(t *testing.T) {
	type hire struct {
		ID     int64          `db:"id,pk"`
		Days   int64          `db:"days,default=3"`
		Seats  int64          `db:"seats,default"`
		Renews pctx.Ref[hire] `db:"renews_id"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[hire]{})
		db.seed(f, &hire{ID: 1, Days: 9, Seats: 9})
		replace := func(h *hire) error {
			return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
				must(t, m.Remove(ctx, find[hire](ctx, t, m, 1)))
				return m.Persist(ctx, h)
			})
		}
		wantErr(t, replace(&hire{ID: 1}), pctx.ErrUsage, "default of Seats")
		heir := &hire{ID: 1, Seats: 2}
		must(t, replace(heir))
		equal(t, "days", heir.Days, 3)
		db.wantRows(`SELECT days, seats FROM hire`, "3|2")
	})
}

func TestARowThatIsPutBackKeepsItsZero(t *testing.T) {
	type hire struct {
		ID   int64 `db:"id,pk"`
		Days int64 `db:"days,default=3"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[hire]{})
		db.exec(`INSERT INTO hire VALUES (1, 0)`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			h := find[hire](ctx, t, m, 1)
			must(t, m.Remove(ctx, h))
			must(t, m.Flush(ctx))
			must(t, m.Persist(ctx, h))
		})
		db.wantRows(`SELECT days FROM hire`, "0")
	})
}

func TestADefaultThatDoesNotSuitItsFieldIsRefused(t *testing.T) {
	type unsuited struct {
		ID    int64     `db:"id,pk,default"`
		Word  int64     `db:"word,default=three"`
		Long  string    `db:"long,size=2,default=abc"`
		Call  string    `db:"call,default=uuid()"`
		Open  string    `db:"open,default='a"`
		Slash string    `db:"slash,default=a\\b"`
		When  time.Time `db:"when,default=2020-01-01"`
		Twice int64     `db:"twice,default=1,type=integer DEFAULT 2"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		wantErr(t, errOf(pctx.NewFactory(db.Database, pctx.Config{}, pctx.Entity[unsuited]{})), pctx.ErrUsage,
			"ID is tagged both pk and default", "Word has default=three", "at most 2 characters", "looks like SQL", "no closing quote",
			"Slash has default", "default=now", "Twice has a default both")
	})
}
