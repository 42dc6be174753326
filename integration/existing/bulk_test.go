package existing

import (
	"testing"

	"github.com/steward/steward/pctx"
	"github.com/steward/steward/repo"
)

func TestABulkUpdateCanReadItsOwnTableThroughAReference(t *testing.T) {
	type Node struct {
		ID     int64          `db:"id,pk"`
		Name   string         `db:"name"`
		Parent pctx.Ref[Node] `db:"parent_id"`
	}
	name, parent := repo.Field(func(n *Node) *string { return &n.Name }), repo.Ref(func(n *Node) *pctx.Ref[Node] { return &n.Parent })
	eachDatabase(t, func(db *database) {
		db.mapped(pctx.Entity[Node]{})
		db.must(db.factory.CreateSchema(db.Context()))
		db.exec("INSERT INTO node VALUES (1, 'root', NULL)", "INSERT INTO node VALUES (2, 'leaf', 1)")
		db.commit(func(u unit) { got(all[Node](u).Where(name.Eq("leaf")).Update(u, name.SetTo(repo.Via(parent, name)))) })
		db.want("root root", "SELECT name FROM node")
	})
}
