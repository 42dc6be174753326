package integration

import (
	"fmt"
	"slices"
	"testing"

	"github.com/steward/steward/pctx"
)

func TestACreatedSchemaEnforcesAndIndexesItsForeignKeys(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		for _, f := range []*pctx.Factory{twoSales(db), twoEssays(db), threeCitizens(db), db.factory(pctx.Entity[squad]{}, pctx.Entity[cadet]{})} {
			must(t, f.CreateSchema(db.ctx))
			must(t, f.ValidateSchema(db.ctx))
		}
		for _, statement := range []string{
			`UPDATE sale_line SET sale_id = 99`,
			`UPDATE sale_line SET sale_id = NULL`,
			`UPDATE sale_line SET item_id = 99`,
			`DELETE FROM sale`,
			`UPDATE passport SET holder_id = 1`,
			`INSERT INTO essay_topics VALUES (1, 1)`,
			`INSERT INTO essay_topics VALUES (1, 99)`,
			`INSERT INTO essay_topics VALUES (99, 1)`,
			`INSERT INTO squad (name, captain_id, version) VALUES ('', 99, 1)`,
			`INSERT INTO cadet (name, squad_id) VALUES ('', 99)`,
		} {
			if _, err := db.outside.ExecContext(db.ctx, statement); err == nil {
				t.Errorf("the database took %s", statement)
			}
		}

		firstColumns := db.pick(
			`SELECT c.name FROM pragma_index_list(?) i, pragma_index_info(i.name) c WHERE c.seqno = 0`,
			`SELECT attname::text FROM pg_index JOIN pg_attribute ON attrelid = indrelid AND attnum = indkey[0] WHERE indrelid = ?::text::regclass`,
			`SELECT column_name FROM information_schema.statistics WHERE table_schema = database() AND table_name = ? AND seq_in_index = 1`)
		for table, want := range map[string][]string{
			"sale_line": {"item_id", "sale_id"}, "essay_topics": {"essay_id", "topic_id"}, "passport": {"holder_id"},
		} {
			got := slices.DeleteFunc(db.rows(firstColumns, table), func(column string) bool { return column == "id" })
			equal(t, "indexes of "+table, slices.Sorted(slices.Values(got)), want)
		}
	})
}

func TestValidateSchemaListsWhatAssociationsLack(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.factory(pctx.Entity[saleItem]{})
		db.exec(`CREATE TABLE club (id BIGINT PRIMARY KEY, name TEXT NOT NULL, version BIGINT NOT NULL)`)
		for _, constraint := range []string{"", ", FOREIGN KEY (club_id) REFERENCES sale_item (id)"} {
			db.exec(`CREATE TABLE athlete (id BIGINT PRIMARY KEY, name TEXT NOT NULL, club_id BIGINT` + constraint + `)`)
			err := db.mapOnly(pctx.Config{}, pctx.Entity[club]{}, pctx.Entity[athlete]{}).ValidateSchema(db.ctx)
			wantText(t, fmt.Sprint(err), "athlete", "club_id", "foreign key")
			if constraint == "" {
				wantText(t, fmt.Sprint(err), "index")
			}
			db.exec(`DROP TABLE athlete`)
		}

		f := db.factory(pctx.Entity[essay]{}, pctx.Entity[topic]{})
		db.exec(`DROP TABLE essay_topics`)
		wantText(t, fmt.Sprint(f.ValidateSchema(db.ctx)), "essay_topics")
		must(t, f.CreateSchema(db.ctx))
		must(t, f.ValidateSchema(db.ctx))
		db.exec(`DROP TABLE essay_topics`)
		db.exec(`CREATE TABLE essay_topics (essay_id BIGINT NOT NULL, subject_id BIGINT NOT NULL)`)
		wantText(t, fmt.Sprint(f.ValidateSchema(db.ctx)), "essay_topics", "topic_id", "key")
	})
}
