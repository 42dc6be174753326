package integration

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

func TestACreatedSchemaValidates(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.mapOnly(pctx.Config{}, pctx.Entity[everyValue]{}, pctx.Entity[ticket]{}, pctx.Entity[stamped]{},
			pctx.Entity[stepChild]{}, pctx.Entity[stepParent]{})
		err := f.ValidateSchema(db.ctx)
		if err == nil {
			t.Fatal("an empty database passed validation")
		}
		wantText(t, err.Error(), "every_value", "ticket", "stamped", "step_child", "step_parent")
		must(t, f.CreateSchema(db.ctx))
		must(t, f.ValidateSchema(db.ctx))
		equal(t, "findings", got(f.CheckSchema(db.ctx)).ok(t), nil)
	})
}

func TestCreateSchemaAddsMissingTablesAndAltersNone(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE memo (id BIGINT PRIMARY KEY, legacy TEXT)`)
		db.exec(`INSERT INTO memo VALUES (1, 'kept')`)
		f := db.factory(pctx.Entity[memo]{}, pctx.Entity[member]{})
		db.seed(f, &member{ID: 1})
		must(t, f.CreateSchema(db.ctx))
		db.wantRows(`SELECT * FROM memo`, "1|kept")
		db.wantRows(`SELECT id FROM "member"`, "1")
	})
}

func TestConcurrentCreateSchemaSucceedsEverywhere(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		var factories []*pctx.Factory
		for range 4 {
			factories = append(factories, db.reopen(db.dsn).mapOnly(pctx.Config{},
				pctx.Entity[ticket]{}, pctx.Entity[stepChild]{}, pctx.Entity[stepParent]{}))
		}
		together(t, len(factories), func(i int) error {
			if err := factories[i].CreateSchema(db.ctx); err != nil {
				return err
			}
			return factories[i].ValidateSchema(db.ctx)
		})
	})
}

func TestCreatedTablesEnforceTheMapping(t *testing.T) {
	type HTTPRoute struct {
		ID      int64  `db:"id,pk"`
		Method  string `db:"method,unique=route"`
		URLPath string `db:",unique=route"`
		OwnerID *int64
		Cache   func() `db:"-"`
		hits    int
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[HTTPRoute]{})
		db.seed(f, &HTTPRoute{ID: 1, Method: "GET", URLPath: "/a", hits: 1}, &HTTPRoute{ID: 2, Method: "PUT", URLPath: "/a"},
			&HTTPRoute{ID: 3, Method: "GET", URLPath: "/A"})
		db.wantRows(`SELECT * FROM http_route WHERE id = 1 AND owner_id IS NULL`, "1|GET|/a|NULL")
		for _, values := range []string{`(1, 'POST', '/b')`, `(4, 'GET', '/a')`, `(4, NULL, '/b')`} {
			if _, err := db.outside.Exec(`INSERT INTO http_route (id, method, url_path) VALUES ` + values); err == nil {
				t.Errorf("the table took %s", values)
			}
		}
		db.run(f, func(ctx context.Context, m *pctx.Manager) {
			e := find[HTTPRoute](ctx, t, m, 1)
			e.hits, e.Cache = 7, func() {}
			must(t, m.Refresh(ctx, e))
			equal(t, "unmapped field after Refresh", e.hits, 7)
		})
		db.wantSent(counts{Select: 2})
	})
}

func TestValidateSchemaListsEveryMismatch(t *testing.T) {
	type drifted struct {
		ID       int64     `db:"id,pk"`
		Missing  string    `db:"not_there"`
		Mistyped time.Time `db:"mistyped"`
		Strict   int64     `db:"may_be_null"`
		Email    string    `db:"not_unique,unique"`
		Fine     string    `db:"all_fine"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE drifted (id BIGINT PRIMARY KEY, mistyped BIGINT NOT NULL, may_be_null BIGINT, not_unique VARCHAR(40) NOT NULL,
			all_fine TEXT NOT NULL, unmapped_required BIGINT NOT NULL, harmless_default BIGINT NOT NULL DEFAULT 0, harmless_null TEXT)`)
		db.exec(`CREATE TABLE memo (id BIGINT NOT NULL, body TEXT NOT NULL)`)
		db.exec(`CREATE TABLE step_parent (id BIGINT NOT NULL PRIMARY KEY, name TEXT NOT NULL)`)
		err := db.mapOnly(pctx.Config{}, pctx.Entity[drifted]{}, pctx.Entity[memo]{}, pctx.Entity[stepParent]{}).ValidateSchema(db.ctx)
		if err == nil {
			t.Fatal("the schema passed validation")
		}
		wantText(t, err.Error(), "not_there", "mistyped", "may_be_null", "not_unique", "unmapped_required", "memo", "step_parent")
		if text := err.Error(); strings.Contains(text, "all_fine") || strings.Contains(text, "harmless") {
			t.Errorf("a column that works is listed: %v", err)
		}
	})
}

func TestValidateSchemaReportsAColumnThatWouldRoundTimes(t *testing.T) {
	type visit struct {
		ID int64     `db:"id,pk"`
		At time.Time `db:"seen_at"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite's columns have no precision")
		db.exec(`CREATE TABLE visit (id BIGINT PRIMARY KEY, seen_at ` + db.pick("", "timestamptz(0)", "DATETIME") + ` NOT NULL)`)
		err := db.mapOnly(pctx.Config{}, pctx.Entity[visit]{}).ValidateSchema(db.ctx)
		if err == nil {
			t.Fatal("the schema passed validation")
		}
		wantText(t, err.Error(), "seen_at", "precision")
	})
}

func TestARowThatDoesNotFitItsStructIsAnErrorNamingTheField(t *testing.T) {
	type narrow struct {
		ID    int64          `db:"id,pk"`
		Small int8           `db:"small"`
		Doc   map[string]int `db:"doc,json"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE narrow (id BIGINT PRIMARY KEY, small BIGINT, doc TEXT)`)
		db.exec(`INSERT INTO narrow VALUES (1, NULL, NULL), (2, 128, NULL), (3, 0, '[1]'), (4, 0, '{')`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[narrow]{})
		for id, field := range map[int]string{1: "Small", 2: "Small", 3: "Doc", 4: "Doc"} {
			ctx, m := db.begin(f)
			for range 2 { // the half-read entity must not have been kept
				e, err := pctx.Find[narrow](ctx, m, id)
				if err == nil {
					t.Fatalf("row %d was read as %+v", id, e)
				}
				wantText(t, err.Error(), "narrow", field)
			}
		}
	})
}

func TestValidateSchemaReportsColumnsThatAlterValuesAndPassesPlainOnes(t *testing.T) {
	type altered struct {
		Code    string          `db:"padded_key,pk"`
		Label   string          `db:"padded_label"`
		Ratio   float64         `db:"single_ratio"`
		Weight  float64         `db:"whole_weight"`
		Price   decimal.Decimal `db:"whole_price"`
		Born    time.Time       `db:"dayless_seconds,precision=0"`
		Fine    float32         `db:"fine_ratio"`
		Cost    decimal.Decimal `db:"fine_cost"`
		Rate    float64         `db:"fine_rate"`
		Units   decimal.Decimal `db:"fine_units,size=10"`
		Day     time.Time       `db:"fine_day"`
		Due     time.Time       `db:"fine_due,type=date"`
		Country string          `db:"fine_country"`
		Hash    string          `db:"fine_hash,type=char(8)"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite's columns neither round nor pad")
		single := db.pick("", "real", "FLOAT")
		db.exec(strings.ReplaceAll(`CREATE TABLE altered (padded_key CHAR(2); padded_label CHAR(5); single_ratio `+single+`;
			whole_weight NUMERIC(10); whole_price NUMERIC(10); dayless_seconds DATE; fine_ratio `+single+`; fine_cost NUMERIC(10,2);
			fine_rate NUMERIC(10,2); fine_units NUMERIC(10); fine_day DATE; fine_due DATE; fine_country CHAR(2); fine_hash CHAR(8);
			PRIMARY KEY (padded_key))`, ";", " NOT NULL,"))
		text := fmt.Sprint(db.mapOnly(pctx.Config{}, pctx.Entity[altered]{}).ValidateSchema(db.ctx))
		wantText(t, text, "single_ratio", "float32", "whole_weight", "whole_price", "dayless_seconds", "type=date")
		if db.is(onPostgres) {
			wantText(t, text, "padded_key", "padded_label", "varchar(5)")
		}
		if strings.Contains(text, "fine_") || db.is(onMariaDB) && strings.Contains(text, "padded_") {
			t.Errorf("a column that works is listed: %s", text)
		}
	})
}

func TestADeclaredDateOrCharColumnRefusesWhatItWouldAlter(t *testing.T) {
	type permit struct {
		ID     int64     `db:"id,pk"`
		Due    time.Time `db:"due,type=date"`
		Code   string    `db:"code,type=char(4)"`
		Issued time.Time `db:"issued,created,type=date"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.factory(pctx.Entity[permit]{})
		must(t, f.ValidateSchema(db.ctx))
		day := time.Date(2000, 5, 5, 0, 0, 0, 0, time.UTC)
		for cure, bad := range map[string]*permit{
			"midnight UTC":         {ID: 1, Code: "abcd", Due: time.Date(2000, 5, 5, 0, 30, 0, 0, time.FixedZone("", 3600))},
			"exactly 4 characters": {ID: 1, Code: "ab", Due: day},
		} {
			wantErr(t, db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, bad) }), pctx.ErrInvalid, cure)
		}
		good := &permit{ID: 1, Code: "abcé", Due: day}
		db.seed(f, good)
		db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "row", find[permit](ctx, t, m, 1), good) })
	})
}

func TestAMissingTableSaysHowToCreateIt(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		f := db.mapOnly(pctx.Config{}, pctx.Entity[memo]{})
		for _, work := range []func(context.Context, *pctx.Manager) error{
			func(ctx context.Context, m *pctx.Manager) error { return errOf(pctx.Find[memo](ctx, m, 1)) },
			func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &memo{ID: 1}) },
		} {
			wantText(t, fmt.Sprint(db.try(f, work)), "memo", "CreateSchema", "migrations")
		}
	})
}
