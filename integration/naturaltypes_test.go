package integration

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"math"
	"net"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

// boxOn maps a boxed value onto a column of this type.
func boxOn[V any](db *testDB, table, column string) *pctx.Factory {
	db.exec(`CREATE TABLE ` + table + ` (id BIGINT PRIMARY KEY, v ` + column + `, version BIGINT NOT NULL)`)
	return db.mapOnly(pctx.Config{}, pctx.Entity[boxed[V]]{Table: table})
}

// wantStoredAs writes a value in one row and in many, and checks what the column shows and what is read back.
func wantStoredAs[V any](db *testDB, table, column string, v V, shown string) {
	db.t.Run(table, func(t *testing.T) {
		db := db.in(t)
		f := boxOn[V](db, table, column)
		db.seed(f, &boxed[V]{ID: 1, V: v})
		var many []any
		for id := range int64(20) {
			many = append(many, &boxed[V]{ID: id + 2, V: v})
		}
		db.seed(f, many...)
		db.wantRows(`SELECT DISTINCT `+db.pick("CAST(v AS TEXT)", "v::text", "CAST(v AS CHAR)")+` FROM `+table, shown)
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			equal(t, "value read", fmt.Sprint(find[boxed[V]](ctx, t, m, 2).V), fmt.Sprint(v))
		})
		db.wantSent(counts{Select: 1})
	})
}

// wantUnreadable checks that a stored literal is an error with these words, and not some other value.
func wantUnreadable[V any](db *testDB, table, column, literal string, words ...string) {
	f := boxOn[V](db, table, column)
	db.exec(`INSERT INTO ` + table + ` VALUES (1, ` + literal + `, 1)`)
	wantText(db.t, fmt.Sprint(db.try(f, func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[boxed[V]](ctx, m, 1)) })), words...)
}

// wantRefusedOn checks that a value is ErrInvalid on a column of this type.
func wantRefusedOn[V any](db *testDB, table, column string, v V, words ...string) {
	f := boxOn[V](db, table, column)
	for _, rows := range []int64{1, 20} {
		wantErr(db.t, db.try(f, func(ctx context.Context, m *pctx.Manager) (err error) {
			for id := range rows {
				err = errors.Join(err, m.Persist(ctx, &boxed[V]{ID: id + 1, V: v}))
			}
			return err
		}), pctx.ErrInvalid, words...)
	}
	db.wantRows(`SELECT id FROM ` + table)
}

func onEachPostgres(t *testing.T, test func(t *testing.T, db *testDB)) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		if !db.is(onPostgres) {
			t.Skip("these are PostgreSQL's types")
		}
		test(t, db)
	})
}

func TestPostgreSQLsOwnTypesNeedNoTag(t *testing.T) {
	onEachPostgres(t, func(_ *testing.T, db *testDB) {
		for _, ddl := range []string{`TYPE spice AS ENUM ('mace', 'dill')`, `DOMAIN pause AS interval`, `DOMAIN labels AS text[]`, `DOMAIN paper AS jsonb`} {
			db.exec(`CREATE ` + ddl)
		}
		wantStoredAs(db, "wait", "interval", 90*time.Second, "00:01:30")
		wantStoredAs(db, "long_wait", "interval", time.Duration(math.MinInt64).Truncate(time.Microsecond), "-2562047:47:16.854775")
		wantStoredAs(db, "wait_in_domain", "pause", 90*time.Second, "00:01:30")
		wantStoredAs(db, "wait_as_clock", "time", 90*time.Minute, "01:30:00")
		wantStoredAs(db, "wait_as_number", "bigint", 90*time.Second+1, "90000000001")
		wantStoredAs(db, "waits", "pause[]", []time.Duration{time.Hour, -time.Millisecond}, "{01:00:00,-00:00:00.001}")
		wantStoredAs(db, "ip", "inet", net.ParseIP("2001:db8::1:2:34"), "2001:db8::1:2:34/128")
		wantStoredAs(db, "ip_as_bytes", "bytea", net.IP{192, 0, 2, 7}, `\xc0000207`)
		wantStoredAs(db, "ips", "inet[]", []net.IP{{192, 0, 2, 7}}, "{192.0.2.7}")
		wantStoredAs(db, "addr", "cidr", netip.MustParseAddr("192.0.2.7"), "192.0.2.7/32")
		wantStoredAs(db, "spices", "spice[]", []string{"mace", "dill"}, "{mace,dill}")
		wantStoredAs(db, "labelled", "labels", []string{"a,b", "NULL", ""}, `{"a,b","NULL",""}`)
		wantStoredAs(db, "papers", "paper", []string{"a,b"}, `["a,b"]`)
		wantStoredAs(db, "no_papers", "jsonb", []string{}, `[]`)
		wantStoredAs(db, "hashes", "numeric[]", []uint64{1, math.MaxUint64}, `{1,18446744073709551615}`)
		wantStoredAs(db, "forever", "timestamptz", pgtype.Timestamptz{InfinityModifier: pgtype.Infinity, Valid: true}, "infinity")

		wantRefusedOn(db, "nanoseconds", "interval", time.Second+1, "Truncate")
		wantRefusedOn(db, "listed_nanoseconds", "interval[]", []time.Duration{1}, "Truncate")
		wantRefusedOn(db, "zoned", "inet", netip.MustParseAddr("fe80::1%eth0"))
		wantUnreadable[time.Duration](db, "months", "interval", "'1 month'", "no months")
		wantUnreadable[time.Duration](db, "ages", "interval", "'200000 days'", "292 years")
		wantUnreadable[net.IP](db, "masked", "inet", "'192.168.10.10/24'", "netip.Prefix")
		wantUnreadable[netip.Addr](db, "masked_addr", "inet", "'192.168.10.10/24'", "cannot be read")
		wantUnreadable[[]int](db, "grid", "int[]", "'{{1},{2}}'", "one dimension")
		wantUnreadable[[]int](db, "shifted", "int[]", "'[0:1]={1,2}'", "starts at 1")
		wantUnreadable[[]int](db, "holes", "int[]", "'{1,NULL}'", "cannot hold NULL")
	})
}

func TestAnIntervalIsReadInEitherStyle(t *testing.T) {
	onPostgres.Need(t)
	db := newTestDB(t, onPostgres)
	boxOn[time.Duration](db, "box", "interval")
	db.exec(`INSERT INTO box VALUES (1, '-2 days +03:08:09.5', 1), (2, '1 day -00:00:00.25', 1), (3, '0', 1), (4, '3 days', 1)`)
	for _, style := range []string{"postgres", "iso_8601"} {
		styled := db.reopen(withParameter(db.dsn, "intervalstyle="+style))
		f := styled.mapOnly(pctx.Config{}, pctx.Entity[boxed[time.Duration]]{Table: "box"})
		ctx, _ := styled.begin(f)
		v := repo.Field(func(b *boxed[time.Duration]) *time.Duration { return &b.V })
		boxes := repo.MustNew[boxed[time.Duration], int64](f)
		equal(t, style, fmt.Sprint(got(repo.Values(ctx, boxes.Query(), v)).ok(t)), "[-44h51m50.5s 23h59m59.75s 0s 72h0m0s]")
		equal(t, "longer than a day", keysIn(boxes, got(boxes.Where(v.Gt(24*time.Hour)).All(ctx)).ok(t)), []int64{4})
		equal(t, "in a fragment", keysIn(boxes, got(boxes.Where(repo.SQL[boxed[time.Duration]]("v > ?::interval", 24*time.Hour)).All(ctx)).ok(t)), []int64{4})
	}
}

func TestMySQLRefusesAValueThatItsColumnWouldMisread(t *testing.T) {
	onMariaDB.Need(t)
	db := newTestDB(t, onMariaDB)
	wantRefusedOn(db, "wait", "TIME", 90*time.Second, "type=time")
	wantRefusedOn(db, "ip", "VARCHAR(45)", net.IP{10, 1, 2, 3}, "type=varchar(45)")
	wantRefusedOn(db, "token", "BINARY(16)", uuid.New())
	wantText(t, fmt.Sprint(db.mapOnly(pctx.Config{}, pctx.Entity[boxed[uuid.UUID]]{Table: "token"}).ValidateSchema(db.ctx)), "tag it type=binary(16)")
}

func TestAUUIDKeyLivesInSixteenBytes(t *testing.T) {
	type parcel struct {
		ID    uuid.UUID `db:"id,pk,auto,type=binary(16)"`
		Label string
	}
	type sticker struct {
		ID     int64            `db:"id,pk"`
		Parcel pctx.Ref[parcel] `db:"parcel_id"`
		Batch  uuid.UUID        `db:"batch,type=binary(16)"`
	}
	onMariaDB.Need(t)
	db := newTestDB(t, onMariaDB)
	f := db.factory(pctx.Entity[parcel]{}, pctx.Entity[sticker]{})
	must(t, f.ValidateSchema(db.ctx))
	old, made := uuid.MustParse("0190a1b2-c3d4-7e5f-8a9b-0c1d2e3f4aff"), &parcel{Label: "new"}
	db.exec(`INSERT INTO parcel VALUES (?, 'old')`, old[:])
	rows := []any{made}
	for id := range int64(10) {
		rows = append(rows, &sticker{ID: id + 1, Parcel: pctx.RefTo(made)})
	}
	db.seed(f, rows...)
	parcels := repo.MustNew[parcel, uuid.UUID](f)
	db.run(f, func(ctx context.Context, m *pctx.Manager) {
		first := got(parcels.FindByID(ctx, old)).ok(t)
		first.Label = "edited"
		for _, s := range got(repo.MustNew[sticker, int64](f).FindAll(ctx)).ok(t) {
			equal(t, "parcel", targetOf(ctx, t, &s.Parcel).ID, made.ID)
			s.Batch = old
			s.Parcel.Set(first)
		}
		many := append(slices.Repeat([]uuid.UUID{old}, 17_000), made.ID)
		equal(t, "in a long list", got(parcels.Where(repo.Field(func(p *parcel) *uuid.UUID { return &p.ID }).In(many...)).Count(ctx)).ok(t), 2)
		equal(t, "pages", len(seekAll(ctx, t, parcels.Query(), 1)), 2)
		must(t, parcels.DeleteByID(ctx, made.ID))
	})
	db.wantRows(`SELECT DISTINCT label, HEX(batch) FROM sticker JOIN parcel ON parcel.id = parcel_id`, "edited|0190A1B2C3D47E5F8A9B0C1D2E3F4AFF")
	db.wantRows(`SELECT count(*) FROM parcel`, "1")
}

func TestAllOfUint64IsAKeyWhereTheColumnHoldsIt(t *testing.T) {
	type chunk struct {
		Hash uint64 `db:"hash,pk,type=numeric(20)"`
		Size uint64 `db:"size,type=numeric(20)"`
	}
	size := repo.Field(func(c *chunk) *uint64 { return &c.Size })
	hash := repo.Field(func(c *chunk) *uint64 { return &c.Hash })
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE narrow (hash BIGINT PRIMARY KEY, size BIGINT NOT NULL)`)
		signed := db.mapOnly(pctx.Config{}, pctx.Entity[chunk]{Table: "narrow"})
		db.seed(signed, &chunk{Hash: math.MaxInt64})
		db.run(signed, func(ctx context.Context, _ *pctx.Manager) {
			chunks := repo.MustNew[chunk, uint64](signed)
			got(chunks.FindByID(ctx, 1<<63)).fails(t, pctx.ErrNotFound)
			got(chunks.Where(hash.Lt(1<<63)).Count(ctx)).is(t, 1)
			got(chunks.Where(hash.In(append(make([]uint64, 20), 1<<63, math.MaxInt64)...)).Count(ctx)).is(t, 1)
		})
		wantErr(t, db.try(signed, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &chunk{Hash: 1 << 63}) }), pctx.ErrInvalid)
		wantErr(t, db.try(signed, func(ctx context.Context, _ *pctx.Manager) error {
			return errOf(repo.MustNew[chunk, uint64](signed).Query().AllRows().Update(ctx, size.Set(1<<63)))
		}), pctx.ErrInvalid)
		if db.is(onSQLite) {
			return
		}

		db.exec(`CREATE TABLE chunk (hash ` + db.pick("", "numeric(20)", "BIGINT UNSIGNED") + ` PRIMARY KEY, size BIGINT NOT NULL)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[chunk]{})
		db.seed(f, &chunk{Hash: 1}, &chunk{Hash: math.MaxUint64 - 1}, &chunk{Hash: math.MaxUint64}, &chunk{Hash: 1 << 63})
		chunks := repo.MustNew[chunk, uint64](f)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			got(chunks.FindByID(ctx, math.MaxUint64)).ok(t).Size = 7
			equal(t, "found", len(got(chunks.FindAllByID(ctx, []uint64{1, 1 << 63, 1<<63 + 1})).ok(t)), 2)
			got(chunks.Where(hash.In(append(make([]uint64, 17_000), 1, math.MaxUint64)...)).Count(ctx)).is(t, 2)
			must(t, chunks.DeleteByID(ctx, math.MaxUint64-1))
		})
		db.wantRows(`SELECT hash, size FROM chunk ORDER BY hash`, "1|0", "9223372036854775808|0", "18446744073709551615|7")
	})
}

// localDay is a date whose Value is its midnight in its own zone, as several date packages have it.
type localDay time.Time

func (d localDay) Value() (driver.Value, error) {
	year, month, day := time.Time(d).Date()
	return time.Date(year, month, day, 0, 0, 0, 0, time.Time(d).Location()), nil
}

func (d *localDay) Scan(src any) error {
	at, ok := src.(time.Time)
	if *d = localDay(at); !ok {
		return fmt.Errorf("cannot scan a %T", src)
	}
	return nil
}

// civilDay is a date that is known only by its text.
type civilDay struct{ year, month, day int }

func (d civilDay) MarshalText() ([]byte, error) {
	return fmt.Appendf(nil, "%04d-%02d-%02d", d.year, d.month, d.day), nil
}

func (d *civilDay) UnmarshalText(text []byte) error {
	at, err := time.Parse(time.DateOnly, string(text))
	*d = civilDay{at.Year(), int(at.Month()), at.Day()}
	return err
}

func TestADateKeepsItsDayAndAClockItsHourInEveryZone(t *testing.T) {
	type diary struct {
		ID     int64      `db:"id,pk"`
		Tagged *time.Time `db:"tagged,type=date"`
		Own    localDay
		Pgx    pgtype.Date
		Civil  civilDay
		Opens  time.Time  `db:"opens,type=time(0)"`
		Stamp  *time.Time `db:"stamp"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE diary (id BIGINT PRIMARY KEY, tagged DATE, own DATE NOT NULL, pgx DATE, civil DATE NOT NULL, opens TIME(0) NOT NULL, stamp ` +
			db.pick("DATETIME", "timestamptz", "DATETIME(6)") + `)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[diary]{})
		must(t, f.ValidateSchema(db.ctx))
		diaries, day := repo.MustNew[diary, int64](f), time.Date(2024, 5, 1, 0, 0, 0, 0, time.UTC)
		for i, hours := range []int{14, -11, 0} {
			start := time.Date(2024, 5, 1, 0, 0, 0, 0, time.FixedZone("", hours*3600))
			late, shared := start.Add(23*time.Hour+30*time.Minute+time.Millisecond), new(start)
			e := &diary{int64(i + 1), shared, localDay(late), pgtype.Date{Time: late, Valid: true}, civilDay{2024, 5, 1}, late, shared}
			db.seed(f, e)
			want := &diary{e.ID, &day, localDay(day), pgtype.Date{Time: day, Valid: true}, e.Civil, time.Date(2000, 1, 1, 23, 30, 0, 0, time.UTC), new(start.UTC())}
			equal(t, "after the flush", e, want)
			db.run(f, func(ctx context.Context, m *pctx.Manager) {
				equal(t, "row", find[diary](ctx, t, m, e.ID), want)
				got(diaries.Where(
					repo.PtrField(func(d *diary) **time.Time { return &d.Tagged }).Eq(start),
					repo.Field(func(d *diary) *pgtype.Date { return &d.Pgx }).Eq(pgtype.Date{Time: start, Valid: true}),
					repo.Field(func(d *diary) *time.Time { return &d.Opens }).Gt(start.Add(23*time.Hour)),
				).Count(ctx)).is(t, e.ID)
			})
			db.wantSent(counts{Select: 2})
		}
		db.wantRows(`SELECT count(*) FROM diary WHERE date(tagged) = '2024-05-01' AND date(own) = '2024-05-01' AND date(pgx) = '2024-05-01' AND civil = '2024-05-01'`, "3")
	})
}

func TestAUnixTimeIsAnIntegerEverywhere(t *testing.T) {
	type ping struct {
		ID      int64      `db:"id,pk"`
		At      *time.Time `db:"at,unix,index"`
		Updated time.Time  `db:"updated,updated,unix=ms"`
	}
	at := repo.PtrField(func(p *ping) **time.Time { return &p.At })
	eachDatabase(t, func(t *testing.T, db *testDB) {
		now := time.UnixMilli(1_700_000_000_123).Add(456)
		f := db.factoryWith(pctx.Config{Now: func() time.Time { return now }}, pctx.Entity[ping]{})
		must(t, f.ValidateSchema(db.ctx))
		var rows []any
		for id := range int64(12) {
			rows = append(rows, &ping{ID: id + 1, At: new(time.Unix(id-1, 999))})
		}
		for range 2 { // PostgreSQL is sent the second batch in binary
			db.exec(`DELETE FROM ping`)
			db.seed(f, rows...)
			db.wantRows(`SELECT at, updated FROM ping WHERE id = 1`, "-1|1700000000123")
		}
		equal(t, "after the flush", rows[0], any(&ping{1, new(time.Unix(-1, 0).UTC()), time.UnixMilli(1_700_000_000_123).UTC()}))
		pings := repo.MustNew[ping, int64](f)
		now = now.Add(time.Second)
		db.run(f, func(ctx context.Context, _ *pctx.Manager) {
			got(repo.Scalar(ctx, pings.Query(), repo.Max(at))).is(t, time.Unix(10, 0).UTC())
			got(pings.Where(at.Gt(time.Unix(1, 0))).Delete(ctx)).is(t, 9)
			got(pings.Where(at.Eq(time.Unix(1, 0))).Update(ctx, at.Set(time.Unix(40, 0)))).is(t, 1)
			got(pings.Where(repo.Less(repo.Value[ping](time.Unix(39, 0)), at)).Update(ctx, at.SetTo(repo.Value[ping](time.Unix(50, 0))))).is(t, 1)
			got(pings.Where(repo.Less(at, repo.SQLExpr[ping, time.Time]("CURRENT_TIMESTAMP"))).Count(ctx)).fails(t, pctx.ErrUsage, "integer")
		})
		db.wantRows(`SELECT at, updated FROM ping WHERE id = 3`, "50|1700000001123")
		db.exec(`UPDATE ping SET at = updated`)
		wantText(t, fmt.Sprint(db.try(f, func(ctx context.Context, _ *pctx.Manager) error { return errOf(pings.FindAll(ctx)) })), "unix=ms")
	})
}

func TestASliceInAFragmentIsOneValueWhereAnArrayGoes(t *testing.T) {
	type recipe struct {
		ID     int64    `db:"id,pk"`
		Spices []string `db:"spices,required"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[recipe]{})
		db.seed(f, &recipe{1, []string{"mace", "a,b"}}, &recipe{2, nil}, &recipe{3, []string{"dill"}})
		db.wantRows(`SELECT spices FROM recipe WHERE id < 3 ORDER BY id`, db.pick(`["mace","a,b"]`, `{mace,"a,b"}`, `["mace","a,b"]`), db.pick("[]", "{}", "[]"))
		recipes := repo.MustNew[recipe, int64](f)
		ctx, _ := db.begin(f)
		want := func(sql string, arg any, ids ...int64) {
			t.Helper()
			equal(t, sql, keysIn(recipes, got(recipes.Where(repo.SQL[recipe](sql, arg)).All(ctx)).ok(t)), append([]int64{}, ids...))
		}
		anyOf := db.pick("id IN (SELECT value FROM json_each(?))", "id = ANY(?)", "id IN (SELECT n FROM JSON_TABLE(?, '$[*]' COLUMNS (n INT PATH '$')) j)")
		want(anyOf, []int64{1, 3}, 1, 3)
		want(anyOf, []any{2}, 2)
		want(anyOf, []int64(nil))
		want("id IN (?)", []int64{1, 3}, 1, 3)
		want("id = ?", []int64{2}, 2)
		if db.is(onPostgres) {
			want("id = ANY(ARRAY[?])", []int64{1, 3}, 1, 3)
			want("id IN (?::int)", []int64{1, 3}, 1, 3)
			want("spices = ?::text[]", []string{"dill"}, 3)
			want("spices && ?", []string{"a,b", "x"}, 1)
			want("? <@ spices", []string{"dill"}, 3)
			want("id IN (SELECT * FROM unnest(?::int[]))", []int{2, 3}, 2, 3)
			want("to_jsonb(spices) @> ?", []string{"mace"}, 1)
		}
	})
}

func TestATagThatDoesNotSuitItsTypeIsRefused(t *testing.T) {
	type (
		stamped struct {
			time.Time
			Who string
		}
		muddle struct {
			IDs    []int64 `db:"ids,pk"`
			Grid   [][]int
			Signed stamped
			Memos  []pctx.Ref[memo]
			Count  int64     `db:"count,unix"`
			Nanos  time.Time `db:"nanos,unix=ns"`
			Made   time.Time `db:"made,created,type=time"`
		}
	)
	wantText(t, refusal(t, newTestDB(t, onSQLite).Database, pctx.Entity[muddle]{}),
		"IDs is a key", "Grid has type", "Signed has type", "Memos has type", "Count is tagged unix", "unix=ns", "Made is tagged created")
}
