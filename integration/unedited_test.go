package integration

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type dossierPrefs struct {
	Theme string `json:"theme"`
}

// dossier has fields that hold less than their columns.
type dossier struct {
	ID      int64 `db:"id,pk"`
	Name    string
	Prefs   dossierPrefs `db:"prefs,json"`
	Token   sealedText
	MovedIn time.Time `db:"moved_in,precision=0"`
	Ratio   float32
	Amount  float64
	Level   bool
	Code    int64
	Device  uuid.UUID
	Created time.Time `db:"created,created,precision=0"`
	Deleted *time.Time
	Version int64                `db:"version,version"`
	Sheets  pctx.Many[looseLeaf] `db:"-" rel:"dossier_id,cascade,orphans"`
}

type looseLeaf struct {
	ID      int64             `db:"id,pk"`
	Dossier pctx.Ref[dossier] `db:"dossier_id"`
}

func foreignDossier(db *testDB, cfg pctx.Config) *pctx.Factory {
	stamp := db.pick("DATETIME", "timestamptz", "DATETIME(6)")
	db.exec(`CREATE TABLE dossier (id BIGINT PRIMARY KEY, name TEXT, prefs ` + db.pick("TEXT", "jsonb", "JSON") + `, token TEXT, moved_in ` + stamp +
		`, ratio DOUBLE PRECISION, amount ` + db.pick("TEXT", "numeric", "DECIMAL(30,20)") + `, level ` + db.pick("INTEGER", "boolean", "TINYINT(1)") +
		`, code TEXT, device TEXT, created ` + stamp + `, deleted ` + stamp + `, version BIGINT)`)
	db.exec(`CREATE TABLE loose_leaf (id BIGINT PRIMARY KEY, dossier_id BIGINT)`)
	db.exec(`INSERT INTO dossier VALUES (1, 'a', '{"theme":"dark","beta":true}', 'nonce:text', ` +
		db.pick("'2020-05-01T10:00:00+02:00'", "'2020-05-01 10:00:00.5'", "'0000-00-00'") + `, 0.1234567890123, '1.00000000000000000001', ` +
		db.pick("2", "true", "2") + `, '007', '018F2F3A-7B1C-7DEF-8123-456789ABCDEF', '2020-05-01 10:00:00.5', NULL, 1)`)
	return db.mapOnly(cfg, pctx.Entity[looseLeaf]{},
		pctx.Entity[dossier]{Scopes: []pctx.Scope[dossier]{pctx.SoftDelete(func(d *dossier) **time.Time { return &d.Deleted })}})
}

func TestAColumnThatWasNotEditedKeepsWhatItStored(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := foreignDossier(db, pctx.Config{})
		dossiers := repo.MustNew[dossier, int64](f)
		asText := db.pick("TEXT", "TEXT", "CHAR")
		unedited := `SELECT prefs, token, CAST(moved_in AS ` + asText + `), ratio, amount, level, code, device, CAST(created AS ` + asText + `) FROM dossier`
		stored := db.rows(unedited)
		var detached *dossier
		for i, edit := range []func(context.Context, *pctx.Manager){
			func(ctx context.Context, m *pctx.Manager) {
				detached = find[dossier](ctx, t, m, 1)
				detached.Name = "assigned"
			},
			func(ctx context.Context, m *pctx.Manager) {
				detached.Name = "merged"
				must(t, errOf(pctx.Merge(ctx, m, detached)))
			},
			func(ctx context.Context, _ *pctx.Manager) {
				must(t, errOf(dossiers.MergeDTO(ctx, 1, struct {
					Name    string
					Prefs   dossierPrefs
					Token   sealedText
					MovedIn time.Time
				}{"from a DTO", detached.Prefs, detached.Token, detached.MovedIn})))
			},
			func(ctx context.Context, m *pctx.Manager) {
				d := find[dossier](ctx, t, m, 1)
				d.Name, d.Created = "without its stamp", time.Time{}
			},
			func(ctx context.Context, m *pctx.Manager) { find[dossier](ctx, t, m, 1).Sheets.Add(&looseLeaf{ID: 1}) },
			func(ctx context.Context, _ *pctx.Manager) { must(t, dossiers.DeleteByID(ctx, 1)) },
			func(ctx context.Context, m *pctx.Manager) {
				find[dossier](pctx.WithDeleted(ctx), t, m, 1).Deleted = nil
			},
		} {
			db.run(f, edit)
			db.wantRows(`SELECT version FROM dossier`, fmt.Sprint(i+2))
			equal(t, fmt.Sprint("the other columns after edit ", i), db.rows(unedited), stored)
		}
	})
}

func TestAnEditedColumnIsWrittenThoughItsReadingWasNotWhole(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f, day := foreignDossier(db, pctx.Config{}), time.Date(2021, 2, 3, 0, 0, 0, 0, time.UTC)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			d := find[dossier](ctx, t, m, 1)
			d.Prefs.Theme, d.Token.plain, d.MovedIn, d.Ratio, d.Amount, d.Level = "light", "other", day, 0.5, 2.5, false
		})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			d := find[dossier](ctx, t, m, 1)
			equal(t, "fields", []any{d.Prefs.Theme, d.Token.plain, d.MovedIn, d.Ratio, d.Amount, d.Level}, []any{"light", "other", day, float32(0.5), 2.5, false})
		})
	})
}

func TestAFactoryCanMakeEveryUpdateDynamic(t *testing.T) {
	for want, dynamic := range map[string]bool{"a|3": false, "theirs|3": true} {
		t.Run(fmt.Sprint("DynamicUpdate=", dynamic), func(t *testing.T) {
			eachDatabase(t, func(t *testing.T, db *testDB) {
				f := foreignDossier(db, pctx.Config{DynamicUpdate: dynamic})
				db.run(f, func(ctx context.Context, m *pctx.Manager) {
					find[dossier](ctx, t, m, 1).Ratio = 3
					db.exec(`UPDATE dossier SET name = 'theirs'`)
				})
				db.wantRows(`SELECT name, ratio FROM dossier`, want)
			})
		})
	}
}
