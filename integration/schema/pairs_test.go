package schema

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

type box[V any] struct {
	ID int64 `db:"id,pk"`
	V  V     `db:"v"`
}

func boxOn[V any](db *testDB, column string) *pctx.Factory {
	db.Helper()
	db.exec(`DROP TABLE IF EXISTS box`, `CREATE TABLE box (id BIGINT PRIMARY KEY, v `+column+`)`)
	return reopened[V](db)
}

// reopened takes a new pool, since the old one may have prepared statements for the column's earlier type.
func reopened[V any](db *testDB) *pctx.Factory {
	db.Helper()
	db.pool = db.kind.Open(db, db.dsn)
	return db.mapped(pctx.Entity[box[V]]{Table: "box"})
}

// roundTrips reports whether a value is read back as it was written.
func roundTrips[V any](db *testDB, f *pctx.Factory, id int64, v V) (same bool) {
	db.Helper()
	if db.store(f, &box[V]{id, v}) == nil {
		db.run(f, func(u unit) { same = fmt.Sprint(find[box[V]](u, id).V) == fmt.Sprint(v) })
	}
	return same
}

// wantAltered checks that a column alters a value, that this is found, and that after the finding's SQL it does not.
// An empty column is for a database that has no such type.
func wantAltered[V any](db *testDB, column string, v V, severity, tag string) {
	if column == "" {
		return
	}
	db.sub(fmt.Sprintf("%T on %s", v, column), func(db *testDB) {
		f := boxOn[V](db, column+map[bool]string{false: " NOT NULL"}[reflect.TypeFor[V]().Kind() == reflect.Slice])
		finding := db.wantFindings(f, severity+" altered values box.v"+strings.TrimSuffix(" ["+tag+"]", " []"))[0]
		db.equal("the value is kept before", roundTrips(db, f, 1, v), false)
		if finding.SQL == nil && tag != "" {
			return
		}
		db.cure(f)
		db.equal("the value is kept after", roundTrips(db, reopened[V](db), 2, v), true)
	})
}

func TestAColumnThatAltersValuesIsFoundAndItsSQLStopsThat(t *testing.T) {
	moment, long := time.Date(2020, 1, 2, 3, 4, 5, 678_000_000, time.UTC), decimal.RequireFromString("1234567890.1234567891")
	eachDatabase(t, func(db *testDB) {
		wantAltered(db, db.pick("", "date", "DATE"), moment, "warning", "type=date")
		wantAltered(db, db.pick("", "timestamp(0)", "DATETIME"), moment, "warning", "precision=0")
		wantAltered(db, db.pick("", "numeric(10,2)", "DECIMAL(10,2)"), decimal.New(1005, -3), "warning", "size=10,scale=2")
		wantAltered(db, db.pick("", "numeric(10)", "DECIMAL(10)"), decimal.New(15, -1), "error", "size=10")
		wantAltered(db, db.pick("", "int", "INT"), decimal.New(15, -1), "error", "size=19")
		wantAltered(db, db.pick("DECIMAL(20,10)", "float8", "DOUBLE"), long, "warning", "")
		wantAltered(db, db.pick("", "numeric(10,2)", "DOUBLE(10,2)"), 0.125, "warning", "")
		wantAltered(db, db.pick("", "numeric(10)", "DECIMAL(10)"), 0.125, "error", "")
		wantAltered(db, db.pick("", "real", "FLOAT"), math.Pi, "warning", "")
		wantAltered(db, db.pick("", "real[]", ""), []float64{math.Pi}, "warning", "")
		wantAltered(db, db.pick("", "numeric", ""), "007", "warning", "decimal")
		wantAltered(db, db.pick("", "char(2)", ""), "a", "warning", "type=char(2)")
		wantAltered(db, db.pick("", "", "CHAR(2)"), "a ", "advice", "")
		wantAltered(db, db.pick("", "jsonb", ""), `{"a":1}`, "advice", "type=jsonb")
		wantAltered(db, db.pick("", "", "SET('a','b')"), "b,a", "advice", "type=set('a','b')")
		wantAltered(db, db.pick("", "", "BINARY(4)"), []byte{1}, "warning", "type=binary(4)")
		wantAltered(db, db.pick("", "", "YEAR"), int16(5), "warning", "")
		wantAltered(db, db.pick("", "interval(0)", ""), 1500*time.Millisecond, "warning", "type=interval(0)")
	})
}

func TestTheTagsOfFindingsCureThem(t *testing.T) {
	type (
		before struct {
			ID                     int64 `db:"id,pk"`
			Day, At, Opens, Second time.Time
			Price, Units           decimal.Decimal
			Code, Number, Doc      string
			Token                  uuid.UUID
			Wait                   time.Duration
			Hash                   []byte
		}
		after struct {
			ID     int64           `db:"id,pk"`
			Day    time.Time       `db:"day,type=date"`
			At     time.Time       `db:"at,precision=0"`
			Opens  time.Time       `db:"opens,type=time(6)"`
			Second time.Time       `db:"second,unix"`
			Price  decimal.Decimal `db:"price,size=10,scale=2"`
			Units  decimal.Decimal `db:"units,size=19"`
			Code   string          `db:"code,type=char(2)"`
			Number string          `db:"number,decimal"`
			Doc    string          `db:"doc,type=jsonb"`
			Token  uuid.UUID       `db:"token,type=binary(16)"`
			Wait   time.Duration   `db:"wait,type=time(6)"`
			Hash   []byte          `db:"hash,type=binary(4)"`
		}
	)
	eachDatabase(t, func(db *testDB) {
		db.skipOn(onSQLite, "SQLite's columns neither round nor pad")
		db.exec(strings.ReplaceAll(`CREATE TABLE pairs (id BIGINT PRIMARY KEY, day DATE; opens TIME(6); second BIGINT; price NUMERIC(10,2); units BIGINT; wait TIME(6); `+db.pick("",
			`at timestamptz(0); code char(2); number numeric; doc jsonb; token uuid; hash bytea)`,
			`at DATETIME; code CHAR(2); number DECIMAL(65,30); doc TEXT; token BINARY(16); hash BINARY(4))`), ";", " NOT NULL,"))
		tagged := 0
		for _, finding := range db.findings(db.mapped(pctx.Entity[before]{Table: "pairs"})) {
			field, _ := reflect.TypeFor[after]().FieldByName(finding.Field)
			if finding.Tag != "" {
				tagged++
				db.equal("tag", finding.Column+","+strings.TrimSuffix(finding.Tag, " without time zone"), field.Tag.Get("db"))
			}
		}
		db.equal("findings with a tag", tagged, 9)
		f := db.mapped(pctx.Entity[after]{Table: "pairs"})
		db.wantFindings(f)
		db.wantErr(db.store(f, &after{ID: 1, Code: "ab", Doc: "1", Hash: []byte{1}}), pctx.ErrInvalid, "exactly 4 bytes")
		db.must(db.store(f, &after{ID: 1, Code: "ab", Doc: "1", Hash: []byte{1, 2, 3, 4}}))
	})
}

func TestValidateSchemaStillPassesThePairsThatPlainSchemasAreFullOf(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		for _, column := range []string{"NUMERIC(10,2)", "BIGINT"} {
			f := boxOn[decimal.Decimal](db, column+" NOT NULL")
			db.equal("findings", len(db.findings(f)), 1)
			db.must(f.ValidateSchema(db.Context()))
		}
	})
}

func TestWhatAnotherProgramLeftInSQLiteIsFoundAndConverted(t *testing.T) {
	type review struct {
		ID                 int64 `db:"id,pk"`
		At, Millis, Julian time.Time
		Seconds            time.Time `db:"seconds,unix"`
		Thousandths        time.Time `db:"thousandths,unix=ms"`
		Shown              bool
		Packed, Upper      uuid.UUID
		Name               string
		Stars              int64
	}
	db := open(t, onSQLite)
	at, id := time.Date(2020, 1, 2, 3, 4, 5, 0, time.UTC), uuid.MustParse("0190a1b2-c3d4-7e5f-8a9b-0c1d2e3f4a5b")
	db.exec(strings.ReplaceAll(`CREATE TABLE review (id INTEGER PRIMARY KEY, at DATETIME; millis DATETIME; julian DATETIME; seconds DATETIME; thousandths DATETIME;
		shown BOOLEAN; packed BLOB; upper TEXT; name TEXT; stars INTEGER NOT NULL)`, ";", " NOT NULL,"),
		fmt.Sprintf(`INSERT INTO review VALUES (1, %d, %d, julianday('%s'), '%[3]s', '%[3]s.25', 't', x'%x', upper('%s'), x'6162', '')`,
			at.Unix(), at.UnixMilli()+250, at.Format(time.DateTime), id[:], id))
	f := db.mapped(pctx.Entity[review]{})
	db.wantFindings(f, "error foreign form review.at [unix]", "error foreign form review.millis [unix=ms]", "error foreign form review.julian",
		"warning foreign form review.seconds", "warning foreign form review.thousandths", "warning foreign form review.shown", "warning foreign form review.packed",
		"warning foreign form review.upper", "warning foreign form review.name", "warning foreign form review.stars")
	db.cure(f, "warning foreign form review.stars")
	db.exec(`UPDATE review SET stars = 0`)
	later := at.Add(250 * time.Millisecond)
	want := review{1, at, later, at, at, later, true, id, id, "ab", 0}
	db.run(f, func(u unit) {
		db.equal("row", *find[review](u, 1), want)
		for field, v := range reflect.ValueOf(want).Fields() {
			column, err := repo.Named[review, any](field.Name)
			db.must(err)
			count, err := repo.MustNew[review, int64](f).Where(column.Eq(v.Interface())).Count(u.ctx)
			db.must(err)
			db.equal("rows found by "+field.Name, count, int64(1))
		}
	})
}

func TestAnUntaggedUint64TakesTheWholeRangeOfItsColumnAndNoMore(t *testing.T) {
	hash := repo.Field(func(b *box[uint64]) *uint64 { return &b.V })
	rows := func(n int64) (entities []any) {
		for id := range n {
			entities = append(entities, &box[uint64]{n + id, math.MaxUint64 - uint64(n-1-id)<<62})
		}
		return entities
	}
	eachDatabase(t, func(db *testDB) {
		for _, column := range []string{"BIGINT", "INT", "DOUBLE PRECISION"} {
			f := boxOn[uint64](db, column+" NOT NULL")
			db.must(db.store(f, &box[uint64]{ID: 100}))
			for _, err := range []error{db.store(f, rows(1)...), db.store(f, rows(20)...), db.try(f, func(u unit) { find[box[uint64]](u, 100).V = 1<<63 + 1 })} {
				invalid, ok := errors.AsType[*pctx.ValidationError](err)
				if !ok || invalid.Fields[0].Field != "V" || !strings.Contains(err.Error(), "numeric(20) or bigint unsigned") {
					db.Errorf("on %s: %v", column, err)
				}
			}
			db.wantRows(`SELECT id FROM box WHERE v = 0`, "100")
			db.wantRows(`SELECT count(*) FROM box`, "1")
		}
		if db.kind == onSQLite {
			return // it has no wider column
		}

		f := boxOn[uint64](db, db.pick("", "numeric(20)", "BIGINT UNSIGNED")+" NOT NULL")
		db.wantFindings(f)
		db.must(db.store(f, rows(1)...))
		db.must(db.store(f, rows(20)...))
		db.run(f, func(u unit) {
			db.equal("value", find[box[uint64]](u, 1).V, uint64(math.MaxUint64))
			find[box[uint64]](u, 1).V--
			found, err := repo.MustNew[box[uint64], int64](f).Where(hash.Eq(math.MaxUint64 - 1)).One(u.ctx)
			db.must(err)
			db.equal("found", found.ID, int64(1))
		})
		db.wantRows(`SELECT v FROM box WHERE id IN (1, 38, 39) ORDER BY id`, "18446744073709551614", "13835058055282163711", "18446744073709551615")
		db.run(f, func(u unit) {
			_, err := repo.MustNew[box[uint64], int64](f).Query().AllRows().Update(u.ctx, hash.Set(1<<63))
			db.wantErr(err, pctx.ErrInvalid, "type=bigint unsigned")
		})
	})
}
