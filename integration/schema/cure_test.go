package schema

import (
	"slices"
	"testing"
	"time"

	"github.com/google/uuid"
	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
)

func TestTheSQLOfMissingTablesMakesThemThoughTheyReferToEachOther(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		f := db.mapped(contacts, pctx.Entity[hen]{}, pctx.Entity[egg]{}, pctx.Entity[shelf]{}, pctx.Entity[memberRuleReader]{Table: "reader"})
		for _, finding := range db.wantFindings(f, "error missing table contact", "error missing table hen", "error missing table egg",
			"error missing table shelf", "error missing table reader", "error missing table visit") {
			db.must(db.apply(finding))
		}
		db.wantFindings(f, "warning foreign key egg.hen_id")
		db.cure(f)
	})
}

type (
	hen struct {
		ID  int64 `db:"id,pk,auto"`
		Egg pctx.Ref[egg]
	}
	egg struct {
		ID  int64 `db:"id,pk,auto"`
		Hen pctx.Ref[hen]
	}
)

func TestEachFindingsSQLCuresItAndKeepsTheRows(t *testing.T) {
	type drifted struct {
		ID      int64  `db:"id,pk,auto"`
		Name    string `db:"name,unique,size=20"`
		Note    *string
		Count   int64
		Code    string
		Days    int32     `db:"days,default=3"`
		Seen    time.Time `db:"seen,default=now"`
		Added   string    `db:"added,index"`
		Since   time.Time
		Token   uuid.UUID
		Flag    bool
		Amount  decimal.Decimal
		Kind    string    `db:"kind,default=plain"`
		Created time.Time `db:"created_on,default=now"`
		Shelf   pctx.Ref[shelf]
	}
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE shelf (id BIGINT NOT NULL)`, `CREATE TABLE drifted (id BIGINT NOT NULL PRIMARY KEY, name VARCHAR(20) DEFAULT 'it''s',
			note VARCHAR(9) NOT NULL, count VARCHAR(9) NOT NULL, code INT NOT NULL, days INT NOT NULL, seen {time} NOT NULL, legacy INT NOT NULL CHECK (legacy > 0))`,
			`INSERT INTO drifted VALUES (0, 'a', 'n', '12', 7, 1, '2020-01-02 03:04:05', 5), (8, 'b', 'o', '-3', 8, 2, '2020-01-02 03:04:05', 6)`)
		f := db.mapped(pctx.Entity[shelf]{}, pctx.Entity[drifted]{})
		want := []string{"error key shelf", "error default drifted.id", "error null drifted.name", "error unique drifted.name", "warning null drifted.note [required]",
			"error type drifted.count", "error type drifted.code", "error default drifted.days", "error default drifted.seen", "error unmapped column drifted.legacy"}
		for _, column := range []string{"added", "since", "token", "flag", "amount", "kind", "created_on", "shelf_id"} {
			want = append(want, "error missing column drifted."+column)
		}
		for _, finding := range db.wantFindings(f, want...) {
			if finding.SQL == nil || finding.Entity != finding.Table || finding.Field == "" && finding.Column != "" && finding.Column != "legacy" {
				db.Errorf("a finding lacks something: %#v", finding)
			}
		}
		db.cure(f)
		db.must(f.ValidateSchema(db.Context()))

		added := &drifted{Name: "c"}
		db.must(db.store(f, added))
		db.wantRows(`SELECT id, name, note, count, code, days, legacy, added, kind FROM drifted ORDER BY id`,
			"0|a|n|12|7|1|5||plain", "8|b|o|-3|8|2|6||plain", "9|c|NULL|0||3|NULL||plain")
		db.run(f, func(u unit) {
			old := find[drifted](u, 8)
			db.equal("values of an old row", []any{old.Since, old.Token, old.Flag, old.Amount.String(), old.Seen.Format(time.DateTime)},
				[]any{time.Time{}, uuid.UUID{}, false, "0", "2020-01-02 03:04:05"})
		})
		db.refuses(`UPDATE drifted SET legacy = 0`)
		db.exec(`INSERT INTO drifted (count, code, added, since, token, flag, amount) SELECT count, code, added, since, token, flag, amount FROM drifted WHERE id = 8`)
		db.wantRows(`SELECT name FROM drifted WHERE id > 9`, "it's")
	})
}

func TestAKeyThatIsNotTheTablesOwnIsMadeUnique(t *testing.T) {
	type parcel struct {
		ID uuid.UUID `db:"id,pk,auto"`
	}
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE parcel (number {id}, id ` + db.pick("TEXT", "uuid", "CHAR(36)") + ` NOT NULL)`)
		f := db.mapped(pctx.Entity[parcel]{})
		db.wantFindings(f, "error key parcel", db.pick("error default parcel.id", "error default parcel.id", ""))
		db.cure(f)
		db.must(db.store(f, &parcel{}, &parcel{}))
		db.refuses(`INSERT INTO parcel (id) SELECT id FROM parcel`)
	})
}

func TestAComputedColumnThatIsMappedAsAnOrdinaryOneIsAnError(t *testing.T) {
	type (
		written struct {
			ID    int64 `db:"id,pk"`
			Twice *int64
		}
		read struct {
			ID    int64  `db:"id,pk"`
			Twice *int64 `db:"twice,generated"`
		}
	)
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE pair (id BIGINT PRIMARY KEY, twice BIGINT GENERATED ALWAYS AS (id * 2) STORED)`)
		before, after := db.mapped(pctx.Entity[written]{Table: "pair"}), db.mapped(pctx.Entity[read]{Table: "pair"})
		db.wantFindings(before, "error default pair.twice [generated]")
		db.wantErr(db.store(before, &written{ID: 1, Twice: new(int64(2))}), nil, "twice")
		db.wantFindings(after)
		db.must(db.store(after, &read{ID: 1}))
	})
}

// rebuildable makes a table that has all that a rebuild could lose, and returns the finding that rebuilds it.
func rebuildable(db *testDB) pctx.Finding {
	type book struct {
		ID    int64           `db:"id,pk,auto"`
		Shelf pctx.Ref[shelf] `db:"shelf_id,ondelete=cascade"`
	}
	db.exec(`CREATE TABLE shelf (id INTEGER PRIMARY KEY)`, `CREATE TABLE [book] ( -- a comment, with (parentheses
			id INTEGER PRIMARY KEY AUTOINCREMENT, twice INT AS (id * 2), title TEXT COLLATE NOCASE DEFAULT 'a, b',
			shelf_id INTEGER REFERENCES shelf ON DELETE NO ACTION DEFERRABLE INITIALLY DEFERRED /* the last */) STRICT`,
		`CREATE INDEX shelved ON book (shelf_id)`, `CREATE TABLE page (book_id REFERENCES book ON DELETE CASCADE)`, `CREATE VIEW titles AS SELECT title FROM book`,
		`CREATE TRIGGER paged AFTER INSERT ON book BEGIN INSERT INTO page VALUES (NEW.id); END`,
		`INSERT INTO shelf VALUES (1)`, `INSERT INTO book (id, shelf_id) VALUES (1, 1), (50, 1)`, `DELETE FROM book WHERE id = 50`)
	return db.wantFindings(db.mapped(pctx.Entity[shelf]{}, pctx.Entity[book]{}), "error delete rule book.shelf_id [ondelete=restrict]")[0]
}

func TestARebuildOnSQLiteKeepsAllThatTheTableHas(t *testing.T) {
	db := open(t, onSQLite)
	db.must(db.apply(rebuildable(db)))
	db.exec(`INSERT INTO book DEFAULT VALUES`)
	db.wantRows(`SELECT id, twice, shelf_id FROM book WHERE title = 'A, B'`, "1|2|1", "51|102|NULL")
	db.wantRows(`SELECT count(*) FROM titles`, "2")
	db.wantRows(`SELECT name FROM sqlite_schema WHERE tbl_name LIKE 'book%' ORDER BY 1`, "book", "paged", "shelved")
	db.wantRows(`SELECT * FROM page`, "1", "51")
	db.exec(`DELETE FROM shelf`)
	db.wantRows(`SELECT * FROM page`, "51")
}

func TestARebuildOnSQLiteThatWouldLoseSomethingIsRolledBack(t *testing.T) {
	for words, spoil := range map[string]func(db *testDB, finding *pctx.Finding){
		"has changed":          func(db *testDB, _ *pctx.Finding) { db.exec(`ALTER TABLE book ADD later TEXT`) },
		"must be off":          func(_ *testDB, finding *pctx.Finding) { finding.SQL = slices.Delete(finding.SQL, 0, 1) },
		"breaks a foreign key": func(db *testDB, _ *pctx.Finding) { db.exec(`PRAGMA foreign_keys = OFF`, `DELETE FROM shelf`) },
	} {
		db := open(t, onSQLite)
		db.pool.DB().SetMaxOpenConns(1)
		finding := rebuildable(db)
		spoil(db, &finding)
		before := db.rows(`SELECT sql FROM sqlite_schema`)
		db.wantErr(db.apply(finding), nil, words)
		for _, statement := range finding.SQL[slices.Index(finding.SQL, "DROP TABLE rebuild_guard"):] {
			_ = db.apply(pctx.Finding{SQL: []string{statement}}) // as a shell goes on after an error
		}
		db.wantRows(`SELECT sql FROM sqlite_schema`, before...)
		db.wantRows(`SELECT id FROM book JOIN page ON book_id = id`, "1")
	}
}
