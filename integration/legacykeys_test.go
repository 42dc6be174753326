package integration

import (
	"context"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// These tests use keys that another program or the database chose.

type spelled[K any] struct {
	ID K   `db:"id,pk"`
	N  int `db:"n"`
}

// updateAndRemove changes the first of two rows and removes the second.
func updateAndRemove[K comparable](db *testDB, f *pctx.Factory) error {
	return db.try(f, func(ctx context.Context, m *pctx.Manager) error {
		rows, err := repo.MustNew[spelled[K], K](f).FindAll(ctx)
		if err != nil {
			return err
		}
		rows[0].N = 7
		return m.Remove(ctx, rows[1])
	})
}

func TestSQLiteWritesRowsWhoseTimeOrDecimalKeyIsSpelledOtherwise(t *testing.T) {
	db := newTestDB(t, onSQLite)
	db.exec(`CREATE TABLE by_time (id DATETIME PRIMARY KEY, n INTEGER NOT NULL)`)
	db.exec(`INSERT INTO by_time VALUES ('2024-01-01 10:00:00', 0), ('2024-01-02T10:00:00.5Z', 0), ('2024-01-03 10:00:00', 0)`)
	db.exec(`CREATE TABLE by_decimal (id TEXT PRIMARY KEY, n INTEGER NOT NULL)`)
	db.exec(`INSERT INTO by_decimal VALUES ('1.50', 0), ('2.00', 0), ('3.0', 0)`)
	f := db.mapOnly(pctx.Config{}, pctx.Entity[spelled[time.Time]]{Table: "by_time"}, pctx.Entity[spelled[decimal.Decimal]]{Table: "by_decimal"})
	must(t, updateAndRemove[time.Time](db, f))
	db.wantRows(`SELECT id || '', n FROM by_time ORDER BY id`, "2024-01-01 10:00:00|7", "2024-01-03 10:00:00|0")
	must(t, updateAndRemove[decimal.Decimal](db, f))
	db.wantRows(`SELECT id, n FROM by_decimal ORDER BY id`, "1.50|7", "3.0|0")
}

const upperUUIDs = `('AAAAAAAA-1234-4234-8234-123456789012', 0), ('BBBBBBBB-1234-4234-8234-123456789012', 0)`

func TestAKeyThatNoStatementCouldReachIsRefusedWhenItIsRead(t *testing.T) {
	type (
		part struct {
			Shop int64     `db:"n,pk"`
			ID   uuid.UUID `db:"id,pk"`
		}
		partKey struct {
			Shop int64
			ID   uuid.UUID
		}
	)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE exact (id VARCHAR(36) ` + db.pick("", "", "COLLATE utf8mb4_bin") + ` PRIMARY KEY, n INTEGER NOT NULL)`)
		db.exec(`INSERT INTO exact VALUES ` + upperUUIDs)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[spelled[uuid.UUID]]{Table: "exact"})
		wantErr(t, updateAndRemove[uuid.UUID](db, f), pctx.ErrUsage, "spells its key", "exact", "lower case")

		composite := db.mapOnly(pctx.Config{}, pctx.Entity[part]{Table: "exact"})
		ctx, _ := db.begin(composite)
		for range 2 { // the refused entities must not have been kept
			wantErr(t, errOf(repo.MustNew[part, partKey](composite).FindAll(ctx)), pctx.ErrUsage, "spells its key")
		}

		db.exec(`UPDATE exact SET id = lower(id)`)
		db.sent.Reset()
		must(t, updateAndRemove[uuid.UUID](db, f))
		db.wantSent(counts{Select: 1, Update: 1, Delete: 1})
		db.wantRows(`SELECT n FROM exact`, "7")
	})
}

func TestAKeyInAnotherCaseWorksWhereTheColumnIgnoresCase(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onPostgres, "PostgreSQL's own collations all tell case")
		db.exec(`CREATE TABLE loose (id VARCHAR(36) COLLATE ` + db.pick("NOCASE", "", "utf8mb4_general_ci") + ` PRIMARY KEY, n INTEGER NOT NULL)`)
		db.exec(`INSERT INTO loose VALUES ` + upperUUIDs)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[spelled[uuid.UUID]]{Table: "loose"})
		must(t, updateAndRemove[uuid.UUID](db, f))
		db.wantRows(`SELECT n FROM loose`, "7")

		db.exec(`INSERT INTO loose VALUES ('cccccccc123442348234123456789012', 0)`)
		wantErr(t, updateAndRemove[uuid.UUID](db, f), pctx.ErrUsage, "spells its key")
	})
}

func TestARemovedRowComesBackWithAKeyThatIsAlwaysGenerated(t *testing.T) {
	type stub struct {
		ID int64 `db:"id,pk,auto"`
		N  int   `db:"n"`
	}
	onPostgres.Need(t)
	for _, count := range []int{1, 40} {
		db := newTestDB(t, onPostgres)
		db.exec(`CREATE TABLE stub (id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY, n bigint NOT NULL)`)
		db.exec(`INSERT INTO stub (n) SELECT generate_series(1, ?::int)`, count)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[stub]{})
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			rows, err := repo.MustNew[stub, int64](f).FindAll(ctx)
			for _, row := range rows {
				err = errors.Join(err, m.Remove(ctx, row))
			}
			must(t, errors.Join(err, m.Flush(ctx)))
			for _, row := range rows {
				must(t, m.Persist(ctx, row))
			}
		})
		db.wantRows(`SELECT count(*) FROM stub WHERE id = n`, fmt.Sprint(count))
	}
}
