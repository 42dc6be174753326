package integration

import (
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type boxed[V any] struct {
	ID      int64 `db:"id,pk"`
	V       V     `db:"v"`
	Version int   `db:"version,version"`
}

type boxedJSON[V any] struct {
	ID      int64 `db:"id,pk"`
	V       V     `db:"v,json"`
	Version int   `db:"version,version"`
}

// wantRefused checks that an entity is ErrInvalid, alone and in a batch.
func wantRefused[T any](db *testDB, name string, fine, bad *T) {
	db.t.Run(name, func(t *testing.T) {
		db := db.in(t)
		table := strings.ReplaceAll(name, " ", "_")
		f := db.factory(pctx.Entity[T]{Table: table})
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, bad) }), pctx.ErrInvalid)
		wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			return errors.Join(m.Persist(ctx, fine), m.Persist(ctx, bad))
		}), pctx.ErrInvalid)
		db.wantRows(`SELECT id FROM "` + table + `"`)
	})
}

func wantValueRefused[V any](db *testDB, name string, v V) {
	wantRefused(db, name, &boxed[V]{ID: 1}, &boxed[V]{ID: 2, V: v})
}

func wantDocumentRefused(db *testDB, name string, v any) {
	wantRefused(db, name, &boxedJSON[any]{ID: 1}, &boxedJSON[any]{ID: 2, V: v})
}

func TestAValueThatCannotBeStoredIsRefusedAndNotAltered(t *testing.T) {
	type limited struct {
		ID    int64           `db:"id,pk"`
		Code  string          `db:"code,size=3"`
		Price decimal.Decimal `db:"price,size=4,scale=2"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		wantValueRefused(db, "huge uint64", uint64(math.MaxInt64+1))
		wantValueRefused(db, "text with NUL", "a\x00b")
		wantValueRefused(db, "list with NUL", []string{"a\x00b"})
		wantValueRefused(db, "unreadable text", netip.PrefixFrom(netip.IPv6Loopback(), 200))
		wantValueRefused(db, "bad UTF8", new("a\xffb"))
		wantValueRefused(db, "year 0", time.Time{}.Add(-time.Microsecond))
		wantValueRefused(db, "year 10000", time.Date(9999, 12, 31, 23, 0, 0, 0, time.FixedZone("", -3600)))
		wantValueRefused(db, "malformed JSON", json.RawMessage(`{`))
		wantValueRefused(db, "failing Valuer", csvList{"a,b"})
		wantDocumentRefused(db, "document with NUL", []string{"\x00"})
		wantDocumentRefused(db, "document with bad UTF8", map[string]int{"\xff": 1})
		wantDocumentRefused(db, "document with NaN", math.NaN())
		cycle := map[string]any{}
		cycle["self"] = cycle
		wantDocumentRefused(db, "document with a cycle", cycle)
		wantRefused(db, "long text", &limited{ID: 1}, &limited{ID: 2, Code: "abc "})
		wantRefused(db, "large decimal", &limited{ID: 1}, &limited{ID: 2, Price: decimal.New(100, 0)})
		wantRefused(db, "fine decimal", &limited{ID: 1}, &limited{ID: 2, Price: decimal.New(1, -3)})
		if !db.is(onPostgres) {
			wantValueRefused(db, "NaN", math.NaN())
			wantValueRefused(db, "list with NaN", []float64{math.NaN()})
		}
		if db.is(onMariaDB) {
			wantValueRefused(db, "infinity", math.Inf(1))
		}
	})
}

func TestFloatsThatAreNotFiniteRoundTripWhereTheDatabaseHasThem(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onMariaDB, "MariaDB has only finite numbers")
		values := []float64{math.Inf(1), math.Inf(-1)}
		if db.is(onPostgres) {
			values = append(values, math.NaN())
		}
		f := db.factory(pctx.Entity[boxed[float64]]{Table: "box"})
		for _, v := range values {
			db.exec(`DELETE FROM box`)
			db.seed(f, &boxed[float64]{ID: 1, V: v})
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				equal(t, "value", fmt.Sprint(find[boxed[float64]](ctx, t, m, 1).V), fmt.Sprint(v))
			})
			db.wantSent(counts{Select: 1})
		}
	})
}

// wantDirty stores one value, assigns another, and checks whether that was written.
func wantDirty[V any](db *testDB, name string, stored, assigned V, dirty bool) {
	db.t.Run(name, func(t *testing.T) {
		db := db.in(t)
		table := strings.ReplaceAll(name, " ", "_")
		f := db.factory(pctx.Entity[boxed[V]]{Table: table})
		db.seed(f, &boxed[V]{ID: 1, V: stored})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[boxed[V]](ctx, t, m, 1).V = assigned })
		equal(t, "written", scalar[int](db, `SELECT version FROM "`+table+`"`) == 2, dirty)
	})
}

func TestOnlyWhatWouldBeStoredDifferentlyIsAChange(t *testing.T) {
	instant := time.Date(2024, 5, 6, 7, 8, 9, 1000, time.UTC)
	eachDatabase(t, func(t *testing.T, db *testDB) {
		wantDirty(db, "another zone", instant, instant.In(time.FixedZone("+03", 3*3600)), false)
		wantDirty(db, "a nanosecond", instant, instant.Add(999), false)
		wantDirty(db, "a microsecond", instant, instant.Add(1000), true)
		wantDirty(db, "trailing zeros", decimal.RequireFromString("25.00"), decimal.New(25, 0), false)
		wantDirty(db, "a cent", decimal.RequireFromString("25.00"), decimal.RequireFromString("25.01"), true)
		wantDirty(db, "reordered keys", json.RawMessage(`{"b": 1, "aa": [2.0]}`), json.RawMessage(`{"aa":[2],"b":1}`), false)
		wantDirty(db, "reordered list", json.RawMessage(`[1,2]`), json.RawMessage(`[2,1]`), true)
		wantDirty(db, "a long number", json.RawMessage(`[9007199254740992]`), json.RawMessage(`[9007199254740993]`), true)
		wantDirty(db, "another pointer", new("a"), new("a"), false)
		wantDirty(db, "null to empty", nil, new(""), true)
		wantDirty(db, "no bytes to empty", nil, []byte{}, true)
		wantDirty(db, "value behind null", sql.Null[int]{}, sql.Null[int]{V: 5}, false)
		wantDirty(db, "case", "a", "A", true)
		wantDirty(db, "trailing space", "a", "a ", true)
		wantDirty(db, "negative zero", 0, math.Copysign(0, -1), false)
	})
}

func TestADecimalFromADTOIsComparedByValue(t *testing.T) {
	type priced struct {
		ID    int64           `db:"id,pk"`
		Price decimal.Decimal `db:"price,size=10,scale=2"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[priced]{})
		db.exec(`INSERT INTO priced (id, price) VALUES (1, '25.00')`)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			must(t, errOf(repo.MustNew[priced, int64](f).MergeDTO(ctx, 1, struct{ Price decimal.Decimal }{decimal.New(25, 0)})))
		})
		db.wantSent(counts{Select: 1})
	})
}

func TestADocumentWrittenByOthersIsCleanAndKeepsItsNumbers(t *testing.T) {
	type doc struct {
		ID    int64           `db:"id,pk"`
		Title string          `db:"title"`
		Loose map[string]any  `db:"loose,json"`
		Part  struct{ A int } `db:"part,json"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[doc]{})
		db.exec(`INSERT INTO doc (id, title, loose, part) VALUES (1, '', '{"z": 1.50, "id": 9007199254740993}', '{"a": 1, "unknown": 2}')`)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[doc](ctx, t, m, 1) })
		db.wantSent(counts{Select: 1})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[doc](ctx, t, m, 1).Title = "edited" })
		wantText(t, scalar[string](db, `SELECT loose FROM doc`), "9007199254740993")
	})
}

func TestTimesAreCutToTheirColumnsPrecisionOnTheEntityToo(t *testing.T) {
	type clock struct {
		ID     int64               `db:"id,pk"`
		Micros time.Time           `db:"micros"`
		Millis *time.Time          `db:"millis,precision=3"`
		Whole  sql.Null[time.Time] `db:"whole,precision=0"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[clock]{})
		for i, year := range []int{2024, 1969, 9999} {
			at := func(nanos int) time.Time { return time.Date(year, 12, 31, 23, 59, 59, nanos, time.UTC) }
			given := at(999_999_999)
			e := &clock{int64(i + 1), given, new(given), sql.Null[time.Time]{V: given, Valid: true}}
			db.seed(f, e)
			equal(t, "entity", e, &clock{e.ID, at(999_999_000), new(at(999_000_000)), sql.Null[time.Time]{V: at(0), Valid: true}})
			db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "row", find[clock](ctx, t, m, e.ID), e) })
		}
	})
}

func TestStoredTimesSortAndWorkInDateFunctions(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[boxed[time.Time]]{Table: "box"})
		noon := time.Date(2024, 6, 1, 12, 0, 0, 0, time.UTC)
		for i, at := range []time.Time{
			{}, time.Date(999, 1, 1, 0, 0, 0, 0, time.UTC), noon.In(time.FixedZone("+0545", 345*60)),
			noon.Add(100 * time.Millisecond).In(time.FixedZone("-03", -3*3600)), noon.Add(120 * time.Millisecond).Local(), noon.Add(time.Second),
		} {
			db.seed(f, &boxed[time.Time]{ID: int64(9 - i), V: at})
		}
		db.wantRows(`SELECT id FROM box ORDER BY v`, "9", "8", "7", "6", "5", "4")
		hour := db.pick(`strftime('%H:%M', v)`, `to_char(v AT TIME ZONE 'UTC', 'HH24:MI')`, `date_format(v, '%H:%i')`)
		db.wantRows(`SELECT `+hour+` FROM box WHERE id = 7`, "12:00")
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			q, err := m.SQL(ctx)
			must(t, err)
			ids, err := textRows(ctx, q, q.Rebind(`SELECT id FROM box WHERE v = ?`), noon.In(time.FixedZone("+09", 9*3600)))
			must(t, err)
			equal(t, "rows that raw SQL finds by time", ids, []string{"7"})
		})
	})
}

func TestEveryPgxModeGivesTheSameResults(t *testing.T) {
	for _, mode := range []string{"cache_describe", "describe_exec", "exec", "simple_protocol"} {
		t.Run(mode, func(t *testing.T) {
			onPostgres.Need(t)
			db := newTestDB(t, onPostgres)
			checkValues(db.reopen(withParameter(db.dsn, "default_query_exec_mode="+mode)), 15)
		})
	}
}

func TestTheSessionsTimeZoneDoesNotShiftTimes(t *testing.T) {
	onPostgres.Need(t)
	db := newTestDB(t, onPostgres)
	checkValues(db.reopen(withParameter(db.dsn, "timezone=Asia/Kathmandu&default_query_exec_mode=exec")), 15)
}

func TestFieldsThatShareATimeAreCutApart(t *testing.T) {
	type span struct {
		ID     int64      `db:"id,pk"`
		Fine   *time.Time `db:"fine"`
		Coarse *time.Time `db:"coarse,precision=0"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[span]{})
		at := time.Date(2024, 1, 1, 0, 0, 0, 500_000_000, time.UTC)
		e := &span{1, &at, &at}
		db.seed(f, e)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "row", find[span](ctx, t, m, 1), e) })
	})
}
