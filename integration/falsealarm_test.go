package integration

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/google/uuid"

	"github.com/steward/steward/pctx"
)

// wantVerdicts checks that ValidateSchema reports one mismatch for each of the texts, which that mismatch holds.
func wantVerdicts(db *testDB, f *pctx.Factory, texts ...string) {
	db.t.Helper()
	report := fmt.Sprint(f.ValidateSchema(db.ctx))
	if wantText(db.t, report, texts...); strings.Count(report, "\n") != len(texts) {
		db.t.Errorf("want %d mismatches: %s", len(texts), report)
	}
}

func TestAColumnThatATriggerFillsIsNoMismatch(t *testing.T) {
	type post struct {
		ID    int64 `db:"id,pk"`
		Title string
		Slug  string `db:"slug,generated"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.exec(`CREATE TABLE post (id BIGINT PRIMARY KEY, title TEXT NOT NULL, ` + db.pick(
			`slug TEXT`,
			`slug TEXT NOT NULL, "Length" INT NOT NULL, words tsvector NOT NULL`,
			`slug TEXT NOT NULL, "Length" INT NOT NULL`) + `, slug_kind INT NOT NULL)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[post]{})
		wantText(t, fmt.Sprint(f.ValidateSchema(db.ctx)), "post.slug ")
		switch {
		case db.is(onSQLite):
			db.exec(`CREATE TRIGGER fill AFTER INSERT ON post BEGIN UPDATE "post" SET title = title, "slug" = lower(NEW.title) WHERE id = NEW.id; END`)
		case db.is(onPostgres):
			db.exec(`CREATE FUNCTION fill() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
				IF NEW.slug_kind = 1 THEN RETURN NULL; END IF; -- NEW.slug_kind := 0;
				NEW.slug := lower(NEW.title); SELECT length(NEW.title) INTO NEW."Length"; RETURN NEW; END $$`)
			db.exec(`CREATE TRIGGER fill BEFORE INSERT ON post FOR EACH ROW EXECUTE FUNCTION fill()`)
			db.exec(`CREATE TRIGGER words BEFORE INSERT ON post FOR EACH ROW EXECUTE FUNCTION tsvector_update_trigger(words, 'pg_catalog.english', title)`)
		default:
			db.exec(`CREATE TRIGGER fill BEFORE INSERT ON post FOR EACH ROW SET NEW.slug = lower(NEW.title), NEW."Length" = IF(NEW.slug_kind = 1, 0, length(NEW.title))`)
		}
		wantVerdicts(db, f, "post.slug_kind is NOT NULL with no default")
		db.exec(`ALTER TABLE post ` + db.pick("DROP slug_kind", "ALTER slug_kind SET DEFAULT 0", "ALTER slug_kind SET DEFAULT 0"))
		wantVerdicts(db, f)
		e := &post{ID: 1, Title: "Hello"}
		db.seed(f, e)
		equal(t, "slug", e.Slug, "hello")
	})
}

func TestAUniqueIndexThatIgnoresCaseIsAUniqueConstraint(t *testing.T) {
	type login struct {
		ID     int64  `db:"id,pk"`
		Email  string `db:"email,unique"`
		Realm  int64  `db:"realm,unique=handle"`
		Handle string `db:"handle,unique=handle"`
		Phone  string `db:"phone,unique"`
	}
	eachDatabase(t, func(_ *testing.T, db *testDB) {
		db.skipOn(onMariaDB, "MariaDB has no index on an expression")
		db.exec(`CREATE TABLE login (id BIGINT PRIMARY KEY, email VARCHAR(40) NOT NULL, realm BIGINT NOT NULL, handle TEXT NOT NULL, phone TEXT NOT NULL)`)
		db.exec(`CREATE UNIQUE INDEX by_email ON login (lower(email))`)
		db.exec(`CREATE UNIQUE INDEX by_handle ON login (realm, UPPER("handle")) WHERE realm IN (1, 2)`)
		db.exec(`CREATE UNIQUE INDEX by_phone ON login (lower(phone || email))`)
		db.exec(`CREATE INDEX phones ON login (lower(phone))`)
		wantVerdicts(db, db.mapOnly(pctx.Config{}, pctx.Entity[login]{}), "no unique constraint on (phone)")
	})
}

func TestAPartitionedTableIsJudgedWithItsPartitions(t *testing.T) {
	type reading struct {
		ID   int64          `db:"id,pk,auto"`
		Year int32          `db:"year"`
		Memo pctx.Ref[memo] `db:"memo_id"`
	}
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite has no partitions")
		db.factory(pctx.Entity[memo]{})
		f := db.mapOnly(pctx.Config{}, pctx.Entity[memo]{}, pctx.Entity[reading]{})
		db.exec(`CREATE TABLE reading (id ` + db.pick("", "bigserial", "BIGINT AUTO_INCREMENT") + `, year INT NOT NULL, memo_id BIGINT, PRIMARY KEY (id, year)) ` +
			db.pick("", "PARTITION BY LIST (year)", "PARTITION BY HASH (year) PARTITIONS 2"))
		wantVerdicts(db, f, "no foreign key", "no index")
		if db.is(onPostgres) {
			for _, partition := range []string{`"This year"`, "other"} {
				db.exec(`CREATE TABLE ` + partition + ` PARTITION OF reading ` + map[bool]string{true: "DEFAULT", false: "FOR VALUES IN (2030)"}[partition == "other"])
				db.exec(`CREATE INDEX ON ` + partition + ` (memo_id)`)
			}
			db.exec(`ALTER TABLE other ADD FOREIGN KEY (memo_id) REFERENCES memo`)
			wantVerdicts(db, f, "no foreign key")
			db.exec(`ALTER TABLE "This year" ADD FOREIGN KEY (memo_id) REFERENCES memo`)
			wantVerdicts(db, f)
		}
		db.seed(f, &reading{Year: 2030})
		db.run(f, func(ctx context.Context, m *pctx.Manager) { find[reading](ctx, t, m, 1).Year++ })
		db.wantRows(`SELECT id, year FROM reading`, "1|2031")
	})
}

func TestWhatMySQLNeedsNoDefaultOrPrecisionForIsNoMismatch(t *testing.T) {
	type lamp struct {
		ID      uuid.UUID `db:"id,pk,auto"`
		Touched time.Time `db:"touched,generated"`
	}
	onMariaDB.Need(t)
	db := newTestDB(t, onMariaDB)
	db.exec(`CREATE TABLE lamp (id CHAR(36) PRIMARY KEY, touched TIMESTAMP NOT NULL DEFAULT CURRENT_TIMESTAMP)`)
	f, e := db.mapOnly(pctx.Config{}, pctx.Entity[lamp]{}), &lamp{}
	wantVerdicts(db, f)
	db.seed(f, e)
	db.run(f, func(ctx context.Context, m *pctx.Manager) { equal(t, "row", find[lamp](ctx, t, m, e.ID), e) })
}

func TestValidateSchemaReportsListsAndDurationsThatTheirColumnsWouldAlter(t *testing.T) {
	type plan struct {
		ID     int64 `db:"id,pk"`
		Counts []int
		Ratios []float64
		Names  []string
		Pause  time.Duration
		Term   time.Duration
		Whole  time.Duration `db:"whole,type=interval(0)"`
		Opens  time.Time
	}
	onEachPostgres(t, func(_ *testing.T, db *testDB) {
		db.exec(`CREATE TABLE plan (id bigint PRIMARY KEY, counts text[], ratios real[], names int, pause interval(0) NOT NULL,
			term interval day NOT NULL, whole interval(0) NOT NULL, opens time NOT NULL)`)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[plan]{})
		wantVerdicts(db, f, "counts is text[]", "ratios is real[]", "names is integer", "pause is interval(0)", "term is interval day", "tag it type=time without time zone")
		wantErr(db.t, db.try(f, func(ctx context.Context, m *pctx.Manager) error {
			return m.Persist(ctx, &plan{ID: 1, Whole: time.Millisecond})
		}), pctx.ErrInvalid, "multiple of 1s")
	})
}

func TestValidateSchemaReportsWhatAnotherProgramLeftInSQLite(t *testing.T) {
	type review struct {
		ID      int64 `db:"id,pk"`
		At      time.Time
		Shown   bool
		Seconds time.Time `db:"seconds,unix"`
	}
	db := newTestDB(t, onSQLite)
	for table, options := range map[string]string{"review": "", "clustered": "WITHOUT ROWID"} {
		db.exec(`CREATE TABLE ` + table + ` (id INTEGER PRIMARY KEY, twice AS (id * 2), at DATETIME NOT NULL, shown BOOLEAN NOT NULL, seconds DATETIME NOT NULL) ` + options)
		f := db.mapOnly(pctx.Config{}, pctx.Entity[review]{Table: table})
		db.exec(`INSERT INTO `+table+` SELECT key + 2, CURRENT_TIMESTAMP, true, unixepoch() FROM json_each(?)`, "["+strings.Repeat("0,", 300)+"0]")
		wantVerdicts(db, f)
		db.exec(`INSERT INTO `+table+` VALUES (?, unixepoch(), 't', CURRENT_TIMESTAMP)`, map[string]int{"review": 1000, "clustered": 1}[table])
		wantVerdicts(db, f, "at has times as numbers", "shown has booleans as text", "seconds has times as text")
	}
}
