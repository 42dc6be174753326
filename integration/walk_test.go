package integration

import (
	"context"
	"database/sql/driver"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// ranked has a field of any type on a column of any type.
type ranked[V any] struct {
	ID   int64 `db:"id,pk"`
	Half int64 `db:"half"`
	V    V     `db:"v"`
}

// folded loses the case of what it reads, and takes NULL for empty.
type folded struct{ text string }

func (f folded) Value() (driver.Value, error) { return f.text, nil }

func (f *folded) Scan(src any) error {
	f.text = strings.ToLower(scannedText(src))
	return nil
}

// rankedTable stores each of the literals three times over, and returns the rows' repository.
func rankedTable[V any](db *testDB, table, column string, literals ...string) (*repo.Repository[ranked[V], int64], repo.Expr[ranked[V], V]) {
	db.exec(`CREATE TABLE ` + table + ` (id BIGINT PRIMARY KEY, half BIGINT NOT NULL, v ` + column + `)`)
	var rows []string
	for i, literal := range slices.Repeat(literals, 3) {
		rows = append(rows, fmt.Sprintf("(%d, %d, %s)", i+1, i/2%2, literal))
	}
	db.exec(`INSERT INTO ` + table + ` VALUES ` + strings.Join(rows, ", "))
	f := db.mapOnly(pctx.Config{}, pctx.Entity[ranked[V]]{Table: table})
	return repo.MustNew[ranked[V], int64](f), repo.Field(func(r *ranked[V]) *V { return &r.V })
}

// wantWalked checks that pages of every small size give the rows in the order of one query, whether the column is the
// first term of the order or a later one. With no column, the database has no such type.
func wantWalked[V any](db *testDB, table, column string, literals ...string) {
	if column == "" {
		return
	}
	db.t.Run(table, func(t *testing.T) {
		db := db.in(t)
		rows, v := rankedTable[V](db, table, column, literals...)
		half := repo.Field(func(r *ranked[V]) *int64 { return &r.Half })
		ctx, _ := db.begin(rows.Factory())
		for i, order := range [][]repo.Order[ranked[V]]{{v.Asc()}, {v.Desc()}, {half.Asc(), v.Asc()}, {half.Asc(), v.Desc()}} {
			q := rows.Query().OrderBy(order...)
			want := keysIn(rows, got(q.All(ctx)).ok(t))
			equal(t, "rows", len(want), 3*len(literals))
			for _, size := range []int{1, 2, 4} {
				equal(t, fmt.Sprintf("order %d in pages of %d", i, size), keysIn(rows, seekAll(ctx, t, q, size)), want)
			}
		}
	})
}

func TestPagesShowEachRowOnceWhateverTheColumn(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if db.is(onPostgres) {
			db.exec(`CREATE TYPE level AS ENUM ('low', 'mid', 'high')`)
		}
		mysql := func(column string) string { return db.pick("", "", column) }
		level := db.pick("", "level", "ENUM('low', 'mid', 'high')")
		wantWalked[string](db, "enums", level, "'high'", "'low'", "'mid'")
		wantWalked[*string](db, "optional_enums", level, "NULL", "'high'", "'low'", "'mid'")
		wantWalked[int](db, "numeral_enums", mysql("ENUM('1', '10', '2', '0')"), "'0'", "'1'", "'2'", "'10'")
		wantWalked[string](db, "sets", mysql("SET('z', 'a', 'm')"), "'a'", "'z,m'", "''", "'z'", "'a,m'")
		wantWalked[[]byte](db, "bits", mysql("BIT(12)"), "300", "5", "49")
		wantWalked[bool](db, "flags", db.pick("", "bit(1)", "BIT(1)"), "b'1'", "b'0'")
		wantWalked[bool](db, "counts_as_flags", "SMALLINT", "2", "0", "-1", "1")

		zeroDates := []string{"'2020-05-00'", "'0000-00-00'", "'2020-04-30'", "'0001-01-01'", "'2020-00-00'"}
		wantWalked[time.Time](db, "zero_dates", mysql("DATE NOT NULL"), zeroDates...)
		wantWalked[*time.Time](db, "optional_zero_times", mysql("DATETIME(6) NOT NULL"), zeroDates...)
		wantWalked[string](db, "dates_as_text", db.pick("DATE", "date", "DATE"), "'2020-05-01'", "'1999-12-31'", "'2020-04-30'")
		wantWalked[string](db, "zero_dates_as_text", mysql("DATE"), zeroDates...)
		wantWalked[time.Time](db, "distant_times", db.pick("", "timestamptz", ""), "'12000-01-01Z'", "'0044-03-15Z BC'", "'2020-01-01Z'")
		wantWalked[pgtype.Date](db, "endless_dates", db.pick("", "date", ""), "'infinity'", "'2020-01-01'", "'-infinity'")
		wantWalked[time.Time](db, "foreign_times", db.pick("DATETIME", "", ""), "'2020-01-01T10:00:00+09:00'", "'2020-01-01 02:00:00'",
			"'2020-01-01 02:00:00.1234567'", "'2020-01-01 02:00:00.9999999'", "'2020-01-01 05:00:00 +0300 MSK'", "'2020-01-01'")
		wantWalked[string](db, "clocks", db.pick("", "time", "TIME"), "'10:00:00'", "'09:30:00'", "'23:00:00'")

		wantWalked[float32](db, "short_floats", "NUMERIC(6,2)", "0.1", "4.7", "0.3")
		wantWalked[float64](db, "long_floats", "NUMERIC(40,30)", "0.100000000000000000002", "0.1", "0.100000000000000000001", "7")
		wantWalked[float64](db, "singles", db.pick("REAL", "real", "FLOAT"), "0.1", "4.7", "0.3")
		wantWalked[string](db, "numbers_as_text", db.pick("INTEGER", "bigint", "BIGINT"), "9007199254740993", "10", "9007199254740992", "9")
		wantWalked[string](db, "large_numbers", mysql("BIGINT UNSIGNED"), "18446744073709551615", "10", "18446744073709551614")
		wantWalked[int](db, "text_as_numbers", "VARCHAR(5)", "'10'", "'9'", "'007'")
		wantWalked[string](db, "mixed", db.pick("BLOB", "", ""), "10", "'9'", "x'41'", "1.5")

		wantWalked[folded](db, "lossy", "VARCHAR(5)"+db.pick("", "", " COLLATE utf8mb4_bin"), "'B'", "'a'", "'A'", "'c'")
		wantWalked[folded](db, "stray_nulls", "VARCHAR(5)", "'b'", "NULL", "'a'")
		wantWalked[string](db, "collated", db.pick("TEXT COLLATE NOCASE", "char(3)", "VARCHAR(5) COLLATE utf8mb4_general_ci"), "'B'", "'a'", "'A '", "'c'")
		wantWalked[[16]byte](db, "upper_uuids", "VARCHAR(36)", "'B0000000-0000-1000-8000-000000000000'", "'a0000000-0000-1000-8000-000000000000'")
		wantWalked[[16]byte](db, "native_uuids", db.pick("", "uuid", "UUID"), "'b0000000-0000-1000-8000-000000000001'", "'a0000000-0000-1000-8000-000000000002'")
	})
}

func TestPagesOverLongTextsShowEachRowOnce(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var literals []string
		for _, length := range []int{2000, 254, 300, 255} {
			literals = append(literals, "'"+strings.Repeat("é", length)+"z'", "'"+strings.Repeat("é", length)+"a'")
		}
		for i, collation := range []string{"utf8mb4_nopad_bin", "utf8mb4_unicode_ci", "binary"} {
			rows, v := rankedTable[string](db, fmt.Sprint("essay", i), "TEXT"+db.pick("", "", " COLLATE "+collation), append(literals, "'a'", "'ÿ'")...)
			ctx, _ := db.begin(rows.Factory())
			for _, order := range []repo.Order[ranked[string]]{v.Asc(), v.Desc()} {
				keys := keysIn(rows, seekAll(ctx, t, rows.Query().OrderBy(order), 2))
				slices.Sort(keys)
				equal(t, collation, keys, keysIn(rows, got(rows.FindAll(ctx)).ok(t)))
			}
		}
	})
}

func TestAStreamOverEnumsAndZeroDatesIsWhole(t *testing.T) {
	type tenant struct {
		ID      int64 `db:"id,pk,auto"`
		Level   string
		MovedIn time.Time `db:"moved_in,type=date"`
	}
	onMariaDB.Need(t)
	db := newTestDB(t, onMariaDB)
	db.exec(`CREATE TABLE tenant (id BIGINT AUTO_INCREMENT PRIMARY KEY, level ENUM('low', 'mid', 'high') NOT NULL, moved_in DATE NOT NULL, INDEX (moved_in))`)
	db.exec(`INSERT INTO tenant SELECT seq, 1 + seq % 3, IF(seq % 100, '0000-00-00', '2020-05-01') FROM seq_1_to_2500`)
	f := db.mapOnly(pctx.Config{}, pctx.Entity[tenant]{})
	tenants := repo.MustNew[tenant, int64](f)
	level, movedIn := repo.Field(func(e *tenant) *string { return &e.Level }), repo.Field(func(e *tenant) *time.Time { return &e.MovedIn })
	for _, order := range []repo.Order[tenant]{level.Asc(), level.Desc(), movedIn.Asc(), movedIn.Desc()} {
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			q := tenants.Query().OrderBy(order)
			streamed := streamAll(ctx, t, q)
			equal(t, "the Manager has kept a row", slices.ContainsFunc(streamed, func(e *tenant) bool { return m.Contains(e) }), false)
			equal(t, "rows", keysIn(tenants, streamed), keysIn(tenants, got(q.All(ctx)).ok(t)))
		})
	}
}

// walkError returns the error that ends a walk in pages of two.
func walkError[T any](ctx context.Context, q repo.Query[T]) error {
	for cursor, pages := "", 0; pages < 100; pages++ {
		page, err := q.Seek(ctx, cursor, 2)
		if cursor = page.Next; err != nil || cursor == "" {
			return err
		}
	}
	return nil
}

func TestAWalkDoesNotPassOverARowThatItCannotRead(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		rows, v := rankedTable[int](db, "holes", "INTEGER", "1", "NULL", "2")
		ctx, _ := db.begin(rows.Factory())
		for _, order := range []repo.Order[ranked[int]]{v.Asc(), v.Desc(), repo.Plus(v, v).Asc(), repo.Plus(v, v).Desc()} {
			wantText(t, fmt.Sprint(walkError(ctx, rows.Query().OrderBy(order))), "cannot hold NULL")
			must(t, walkError(ctx, rows.Where(v.NotNull()).OrderBy(order)))
		}
	})
}

func TestAWalkFailsBetweenTwoRowsWithOneKey(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE twins (id BIGINT NOT NULL, half BIGINT NOT NULL, v BIGINT NOT NULL)`)
		db.exec(`INSERT INTO twins VALUES (1, 0, 0), (2, 0, 0), (2, 0, 1), (3, 0, 0)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[ranked[int]]{Table: "twins"})
		ctx, _ := db.begin(f)
		wantErr(t, walkError(ctx, repo.MustNew[ranked[int], int64](f).Query()), pctx.ErrUsage, "same key")
	})
}

// The first release made this cursor, whose positions are a time and a decimal as their fields hold them.
func TestACursorFromAnEarlierReleaseGoesOn(t *testing.T) {
	type sale struct {
		ID    int64 `db:"id,pk"`
		At    time.Time
		Price string `db:"price,decimal"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[sale]{})
		db.seed(f, &sale{1, newYear(2021), "1"}, &sale{2, newYear(2020), "10"}, &sale{3, newYear(2020), "9.5"}, &sale{4, newYear(2019), "20"})
		sales := repo.MustNew[sale, int64](f)
		q := sales.Query().OrderBy(repo.Field(func(s *sale) *time.Time { return &s.At }).Asc(), repo.Field(func(s *sale) *string { return &s.Price }).Asc())
		ctx, _ := db.begin(f)
		equal(t, "second page", keysIn(sales, got(q.Seek(ctx, "AakOsWEGgIDSn5jCzQUACAADOS41AgYA1XmRMg", 5)).ok(t).Items), []int64{2, 1})
	})
}
