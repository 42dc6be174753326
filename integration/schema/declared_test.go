package schema

import (
	"errors"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/shopspring/decimal"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/pctx/sqlite"
	"github.com/steward/steward/repo"
)

type contact struct {
	ID        int64 `db:"id,pk"`
	UserID    int64
	Email     string `json:"email"`
	IsPrimary bool
	Status    string
	Rank      *int32 `db:"place"`
	DeletedAt *time.Time
}

var contacts = pctx.Entity[contact]{
	Indexes: []pctx.Index{
		{Name: "contact_primary", Columns: []string{"user_id"}, Unique: true, Where: "is_primary"},
		{Name: "contact_email", Columns: []string{"lower(email)"}, Unique: true, Where: "deleted_at IS NULL"},
		{Name: "contact_by_status", Columns: []string{"status", "deleted_at DESC"}},
	},
	Checks: []pctx.Check{{Name: "contact_place", Condition: "place BETWEEN 1 AND 9 OR NOT is_primary"}},
}

func (db *testDB) wantViolation(err, target error, name string, fields ...string) {
	db.Helper()
	db.wantErr(err, target)
	violation, ok := errors.AsType[*pctx.ConstraintError](err)
	if !ok || violation.Entity == "" || violation.Constraint != name || fmt.Sprint(violation.Fields) != fmt.Sprint(fields) || len(violation.Pointers) != len(fields) {
		db.Errorf("got %#v, want %s on %v: %v", violation, name, fields, err)
	}
}

func TestDeclaredIndexesAndChecksAreEnforcedAndNamedInErrors(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		f := db.created(contacts)
		db.must(f.CreateSchema(db.Context()))
		db.must(f.ValidateSchema(db.Context()))
		db.must(db.store(f, &contact{ID: 1, UserID: 1, Email: "A", IsPrimary: true}, &contact{ID: 2, UserID: 1, Email: "b"},
			&contact{ID: 3, UserID: 1, Email: "a", DeletedAt: new(time.Now())}, &contact{ID: 4, UserID: 1, Email: "a ", Rank: new(int32(10))}))
		db.equal("columns that plain SQL sees", strings.Count(db.rows(`SELECT * FROM contact`)[0], "|"), 6)

		db.wantViolation(db.store(f, &contact{ID: 5, UserID: 1, IsPrimary: true}), pctx.ErrDuplicate, "contact_primary", "UserID")
		db.wantViolation(db.store(f, &contact{ID: 5, Email: "a"}, &contact{ID: 6}), pctx.ErrDuplicate, "contact_email", "Email")
		db.wantViolation(db.store(f, &contact{ID: 5, IsPrimary: true, Rank: new(int32(0))}), pctx.ErrConstraint, "contact_place", "Rank", "IsPrimary")
		db.wantViolation(db.store(f, &contact{ID: 1, Email: "z"}), pctx.ErrDuplicate, "", "ID")
		db.wantViolation(db.try(f, func(u unit) { find[contact](u, 3).DeletedAt = nil }), pctx.ErrDuplicate, "contact_email", "Email")
		rank := repo.Field(func(c *contact) **int32 { return &c.Rank })
		db.wantErr(db.try(f, func(u unit) {
			_, err := repo.MustNew[contact, int64](f).Query().AllRows().Update(u.ctx, rank.Set(new(int32(0))))
			db.wantViolation(err, pctx.ErrConstraint, "contact_place", "Rank", "IsPrimary")
		}), pctx.ErrRollbackOnly)
	})
}

func TestDeclaredSQLMeansTheSameOnEveryDatabase(t *testing.T) {
	type offer struct {
		ID     int64           `db:"id,pk"`
		Order  int32           `db:"order"`
		Code   string          `db:"ItemCode"`
		Price  decimal.Decimal `db:"price,size=10,scale=2"`
		Parent *int64
		Note   string `db:"long note,size=2000"`
	}
	eachDatabase(t, func(db *testDB) {
		f := db.created(pctx.Entity[offer]{
			Indexes: []pctx.Index{
				{Name: `it's "odd"`, Columns: []string{"coalesce(parent, 0)", "upper(trim(itemcode))"}, Unique: true, Where: `"order" > -1 AND ItemCode <> 'it''s'`},
				{Name: strings.Repeat("n", 63), Columns: []string{"order DESC", "price"}, Unique: true, Where: "price >= 20"},
				{Name: "notes", Columns: []string{"long note", "ItemCode"}, Where: `"order" = 1`},
			},
			Checks: []pctx.Check{{Name: "a `price`", Condition: "price <= 100"}, {Name: "small", Condition: `"order" < 10`}},
		})
		price := decimal.RequireFromString
		db.must(db.store(f, &offer{ID: 1, Code: "a", Price: price("20")}, &offer{ID: 2, Code: "it's", Price: price("3")}, &offer{ID: 3, Code: "it's", Price: price("3")}))
		db.wantViolation(db.store(f, &offer{ID: 4, Code: " A"}), pctx.ErrDuplicate, `it's "odd"`, "Parent", "Code")
		db.wantViolation(db.store(f, &offer{ID: 4, Price: price("20.00")}), pctx.ErrDuplicate, strings.Repeat("n", 63), "Order", "Price")
		db.wantViolation(db.store(f, &offer{ID: 4, Price: price("100.01")}), pctx.ErrConstraint, "a `price`", "Price")
		db.wantViolation(db.store(f, &offer{ID: 4, Order: 10}), pctx.ErrConstraint, "small", "Order")
	})
}

func TestMariaDBRefusesWhatItWouldTakeForSomethingElseAndCreatesNothing(t *testing.T) {
	db := open(t, onMariaDB)
	on := func(term string) []pctx.Index {
		return []pctx.Index{{Name: "i", Columns: []string{term}, Unique: true}}
	}
	for words, entity := range map[string]pctx.Entity[contact]{
		"map a generated field": {Indexes: on("concat(email, status)")},
		"type cannot be told":   {Indexes: on("coalesce(place, 99999999999)")},
		"means OR":              {Checks: []pctx.Check{{Name: "c", Condition: "email || status <> ''"}}},
		"backslash":             {Checks: []pctx.Check{{Name: "c", Condition: `email <> 'a\b'`}}},
	} {
		db.wantErr(db.mapped(pctx.Entity[shelf]{}, entity).CreateSchema(db.Context()), nil, "contact", words)
		db.wantRows(`SHOW TABLES`)
	}

	type joined struct {
		ID   int64  `db:"id,pk"`
		A, B string `db:",size=9"`
		Both string `db:"both,generated,type=varchar(18) AS (concat(a, b))"`
	}
	f := db.created(pctx.Entity[joined]{Indexes: on("both")})
	db.wantErr(db.store(f, &joined{ID: 1, A: "xy"}, &joined{ID: 2, A: "x", B: "y"}), pctx.ErrDuplicate)
}

func TestABadDeclarationIsRefusedWithItsCure(t *testing.T) {
	db := open(t, onSQLite)
	index := func(where string, columns ...string) pctx.Entity[contact] {
		return pctx.Entity[contact]{Indexes: []pctx.Index{{Name: "i", Columns: columns, Where: where}}}
	}
	check := func(name, condition string) pctx.Entity[contact] {
		return pctx.Entity[contact]{Checks: []pctx.Check{{Name: name, Condition: condition}}}
	}
	named := func(name string) []pctx.Index { return []pctx.Index{{Name: name, Columns: []string{"id"}}} }
	for words, entity := range map[string]pctx.Entity[contact]{
		"list at least one":               index(""),
		"use its column, user_id":         index("", "UserID"),
		"names emial, and no field":       index("", "lower(emial)"),
		"one expression in each string":   index("", "email, status"),
		"is there twice":                  index("", "email", `"Email" DESC`),
		"option other than DESC":          index("", "email DESC NULLS LAST"),
		"create the index in a migration": index("", "email text_pattern_ops"),
		"put text in single quotes":       index(`status = "active"`, "email"),
		"begins with WHERE":               index("WHERE is_primary", "email"),
		"has a Where that is empty":       index(" ", "email"),
		"semicolon":                       check("c", "id > 0; DROP TABLE contact"),
		"comment":                         check("c", "id > 0 -- x"),
		"do not pair up":                  check("c", "id > 0) OR (id < 0"),
		"not closed":                      check("c", "status = 'a"),
		"uses no column":                  check("c", "1 = 1"),
		"has no Name":                     check("", "id > 0"),
		"1 to 63 bytes":                   check(strings.Repeat("c", 64), "id > 0"),
		"another index or check":          {Indexes: named("c"), Checks: check("C", "id > 0").Checks},
		"is on a view":                    {View: true, Indexes: named("i")},
		"has the name of the table shelf": {Indexes: named("Shelf")},
		`name of the index "by_id"`:       {Indexes: named("by_id")},
	} {
		_, err := pctx.NewFactory(db.pool, pctx.Config{}, pctx.Entity[shelf]{Indexes: named("by_id")}, entity)
		db.wantErr(err, pctx.ErrUsage, "contact", words)
	}
}

type (
	bareNote struct {
		ID         int64 `db:"id,pk"`
		Title, Tag string
		At         time.Time
		Shelf      int64 `db:"shelf_id"`
	}
	indexedNote struct {
		ID    int64  `db:"id,pk"`
		Title string `db:"title,index"`
		Tag   string
		At    time.Time       `db:"at,index"`
		Shelf pctx.Ref[shelf] `db:"shelf_id,required"`
	}
)

func TestCreateSchemaAddsToATableOnlyTheIndexesThatChangeNothingButSpeed(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.must(db.store(db.created(pctx.Entity[shelf]{}, pctx.Entity[bareNote]{Table: "note"}), &shelf{1}, &bareNote{ID: 1, Shelf: 1}))
		f := db.mapped(pctx.Entity[shelf]{}, pctx.Entity[indexedNote]{Table: "note",
			Indexes: []pctx.Index{
				{Name: "by_tag", Columns: []string{"tag", "title"}, Where: "tag <> ''"},
				{Name: "once", Columns: []string{"lower(tag)", "at"}, Unique: true, Where: "id > 0"},
			},
			Checks: []pctx.Check{{Name: "positive", Condition: "id > 0"}},
		})
		left := []string{"warning foreign key note.shelf_id", "advice index note.shelf_id", "error unique note.tag", "error check note.id"}
		db.wantFindings(f, append(left, "advice index note.title", "advice index note.at", "advice index note.tag")...)
		var group sync.WaitGroup
		for range 4 {
			group.Go(func() {
				if err := f.CreateSchema(db.Context()); err != nil {
					db.Error(err)
				}
			})
		}
		group.Wait()
		db.wantFindings(f, left...)
		db.wantRows(db.pick(`SELECT count(*) FROM pragma_index_list('note') WHERE name LIKE '%title%'`,
			`SELECT count(*) FROM pg_indexes WHERE tablename = 'note' AND schemaname = current_schema AND indexdef LIKE '%(title)'`,
			`SELECT count(*) FROM information_schema.statistics WHERE table_schema = DATABASE() AND column_name = 'title' AND seq_in_index = 1`), "1")
		db.cure(f)
	})
}

func TestAMissingPlainIndexStopsNeitherValidateSchemaNorAProgramThatCannotAddIt(t *testing.T) {
	db := open(t, onSQLite)
	db.created(pctx.Entity[bareNote]{})
	readOnly, err := sqlite.Open("file:" + db.dsn + "?mode=ro")
	db.must(err)
	defer readOnly.Close()
	db.pool = readOnly
	f := db.mapped(pctx.Entity[bareNote]{Indexes: []pctx.Index{{Name: "by_tag", Columns: []string{"tag"}}}})
	db.must(f.CreateSchema(db.Context()))
	db.must(f.ValidateSchema(db.Context()))
	db.wantFindings(f, "advice index bare_note.tag")
}

func TestCreateSchemaPassesOverAnIndexOnATableThatTheUserDoesNotOwn(t *testing.T) {
	db := open(t, onPostgres)
	db.created(pctx.Entity[bareNote]{})
	db.pool.DB().SetMaxOpenConns(1)
	db.exec(`SET ROLE pg_read_all_data`)
	f := db.mapped(pctx.Entity[bareNote]{Indexes: []pctx.Index{{Name: "by_tag", Columns: []string{"tag"}}}})
	db.must(f.CreateSchema(db.Context()))
	db.wantFindings(f, "advice index bare_note.tag")
}

// Each database writes a condition back in its own way.
func TestAConditionIsKnownHoweverTheDatabaseRespellsIt(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		const columns = `(id BIGINT PRIMARY KEY, user_id BIGINT NOT NULL, email VARCHAR(40) NOT NULL, is_primary BOOLEAN NOT NULL,
			status VARCHAR(9) NOT NULL, place INT, deleted_at {time})`
		declare := func(table, name, condition string) *pctx.Factory {
			return db.mapped(pctx.Entity[contact]{Table: table, Checks: []pctx.Check{{Name: table + name + "_check", Condition: condition}},
				Indexes: []pctx.Index{{Name: table + name, Columns: []string{"user_id", "lower(email)"}, Unique: true, Where: condition}}})
		}
		conditions := []string{
			"is_primary", "NOT is_primary", "is_primary IS NOT TRUE", "is_primary = true AND deleted_at IS NULL", "status = 'active'", "status IN ('a', 'b')",
			"status NOT IN ('a', 'b')", "status IN ('c')", "NOT (place BETWEEN -1 AND 5)", "0 < place OR user_id != 2.50", "length(trim(email)) > 0", "email NOT LIKE '%@'",
			"coalesce(place, 0) <> user_id",
		}
		// These are known only by their name and their columns.
		unusual := []string{"deleted_at > '2020-01-01'", "CASE status WHEN 'a' THEN place ELSE 1 END > 0", "place % 2 = 0 AND substr(email, 1, 1) <> 'a'"}
		for i, condition := range append(conditions, unusual...) {
			db.sub(condition, func(db *testDB) {
				table := fmt.Sprint("t", i)
				db.exec("CREATE TABLE " + table + columns)
				db.cure(declare(table, "_a", condition))
				if i < len(conditions) {
					db.wantFindings(declare(table, "_b", condition))
				}
				other := declare(table, "_a", conditions[(i+1)%len(conditions)])
				db.equal("findings of another condition", len(db.findings(other)), 2)
				db.wantErr(other.ValidateSchema(db.Context()), nil, "but the mapping declares")
				db.cure(other)
			})
		}
	})
}

func TestAnIndexThatOthersMadeIsKnownByWhatItDoesAndCanBeDeclaredAsAdvised(t *testing.T) {
	eachDatabase(t, func(db *testDB) {
		db.exec(`CREATE TABLE contact (id BIGINT PRIMARY KEY, user_id BIGINT NOT NULL, email VARCHAR(40) NOT NULL, is_primary BOOLEAN NOT NULL,
			status VARCHAR(9) NOT NULL, place INT UNIQUE, deleted_at {time})`)
		if db.kind == onMariaDB {
			db.exec(`ALTER TABLE contact ADD main BIGINT AS (CASE WHEN is_primary THEN user_id END), ADD UNIQUE theirs (main)`)
		} else {
			db.exec(`CREATE UNIQUE INDEX theirs ON contact (user_id) WHERE is_primary = true`)
		}
		findings := db.wantFindings(db.mapped(pctx.Entity[contact]{}), "advice unique contact.place [unique]",
			db.pick("advice unique contact.user_id", "advice unique contact.user_id", "advice unique contact.is_primary"))
		db.wantErr(errors.New(findings[0].Cure+findings[1].Cure), nil, `add {Name: "theirs", Columns: []string{"`, "Unique: true")
		declared := []pctx.Index{contacts.Indexes[0], {Name: "places", Columns: []string{"place"}, Unique: true}}
		db.wantFindings(db.mapped(pctx.Entity[contact]{Indexes: declared}))

		declared[0].Where = ""
		db.wantErr(db.mapped(pctx.Entity[contact]{Indexes: declared}).ValidateSchema(db.Context()), nil, "no index contact_primary")
	})
}
