package integration

import (
	"context"
	"database/sql"
	"testing"

	"github.com/steward/steward/pctx"
)

// After a failover the pool's connections can no longer write, while new ones could.
func TestOneRefusedWriteRenewsThePool(t *testing.T) {
	eachDatabase(t, func(t *testing.T, db *testDB) {
		db.skipOn(onSQLite, "SQLite has no server to fail over")
		db.skipOn(onPgBouncer, "the connections to the server are the pooler's")
		f := db.factory(pctx.Entity[memo]{})
		for range 2 { // a connection of PostgreSQL's pool is first seen when it is used again
			var held []*sql.Conn
			for range 4 {
				conn, err := db.DB().Conn(db.ctx)
				must(t, err)
				held = append(held, conn)
				must(t, errOf(conn.ExecContext(db.ctx, db.pick("", `SET default_transaction_read_only = on`, `SET SESSION TRANSACTION READ ONLY`))))
			}
			for _, conn := range held {
				must(t, conn.Close())
			}
		}
		persist := func(id int64) error {
			return db.try(f, func(ctx context.Context, m *pctx.Manager) error { return m.Persist(ctx, &memo{ID: id}) })
		}
		wantErr(t, persist(1), pctx.ErrReadOnly)
		must(t, persist(2))
		db.wantRows(`SELECT id FROM memo`, "2")
	})
}
