package schema

import (
	"testing"

	"github.com/steward/steward/pctx"
)

type (
	shelf struct {
		ID int64 `db:"id,pk"`
	}
	ruledBook struct {
		ID       int64           `db:"id,pk"`
		Home     pctx.Ref[shelf] `db:"home_id,required,ondelete=cascade"`
		Last     pctx.Ref[shelf] `db:"last_id,ondelete=setnull"`
		Reserved pctx.Ref[shelf] `db:"reserved_id,ondelete=restrict"`
	}
	silentBook struct {
		ID       int64           `db:"id,pk"`
		Home     pctx.Ref[shelf] `db:"home_id,required"`
		Last     pctx.Ref[shelf] `db:"last_id"`
		Reserved pctx.Ref[shelf] `db:"reserved_id"`
	}
	plainBook struct {
		ID                 int64 `db:"id,pk"`
		HomeID             int64
		LastID, ReservedID *int64
	}
)

func books[T any](db *testDB) *pctx.Factory {
	return db.mapped(pctx.Entity[shelf]{}, pctx.Entity[T]{Table: "book"})
}

func wantRulesApplied(db *testDB) {
	db.Helper()
	db.exec(`INSERT INTO shelf VALUES (1), (2), (3)`, `INSERT INTO book VALUES (1, 1, 2, 3)`, `DELETE FROM shelf WHERE id = 2`)
	db.refuses(`DELETE FROM shelf WHERE id = 3`)
	db.wantRows(`SELECT * FROM book`, "1|1|NULL|3")
	db.exec(`DELETE FROM shelf WHERE id = 1`)
	db.wantRows(`SELECT * FROM book`)
}

func TestCreateSchemaGivesForeignKeysTheirRulesAndOneThatIsNotStatedIsAWarning(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.created(pctx.Entity[shelf]{}, pctx.Entity[ruledBook]{Table: "book"})
		wantRulesApplied(db)

		db.wantFindings(books[plainBook](db), "warning delete rule book.home_id", "warning delete rule book.last_id")
		db.wantFindings(db.mapped(pctx.Entity[plainBook]{Table: "book"}))
		silent := books[silentBook](db)
		found := db.wantFindings(silent, "warning delete rule book.home_id [ondelete=cascade]", "warning delete rule book.last_id [ondelete=setnull]")
		db.equal("field", found[0].Entity+"."+found[0].Field, "silentBook.Home")
		db.must(silent.ValidateSchema(db.Context()))
		db.cure(silent)
	})
}

func TestAStatedRuleThatTheDatabaseLacksIsAnError(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE shelf (id BIGINT PRIMARY KEY)`, `CREATE TABLE book (id BIGINT PRIMARY KEY,
			home_id BIGINT NOT NULL REFERENCES shelf (id) ON UPDATE CASCADE, last_id BIGINT, reserved_id BIGINT,
			FOREIGN KEY (reserved_id) REFERENCES shelf (id) ON DELETE SET NULL)`, `CREATE INDEX homes ON book (home_id)`, `CREATE INDEX reservations ON book (reserved_id)`)
		f := books[ruledBook](db)
		db.wantFindings(f, "error delete rule book.home_id [ondelete=restrict]", "error foreign key book.last_id", "advice index book.last_id",
			"error delete rule book.reserved_id [ondelete=setnull]")
		db.wantErr(f.ValidateSchema(db.Context()), nil, "book.home_id is tagged ondelete=cascade")
		db.cure(f)
		wantRulesApplied(db)
		db.exec(`INSERT INTO shelf VALUES (7)`, `INSERT INTO book VALUES (1, 7, NULL, NULL)`, `UPDATE shelf SET id = 8 WHERE id = 7`)
		db.wantRows(`SELECT home_id FROM book`, "8")
	})
}

type (
	silentReader struct {
		ID      int64            `db:"id,pk"`
		Shelves pctx.Many[shelf] `db:"-" rel:"reader_id,through=visit,to=shelf_id"`
	}
	memberRuleReader struct {
		ID      int64            `db:"id,pk"`
		Shelves pctx.Many[shelf] `db:"-" rel:"reader_id,through=visit,to=shelf_id,ondelete=restrict"`
	}
	bothRulesReader struct {
		ID      int64            `db:"id,pk"`
		Shelves pctx.Many[shelf] `db:"-" rel:"reader_id,through=visit,to=shelf_id,ondelete=restrict+restrict"`
	}
)

func readers[T any](db *testDB) *pctx.Factory {
	return db.mapped(pctx.Entity[shelf]{}, pctx.Entity[T]{Table: "reader"})
}

func TestAJoinTablesRulesAreCreatedAndChecked(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		silent, member, both := readers[silentReader](db), readers[memberRuleReader](db), readers[bothRulesReader](db)
		db.must(member.CreateSchema(db.Context()))
		db.wantFindings(member)
		db.exec(`INSERT INTO shelf VALUES (1)`, `INSERT INTO reader VALUES (1), (2)`, `INSERT INTO visit VALUES (1, 1), (2, 1)`, `DELETE FROM reader WHERE id = 1`)
		db.refuses(`DELETE FROM shelf`)

		found := db.wantFindings(silent, "warning delete rule visit.shelf_id [ondelete=restrict]")
		db.equal("field", found[0].Entity+"."+found[0].Field, "silentReader.Shelves")
		db.must(silent.ValidateSchema(db.Context()))
		db.wantFindings(both, "error delete rule visit.reader_id [ondelete=restrict]")
		db.cure(both)
		db.refuses(`DELETE FROM reader`)
		db.wantFindings(member, "error delete rule visit.reader_id [ondelete=restrict+restrict]")
		db.cure(silent)
		db.wantRows(`SELECT * FROM visit`, "2|1")
		db.exec(`DELETE FROM shelf`)
		db.wantRows(`SELECT * FROM visit`)
	})
}

func TestAJoinTableWithNoRuleProtectsNothing(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.skipOn(onMariaDB, "MariaDB does not tell no rule from RESTRICT")
		db.exec(`CREATE TABLE shelf (id BIGINT PRIMARY KEY)`, `CREATE TABLE reader (id BIGINT PRIMARY KEY)`,
			`CREATE TABLE visit (reader_id BIGINT REFERENCES reader, shelf_id BIGINT REFERENCES shelf, PRIMARY KEY (reader_id, shelf_id))`, `CREATE INDEX visits ON visit (shelf_id)`)
		db.wantFindings(readers[silentReader](db))
		db.wantFindings(readers[bothRulesReader](db))
		db.cure(readers[memberRuleReader](db))
	})
}
