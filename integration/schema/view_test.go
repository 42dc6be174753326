package schema

import (
	"testing"

	"github.com/steward/steward/pctx"
)

func TestAViewIsNotCreatedNorReferredToAndIsCheckedForItsColumnsOnly(t *testing.T) {
	type total struct {
		Shelf  int64 `db:"shelf_id,pk"`
		Labels int64 `db:"labels,unique"`
	}
	type label struct {
		ID     int64            `db:"id,pk"`
		Total  pctx.Ref[total]  `db:"shelf_id,required"`
		Others pctx.Many[total] `db:"-" rel:"label_id,through=mention,to=shelf_id"`
	}
	eachDatabase(t, func(db *testDB) {
		f := db.mapped(pctx.Entity[total]{View: true}, pctx.Entity[label]{})
		db.must(f.CreateSchema(db.Context()))
		db.equal("SQL", db.wantFindings(f, "error missing table total")[0].SQL, []string(nil))
		db.exec(`INSERT INTO label VALUES (1, 7)`, `INSERT INTO mention VALUES (1, 8)`, `CREATE VIEW total AS SELECT shelf_id FROM label`)
		db.equal("SQL", db.wantFindings(f, "error missing column total.labels")[0].SQL, []string(nil))
		db.exec(`DROP VIEW total`, `CREATE VIEW total AS SELECT shelf_id, count(*) AS labels FROM label GROUP BY shelf_id`)
		db.wantFindings(f)

		unsaid := db.mapped(pctx.Entity[total]{})
		db.wantFindings(unsaid, "warning view total")
		db.must(unsaid.ValidateSchema(db.Context()))
	})
}
